"""The test for a change, and the claim that is built on it."""

import numpy as np
import pytest
from features.small_studies import SNR, et_case, et_design
from physics.making import assert_share
from scipy.stats import chi2, multivariate_normal, ncx2, norm

from selfcal_sim.claims.trials.drift import ChangeStudy, Drift
from selfcal_sim.inference.epochs import ChangeSearch
from selfcal_sim.inference.posteriors import Likelihood, log_bayes_factors_of_steps


def random_fishers(rng, epochs=6, dimensions=3):
    roots = rng.normal(size=(epochs, dimensions, dimensions))
    return roots @ roots.swapaxes(1, 2)


def test_the_statistic_is_the_likelihood_ratio_of_two_fits_to_one():
    rng = np.random.default_rng(1)
    fishers, scores = random_fishers(rng), rng.normal(size=(6, 3))

    def fit(part):
        return scores[part].sum(0) @ np.linalg.solve(fishers[part].sum(0), scores[part].sum(0))

    ratios = [fit(slice(at)) + fit(slice(at, None)) - fit(slice(None)) for at in range(1, 6)]
    assert np.sum(ChangeSearch(fishers).contrasts(scores) ** 2, axis=1) == pytest.approx(ratios)


def test_a_step_is_found_whatever_the_steady_error():
    fishers, step = random_fishers(np.random.default_rng(2)), np.array([2.0, 0, -1])
    changes = [
        ChangeSearch(fishers).find(np.einsum("sij,sj->si", fishers, steady + (np.arange(6) >= 4)[:, None] * step))
        for steady in (0, np.array([300, -200, 100]))
    ]
    assert changes[0].epoch == 4
    assert changes[1] == pytest.approx(changes[0])


def test_boundaries_with_no_event_on_one_side_say_nothing():
    fishers = random_fishers(np.random.default_rng(3))
    assert ChangeSearch(fishers * np.array([0, 1, 1, 1, 0, 0])[:, None, None]).dofs.tolist() == [0, 3, 3, 0, 0]
    for held in ([0, 1, 0], [0, 0, 0]):
        assert ChangeSearch(fishers[:3] * np.array(held)[:, None, None]).find(np.ones((3, 3))).p_value == 1


@pytest.mark.parametrize("false_alarm", [0.05, 1e-9])
def test_one_boundary_has_the_threshold_of_chi_squared_however_often_it_is_listed(false_alarm):
    fishers = random_fishers(np.random.default_rng(4), 4, 4) * np.array([1, 0, 0, 1])[:, None, None]
    assert ChangeSearch(fishers).thresholds(false_alarm) == pytest.approx([chi2.isf(false_alarm, 4)] * 3)


def test_two_boundaries_follow_the_bivariate_normal_law():
    level = np.sqrt(ChangeSearch(np.array([4.0, 1, 5])[:, None, None]).thresholds(0.01)[0])
    correlation = np.sqrt(0.4 * 0.5 / (0.5 * 0.6))  # of a Brownian bridge at 0.4 and 0.5
    law = multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    assert 1 - law.cdf([level] * 2, lower_limit=[-level] * 2) == pytest.approx(0.01, rel=0.03)


def test_the_p_value_holds_for_epochs_of_very_unequal_and_partial_information():
    """Each has one event that sees two directions of five, with a power whose mean is infinite."""
    rng, runs = np.random.default_rng(5), 20_000
    roots = rng.normal(size=(12, 5, 2)) / rng.random((12, 1, 1))
    search = ChangeSearch(roots @ roots.swapaxes(1, 2))
    values = np.sum(search.contrasts((roots @ rng.normal(size=(runs, 12, 2, 1)))[..., 0]) ** 2, axis=-1)
    assert search.dofs[[0, 5, -1]].tolist() == [2, 5, 2]
    assert_share((values > search.thresholds(0.02)).any(axis=1).mean(), 0.02, runs)


def test_the_bayes_factor_of_a_step_is_that_of_two_gaussian_readings():
    readings, variance = np.array([0.3, -0.8]), 0.04
    epochs = [Likelihood(np.ones(1), np.array([[each / variance]]), np.array([[[1 / variance]]])) for each in readings]
    apart = norm(scale=np.sqrt(1 + variance)).logpdf(readings).sum()
    together = multivariate_normal(cov=1 + variance * np.eye(2)).logpdf(readings)
    assert log_bayes_factors_of_steps([*epochs, Likelihood.flat(1)]) == pytest.approx([apart - together, 0])


def test_a_step_in_et_is_found_as_often_as_the_noncentral_law_says():
    events, gain, runs = 8000, 0.01, 300
    study = ChangeStudy(et_design(errors={"E2": {"gain": gain, "start": 0.5}}, epochs=2, sweep={"events": events}))
    results = study.run()
    chance = ncx2.sf(chi2.isf(0.01, 2), 2, events / 4 * (gain * SNR) ** 2 / 9)
    assert abs(results.found.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / runs)
    assert study.detection_probability(np.ones(1)) == pytest.approx(chance, abs=0.02)
    assert study.size == pytest.approx(gain)
    quiet = results.smallest > 0
    assert np.array_equal((results.smallest < 1)[quiet], results.found[quiet])


def test_the_threshold_allows_for_every_boundary():
    settings = {"epochs": 20, "sweep": {"events": 8000}, "bank": {"false_alarm": 0.05}, "realisations": 100}
    results = ChangeStudy(et_design(errors={"E2": {"gain": 0.05, "start": 0.7}}, **settings)).run()
    assert_share(results.false_alarms.mean(), 0.05, 25 * 100)
    assert results.naive_false_alarms.mean() > 0.2
    assert np.median(results.time) == 0.7


def test_a_claims_short_way_to_time_errors_is_the_studys_keys():
    timed = Drift(shape="ramp", at=0.25, stretches=8).in_keys_of(et_case(errors={"E2": {"gain": 0.02}}).study)
    assert timed == et_case(errors={"E2": [{"gain": 0.02, "start": 0.25, "end": 1}]}, epochs=8).study
