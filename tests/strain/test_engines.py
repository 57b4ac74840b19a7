"""The strain engine against the fast one, on the same events."""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import assert_honest, assert_unit_scatter, sigmas_allowed
from strain.recording import STUDIES, events_of, fast_law, observed, standardised, strain_case

from selfcal_sim import load_study, run_study
from selfcal_sim.sources.waveforms import APPROXIMANTS
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.engines import engine_agreement
from selfcal_sim.studies.events import catalogue_events

ROUGH = {"all": {"spline": {"gain": 0.03, "phase_deg": 2, "correlation": 0}}}
SPLINE = {"family": "spline", "nodes": 8}
NEUTRON_STARS = {"mass_1": 2.0, "mass_2": 1.8, "lambda_1": 60, "lambda_2": 130}
TIDAL = {"waveform": "IMRPhenomXAS_NRTidalv3", "band": [45, 200]}
UNEQUAL = {"mass_1": 60, "mass_2": 12, "theta_jn": 1.2}


@pytest.mark.parametrize(("name", "network"), [("bbh", 0), ("bbh", 1), ("bns", 0), ("bns", 1), ("modes", 0)])
def test_residual_snrs_agree_without_noise(name, network):
    case = cases_of(load_study(STUDIES / f"engines_{name}.yaml"))[network]
    table = engine_agreement(case, catalogue_events(case)[0][1:2])
    assert len(table) == 1
    np.testing.assert_allclose(table.snr_residual_strain, table.snr_residual_fast, rtol=0.01)
    np.testing.assert_allclose(table.snr_recorded_strain, table.snr_recorded_fast, rtol=1e-3)


@pytest.mark.parametrize("response", ["full", "long_wavelength"])
@pytest.mark.parametrize("network", ["A+", "ET+CE"])
def test_lal_signals_without_errors_leave_nothing_in_the_null_space(network, response):
    case = strain_case(networks=[network], response=response)
    table = engine_agreement(case, events_of(case, 3))
    assert (table.snr_residual_strain < 1e-4 * table.snr_recorded_strain).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"networks": ["HLVKI"]},
        {"sources": "marginalised"},
        {"estimator": "coherent"},
        {"estimator": "coherent", "sources": "marginalised"},
    ],
)
def test_scores_without_noise_are_the_fast_engines_means(settings):
    case = strain_case(errors=ROUGH, model=SPLINE, strain={"noise": False}, frequency_bins=300, **settings)
    events = events_of(case, 2)
    found, (means, fishers) = observed(case, events), fast_law(case, events)
    for mine, theirs in [(found.score, means), (found.fisher, fishers)]:
        assert np.linalg.norm(mine - theirs) < 0.01 * np.linalg.norm(theirs)


@pytest.mark.parametrize("waveform", APPROXIMANTS)
def test_every_waveform_is_filtered_as_it_was_injected(waveform):
    """The engine asks LAL for each waveform on two grids, and a residual's SNR would not show if they differed."""
    case = strain_case(errors=ROUGH, waveform=waveform, band=[50, 200], strain={"noise": False})
    light = "Tidal" in waveform or waveform == "TaylorF2"
    found = observed(case, events_of(case, **(NEUTRON_STARS if light else UNEQUAL | {"chi_1_in_plane": 0.4})))
    assert found.probe.score[0] / found.probe.fisher[0] == pytest.approx(case.scene.error_size, rel=0.01)


def test_a_detector_that_is_off_is_left_out_by_both_engines():
    case = strain_case(networks=["HLVKI"], errors=ROUGH)
    events = events_of(case, 2)
    table = engine_agreement(case, replace(events, on=np.array([[0, 1, 1, 1, 0], [1, 0, 1, 1, 1]], bool)))
    np.testing.assert_allclose(table.snr_residual_strain, table.snr_residual_fast, rtol=0.01)
    assert (table.snr_residual_strain < engine_agreement(case, events).snr_residual_strain).all()


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        ({}, {}),
        ({"networks": ["ET"], "band": [15, 200]}, {}),
        (TIDAL, NEUTRON_STARS),
        (TIDAL | {"networks": ["ET"]}, NEUTRON_STARS),
        ({"waveform": "IMRPhenomXHM"}, UNEQUAL),
        ({"sources": "marginalised"}, {}),
    ],
)
def test_scores_with_noise_follow_the_fast_engines_normal_law(settings, source):
    case = strain_case(errors=ROUGH, model=SPLINE, **settings)
    events = events_of(case, snr=1000, **source)
    means, fishers = fast_law(case, events)
    pulls = standardised(observed(case, events, 50).score - means, fishers[0])
    assert np.linalg.norm(standardised(means, fishers[0])) > 3  # else the mean would not be tested
    assert np.abs(pulls.mean(axis=0)).max() * np.sqrt(len(pulls)) < sigmas_allowed(pulls.shape[1])
    assert_unit_scatter(pulls.std(), pulls.size)


def test_a_study_gives_the_same_estimates_by_either_engine():
    small = {"networks": ["A+"], "errors": {"L1": {"gain": 0.02, "phase_deg": 1}}, "band": [30, 200]}
    strain, fast = (
        run_study(load_study(STUDIES / "engines_bbh.yaml", engine=engine, realisations=40, **small))["recovery"]
        for engine in ("strain", "fast")
    )
    assert_honest(strain, 40)
    np.testing.assert_allclose(strain.sigma, fast.sigma, rtol=0.01)


def test_fitted_sources_recover_an_error_by_either_engine():
    small = {"band": [30, 200], "fixed_snr": 100, "sweep": {"events": [12]}, "realisations": 4, "pool": 100}
    small["errors"] = {"L1": {"gain": 0.1, "phase_deg": 5}}
    for engine in ("strain", "fast"):
        tables = run_study(load_study(STUDIES / "engines_fitted.yaml", engine=engine, **small))
        rows = tables["recovery"]
        assert tables["fits"].failed.sum() == 0
        assert (rows.truth / rows.sigma).max() > 2
        # Opposite noise cancels to first order; half a sigma allows for the second.
        assert (abs(rows["mean"] - rows.truth) < 0.5 * rows.sigma).all(), rows
