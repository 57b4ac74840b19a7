from pathlib import Path

import bilby
import numpy as np
import pytest

from selfcal_sim import InputError
from selfcal_sim.files.documents import parse
from selfcal_sim.measurement.checks import Faults, completed
from selfcal_sim.measurement.settings import Measurement

STOCK = Path(bilby.__file__).parent / "gw/detector/detectors"


def settings_with(*networks, **settings):
    rough = {"geocent_time": 1e9, "mass_1": 30, "mass_2": 30}
    events = [{"name": "+".join(names), "strain": dict.fromkeys(names, __file__), **rough} for names in networks]
    return completed(parse(Measurement, {"events": events, **settings}), Faults())[0]


def assert_same_arms(site, interferometer):
    assert np.allclose(site.arms, [interferometer.geometry.x, interferometer.geometry.y], atol=1e-9)


def test_one_event_with_et3_makes_the_triangle_of_all():
    settings = settings_with(["ET1", "ET2", "H1"], ["et1", "et2", "et3"])
    assert_same_arms(settings.analysis.sites_of(["H1", "ET2"])[1], bilby.gw.detector.InterferometerList(["ET"])[1])
    assert settings.analysis.response == "long_wavelength"
    apart = settings_with(["ET1", "ET2", "H1"], response="long_wavelength").analysis
    assert apart.model_dump() != settings.analysis.model_dump()
    assert settings_with(["ET1", "ET2", "ET3"], response="full").analysis.response == "full"


def test_sites_from_files():
    sites = {"far": str(STOCK / "K1.interferometer"), "T": str(STOCK / "ET.interferometer")}
    far, corner = settings_with(["far", "T2", "H1"], sites=sites).analysis.sites_of(["FAR", "T2"])
    assert_same_arms(far, bilby.gw.detector.get_empty_interferometer("K1"))
    assert_same_arms(corner, bilby.gw.detector.InterferometerList(["ET"])[1])
    with pytest.raises(InputError, match="unknown detector 'FAR'"):
        settings_with(["far", "L1", "H1"])
