"""A hint repairs a misspelling. It never leads to another meaning."""

import re

import numpy as np
import pytest

from selfcal_sim import InputError, load_study
from selfcal_sim.base.faults import misspelt, suggestion
from selfcal_sim.detectors.networks import presets
from selfcal_sim.detectors.noise import curve_ranges
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.sources.populations import MODELS
from selfcal_sim.sources.waveforms import APPROXIMANTS
from selfcal_sim.studies.settings import Study

KEYS = "mass_1 chi_1 phase_deg delay_us psd latitude azimuth band beta m_min lambda_14 theta_jn coherent gain"
CHOICES = {
    "keys": KEYS.split(),
    "sites": known_sites(),
    "presets": presets(),
    "waveforms": APPROXIMANTS,
    "curves": curve_ranges(),
    "populations": MODELS,
    "study": Study.model_fields,
}
OTHER_MEANINGS = {
    "keys": "mass_2 mass chirp_mass mass_1_source phi_1 chi_1z phase phase_rad delay delay_ms delay_s asd altitude "
    "xarm_azimuth bank eta zeta f_min m_max lambda_1 theta_jl incoherent gain_db",
    "sites": "ET3 ET E0 H2 CE CE3 A1 T1 LHO",
    "presets": "HV HVL HVK HHLV HLVG HLVKJ O3 O6 ET-15km ET-2L-10km ET+3CE ET-2L ETD 2CE",
    "populations": "pbh imbh bhns",
    "curves": "aLIGO180MpcT1800545 aLIGOO4LowT1800545 aLIGOO3HighT1800545 AdVO4T1800546 aLIGODesignSensitivity",
}
SITE = {"noise": "AdvVirgo", "latitude": 43.63, "longitude": 10.5, "length": 3000}


def with_site(**keys):
    detectors = {"X1": SITE | keys, "H1": {"noise": "AdvVirgo"}, "L1": {"noise": "AdvVirgo"}}
    return {"networks": [{"name": "own", "detectors": detectors}]}


def refusal(settings):
    with pytest.raises(InputError) as caught:
        load_study(**settings)
    return str(caught.value)


@pytest.mark.parametrize("kind", OTHER_MEANINGS)
def test_another_meaning_is_never_offered(kind):
    assert [word for word in OTHER_MEANINGS[kind].split() if "Did you" in suggestion(word, CHOICES[kind])] == []


def test_none_of_lals_other_waveforms_or_curves_is_taken_for_a_misspelling():
    import lalsimulation

    waveforms = {name for name in dir(lalsimulation) if re.match("IMRPhenom|Taylor|SEOB", name)}
    curves = {name.removeprefix("SimNoisePSD") for name in dir(lalsimulation) if name.startswith("SimNoisePSD")}
    assert {"IMRPhenomXO4a", "IMRPhenomTPHM", "IMRPhenomPv3HM", "IMRPhenomD_NRTidal"} < waveforms
    assert [name for name in waveforms - set(APPROXIMANTS) if misspelt(name, APPROXIMANTS)] == []
    assert [name for name in curves - set(curve_ranges()) if misspelt(name, curve_ranges())] == []


@pytest.mark.parametrize("kind", CHOICES)
def test_no_choice_is_offered_for_another(kind):
    pairs = [(one, other) for one in CHOICES[kind] for other in CHOICES[kind] if one != other]
    # Only the last letter tells these presets apart, as if it had been dropped; but both are always on offer.
    assert {pair for pair in pairs if misspelt(pair[0], [pair[1]])} <= {("HLV", "HLVK"), ("HLVK", "HLVKI")}


@pytest.mark.parametrize(
    ("kind", "typed", "meant"),
    [
        ("keys", "mass1", "mass_1"),
        ("keys", "lattitude", "latitude"),
        ("keys", "Phase-Deg", "phase_deg"),
        ("keys", "dealy_us", "delay_us"),
        ("study", "network", "networks"),
        ("study", "populations", "population"),
        ("study", "realization", "realisations"),
        ("presets", "HLKVI", "HLVKI"),
        ("waveforms", "IMRPhenmXPHM", "IMRPhenomXPHM"),
        ("curves", "aLIGODesignSensitivtyT1800044", "aLIGODesignSensitivityT1800044"),
    ],
)
def test_a_misspelling_is_repaired(kind, typed, meant):
    assert misspelt(typed, CHOICES[kind]) == meant


def test_following_the_advice_on_bilbys_keys_gives_bilbys_site():
    assert "Write `azimuth: 19.43`" in refusal(with_site(xarm_azimuth=70.57))
    assert "write `length: 3000`" in refusal(with_site(azimuth=19.43, length=3))
    site = load_study(**with_site(azimuth=19.43)).networks[0].sites[0]
    np.testing.assert_allclose(site.arms, known_sites()["V1"].arms, atol=2e-4)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (with_site(xarm_azimuth=125.9994), "`azimuth: 324.0006`"),
        (with_site(xarm_azimuth="west"), "anticlockwise from east"),
        (with_site(yarm_azimuth=160.57), "`shape` sets the y arm"),
        (with_site(minimum_frequency=10), "the network's `band: [10, HIGH]`"),
        ({"maximum_frequency": 512}, "`band: [LOW, 512]`"),
        ({"errors": {"L1": {"delay_ms": 0.02}}}, "`delay_us: 20`"),
        ({"errors": {"L1": {"phase_rad": 0.1}}}, "`phase_deg: 5.7295"),
        ({"population": {"model": "fixed", "mass_1_source": 30}}, "`mass_1: 30` with `source_frame: true`"),
        ({"noise": "AdvVirgo"}, "`networks.detectors.*`, `strain`, with a meaning of its own in each"),
    ],
)
def test_a_foreign_or_misplaced_key_is_explained(settings, advice):
    assert advice in refusal(settings)
