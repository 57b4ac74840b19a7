import json

import pytest
from files.gwosc_mock import EVENT, GPS, file_name, parameters, serving
from measure.real_events import DETECTORS, FILES, measured
from shared_inputs import needs_shared

from selfcal_sim import InputError
from selfcal_sim.measurement.checks import Faults, completed
from selfcal_sim.measurement.settings import Measurement

pytestmark = needs_shared


def test_a_name_is_enough_and_is_looked_up_once(tmp_path, both, monkeypatch, without_figures):
    with serving(DETECTORS) as service:
        service.replies |= {f"/files/{file_name(name)}": path.read_bytes() for name, path in FILES.items()}
        monkeypatch.setattr("gwosc.api.DEFAULT_URL", service.host)
        found = measured(tmp_path, ["GW170814"])["events"]
        assert EVENT in service.asked
        service.asked.clear()
        assert measured(tmp_path, ["GW170814"])["events"].equals(found)
        assert not service.asked
    assert found.geocent_time[0] == pytest.approx(GPS, abs=0.05)
    assert found.snr_network[0] == pytest.approx(both[1]["events"].snr_network[0], abs=0.2)
    assert (tmp_path / "gwosc/GW170814" / file_name("V1")).is_file()
    provenance = json.loads((tmp_path / "out/provenance.json").read_text())
    assert provenance["gwosc_versions"] == {"GW170814": 3}
    assert "GW170814: GWOSC's version 3 is used." in provenance["notes"]


@pytest.mark.parametrize(
    ("masses", "low", "seconds"), [((30, 25), 20, 32), ((30, 25), 8, 4096), ((8, 7), 20, 32), ((8, 7), 14, 4096)]
)
def test_the_band_and_the_masses_choose_the_files(tmp_path, monkeypatch, masses, low, seconds):
    """From 20 Hz the lighter binary lasts 7 s and from 14 Hz 19 s; a 32 s file has 15.5 s before the merger."""
    with serving(DETECTORS) as service:
        monkeypatch.setattr("gwosc.api.DEFAULT_URL", service.host)
        service.replies[f"{EVENT}/parameters"] = parameters(*masses)
        settings, _ = completed(Measurement(events=["GW170814"], band=(low, 512), downloads=tmp_path), Faults())
    assert settings.events[0].strain["V1"].file.name == file_name("V1", seconds)


def test_a_published_event_of_two_detectors_is_refused_by_name(tmp_path, monkeypatch):
    with serving(("H1", "L1")) as service:
        monkeypatch.setattr("gwosc.api.DEFAULT_URL", service.host)
        with pytest.raises(
            InputError, match="GW170814: a null stream needs three detectors or more, and it has H1, L1"
        ):
            measured(tmp_path, ["GW170814"])
