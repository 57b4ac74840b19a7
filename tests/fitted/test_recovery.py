"""Small versions of the studies in config/studies/fitted/."""

import numpy as np
import pytest
from physics.making import CHANCE, THIRTY_THIRTY, assert_share, assert_unit_scatter, design_of, sigmas_allowed
from scipy.stats import chi2
from scipy.stats import t as student
from shared_inputs import ROOT

from selfcal_sim import load_study, run_study
from selfcal_sim.claims.toolkit.designs import outcomes_of
from selfcal_sim.studies.realisations import values_in
from selfcal_sim.studies.recovery import true_values

STUDIES = ROOT / "config" / "studies" / "fitted"


def run(name, events, threshold=12, **changes):
    small = {"pool": 500, "sweep": {"events": [events], "snr_threshold": [threshold]}, "bank": {"max_templates": 1}}
    return run_study(load_study(STUDIES / f"{name}.yaml", **(small | changes)))


def allowed(rows):
    """Return the bias that chance allows, given that its error comes from few realisations."""
    return student.isf(CHANCE / 2 / len(rows), rows.realisations - 1) * rows.bias_error


@pytest.fixture(scope="module")
def with_errors():
    return run("hlvki_errors", 40, realisations=30, fit={"passes": 1})


def test_the_plug_in_bias_is_there_and_the_default_estimator_lacks_it():
    settings = {"networks": ["HLVKI"], "realisations": 20, "noise_pairs": True}
    naive = run("naive", 60, **settings)["recovery"].iloc[0]
    corrected = run("naive", 60, estimator="null_stream", fit={"passes": 1}, **settings)["recovery"]
    assert abs(naive.bias - 0.036) < sigmas_allowed() * np.hypot(naive.bias_error, 0.004)
    assert (abs(corrected.bias) < allowed(corrected)).all()
    assert allowed(corrected).max() < 0.036


def test_errors_are_recovered_with_honest_intervals(with_errors):
    rows = with_errors["recovery"]
    assert (abs(rows.bias) < allowed(rows)).all(), rows
    assert_unit_scatter(rows.scatter / rows.sigma, 30)
    assert_share(rows.coverage_90, 0.9, 30)


def test_the_stated_errors_are_right_to_better_than_30_percent():
    """All parameters count together, less what they share through the reference detector."""
    design = design_of(STUDIES / "hlvki_errors.yaml", realisations=80, sweep={"events": [15]}, fit={"passes": 1})
    free = design.frames["gauged"].is_free & design.frames["gauged"].is_parameter
    found = values_in(outcomes_of(design), "gauged")
    pulls = ((found.values - true_values(design, "gauged")) / np.where(free, found.sigmas, 1))[:, 0, free]
    dof = pulls.size * free.sum() / np.sum(np.corrcoef(pulls.T) ** 2)
    low, high = np.sqrt(np.array(chi2.interval(1 - CHANCE, dof)) / dof)
    size = np.sqrt(np.mean(pulls**2))
    assert low < size < high
    assert size / 1.3 < low and high < size / 0.7, "errors that are wrong by 30% would pass"


def test_the_control_sharpens_the_bias_without_moving_it(with_errors):
    rows = with_errors["recovery"]
    assert (rows.bias_error < rows.mean_error / 2).all()
    assert (abs(rows["mean"] - rows.truth - rows.bias) < sigmas_allowed(len(rows)) * rows.mean_error).all()


def test_noise_lifts_more_events_over_the_threshold_than_it_drops(with_errors):
    """A fit adds about 10 to SNR^2, and N(> SNR) falls as about SNR^-3: some 15% more events at 12."""
    optimal = run("hlvki_errors", 40, sources="known", pool=2000, realisations=2)["rates"].iloc[0]
    measured = with_errors["rates"].iloc[0]
    assert measured.events_per_year - optimal.events_per_year > 2 * np.hypot(
        measured.events_per_year_error, optimal.events_per_year_error
    )
    assert measured.events_per_year < 1.3 * optimal.events_per_year
    fits = with_errors["fits"].iloc[0]
    assert fits.simulated > fits.selected == 40 * 30


def test_the_marginalised_forecast_predicts_the_intervals():
    settings = {"fixed_snr": 25, "population": THIRTY_THIRTY, "realisations": 2}
    fitted = run("aplus_no_error", 250, fit={"passes": 1}, **settings)["recovery"]
    forecast = run("aplus_no_error", 250, sources="marginalised", **settings)["recovery"]
    known = run("aplus_no_error", 250, sources="known", **settings)["recovery"]
    assert (fitted.sigma / forecast.sigma).to_numpy() == pytest.approx(1, abs=0.2)
    assert (fitted.sigma / known.sigma > 1.2).all()


def test_large_errors_are_recovered_after_iterating():
    settings = {"networks": ["A+"], "errors": {"L1": {"gain": 0.1, "phase_deg": 5}}, "fixed_snr": 150}
    settings |= {"realisations": 2, "population": THIRTY_THIRTY}
    once, settled = (run("large_errors", 60, fit={"passes": passes}, **settings) for passes in (1, 8))
    rows = settled["recovery"]
    assert (abs(rows["mean"] - rows.truth) < sigmas_allowed(len(rows)) * rows.sigma / np.sqrt(2)).all()
    assert (rows.sigma < [0.01, 1, 0.02, 1]).all()
    assert once["fits"].settled[0] == 0
    assert settled["fits"].settled[0] == 1
    assert 2 <= settled["fits"].passes[0] <= 5


def test_the_coherent_estimator_sees_a_common_bump_with_fitted_sources():
    curves = run("coherent_bump", 60, realisations=3, fixed_snr=60)["curves"]
    gains = curves[(curves.parameter == "gain") & (curves.detector == "L1") & curves.frequency.between(30, 150)]
    assert (abs(gains["mean"] - gains.truth) < sigmas_allowed(len(gains)) * gains.sigma / np.sqrt(3)).all()
    assert (abs(gains.truth) > 5 * gains.sigma / np.sqrt(3)).any()
