"""Clock errors of milliseconds, ten and more times what the templates can read."""

import numpy as np
import pytest
from physics.making import THIRTY_THIRTY, assert_honest, assert_share, design_of, outcomes_of, recovered, sigmas_allowed

from selfcal_sim.inference.clocks import ClockSearch
from selfcal_sim.studies.epochs import CHANGE

HLVKI = {"networks": ["HLVKI"], "response": "long_wavelength", "pool": 200}


def never_in_doubt(search, estimate, applied, *sums):
    return np.zeros(len(applied), bool)


def assert_within_errors(rows):
    assert (rows.realisations > 0).all()
    allowed = sigmas_allowed(len(rows)) * rows.sigma / rows.realisations**0.5
    assert (abs(rows["mean"] - rows.truth) < allowed).all(), rows


@pytest.mark.parametrize(
    ("sources", "detector", "delay"), [("known", "V1", 2000), ("known", "L1", 800), ("marginalised", "H1", -5000)]
)
def test_pooled_events_give_a_long_delay_with_honest_errors(sources, detector, delay):
    errors = {detector: {"delay_us": delay, "gain": 0.03}}
    rows, _ = recovered(sources=sources, errors=errors, sweep={"events": [300]}, realisations=40, **HLVKI)
    assert rows.truth.abs().max() == pytest.approx(abs(delay))
    assert_honest(rows, 40)


def test_a_delay_at_the_edge_of_what_the_templates_read_is_not_biased():
    """Some runs are corrected and others not, and that choice must not sort them by their noise."""
    rows, _ = recovered(errors={"L1": {"delay_us": 200}}, sweep={"events": [300]}, realisations=200, **HLVKI)
    assert_honest(rows, 200)


def test_a_corrected_gain_leaves_the_errors_of_a_single_step(monkeypatch):
    settings = {"errors": {"L1": {"gain": -0.6}}, "sweep": {"events": [300]}, "realisations": 4} | HLVKI
    corrected, _ = recovered(**settings)
    monkeypatch.setattr(ClockSearch, "in_doubt", never_in_doubt)
    assert corrected.sigma.to_numpy() == pytest.approx(recovered(**settings)[0].sigma, rel=0.05)


def test_a_steady_clock_error_is_no_change():
    design = design_of(errors={"L1": {"delay_us": 2000}}, epochs=4, sweep={"events": [1200]}, realisations=20, **HLVKI)
    assert_share(np.mean(outcomes_of(design)[CHANGE + "p_value"] < 0.01), 0.01, 20)


def test_without_the_search_it_is_misread(monkeypatch):
    monkeypatch.setattr(ClockSearch, "in_doubt", never_in_doubt)
    rows, _ = recovered(errors={"L1": {"delay_us": 2000}}, sweep={"events": [300]}, realisations=20, **HLVKI)
    assert not abs(rows["mean"] - rows.truth)[rows.truth > 1].item() < 500


@pytest.mark.parametrize("error", [{"gain": -0.8}, {"phase_deg": 60}, {"phase_deg": 175}])
def test_other_large_errors_are_not_taken_for_a_delay(error):
    rows, _ = recovered(errors={"L1": error}, sweep={"events": [300]}, realisations=6, **HLVKI)
    assert_within_errors(rows)


@pytest.mark.parametrize(
    "settings",
    [
        {"sources": "fitted", "sweep": {"events": [30]}},
        {"sources": "fitted", "sweep": {"events": [20]}, "networks": ["ET"], "band": [20, 512]},
        {"engine": "strain", "sweep": {"events": [4]}, "band": [20, 256]},
    ],
)
def test_simulated_data_are_corrected_for_2_ms_and_filtered_again(settings):
    late = "E2" if "networks" in settings else "L1"
    given = HLVKI | {"population": THIRTY_THIRTY, "fixed_snr": 30, "realisations": 2} | settings
    rows, _ = recovered(errors={late: {"delay_us": 2000}}, **given)
    assert_within_errors(rows)
    assert rows.sigma[rows.truth > 1].item() < 300
