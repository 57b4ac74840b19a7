import numpy as np
import pytest
from features.small_studies import SNR, et_design
from scipy.stats import chi2, multivariate_normal, ncx2

from selfcal_sim.base.faults import InputError
from selfcal_sim.claims.trials.drift import (
    ChangeStudy,
    Drift,
    change_threshold,
    draw_epoch,
    find_change,
    split_contrasts,
)


def random_fishers(rng, stretches=6, dimensions=3):
    roots = rng.normal(size=(stretches, dimensions, dimensions))
    return roots @ roots.swapaxes(1, 2)


def test_the_statistic_is_the_likelihood_ratio_of_two_fits_to_one():
    rng = np.random.default_rng(1)
    fishers, scores = random_fishers(rng), rng.normal(size=(6, 3))

    def fit(part):
        return scores[part].sum(0) @ np.linalg.solve(fishers[part].sum(0), scores[part].sum(0))

    ratios = [fit(slice(at)) + fit(slice(at, None)) - fit(slice(None)) for at in range(1, 6)]
    assert np.sum(split_contrasts(scores, fishers) ** 2, axis=1) == pytest.approx(ratios)


def test_a_step_is_found_whatever_the_steady_error():
    fishers, step = random_fishers(np.random.default_rng(2)), np.array([0.02, 0, -0.01])
    errors = np.array([0.3, -0.2, 0.1]) + (np.arange(6) >= 4)[:, None] * step
    change = find_change(np.einsum("sij,sj->si", fishers, errors), fishers)
    assert change.before == 4
    assert change.step == pytest.approx(step, abs=1e-12)


def test_splits_with_no_event_on_one_side_say_nothing():
    fishers = random_fishers(np.random.default_rng(3)) * np.array([0, 1, 1, 1, 0, 0])[:, None, None]
    scores = np.einsum("sij,sj->si", fishers, np.random.default_rng(4).normal(size=(6, 3)))
    lengths = np.linalg.norm(split_contrasts(scores, fishers), axis=1)
    assert (lengths > 1e-5).tolist() == [False, True, True, False, False]


@pytest.mark.parametrize("false_alarm", [0.05, 1e-9])
def test_one_split_has_the_threshold_of_chi_squared(false_alarm):
    assert change_threshold(np.ones(2), 4, false_alarm) == pytest.approx(chi2.isf(false_alarm, 4) ** 0.5, abs=2e-3)


def test_two_splits_follow_the_bivariate_normal_law():
    level = change_threshold(np.array([4, 1, 5]), 1, 0.01)
    correlation = np.sqrt(0.4 * 0.5 / (0.5 * 0.6))  # of a Brownian bridge at 0.4 and 0.5
    law = multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    assert 1 - law.cdf([level] * 2, lower_limit=[-level] * 2) == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize(("shape", "shares"), [("step", [0, 0.5, 1, 1]), ("ramp", [0, 0.05, 0.4, 0.8])])
def test_each_stretch_holds_its_share_of_the_error(shape, shares):
    drift = Drift(shape=shape, at=0.375, stretches=4)
    epoch = draw_epoch(np.ones((3, 1, 1)), np.ones((3, 1)), drift, 160_000, 1, np.random.default_rng(5))
    assert epoch.signal[:, 0] / epoch.fishers[:, 0, 0] == pytest.approx(shares, abs=0.01)


def test_a_step_in_et_is_found_as_often_as_the_noncentral_law_says():
    events, gain, runs = 8000, 0.01, 300
    design = et_design(errors={"E2": {"gain": gain}}, sweep={"events": events})
    study = ChangeStudy(design, Drift(stretches=2))
    results = study.run()
    chance = ncx2.sf(chi2.isf(0.01, 2), 2, events / 4 * (gain * SNR) ** 2 / 9)
    assert abs(results.found.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / runs)
    assert study.detection_probability(np.ones(1)) == pytest.approx(chance, abs=0.02)
    quiet = results.smallest > 0
    assert np.array_equal((results.smallest < 1)[quiet], results.found[quiet])


def test_the_threshold_allows_for_every_split():
    design = et_design(errors={"E2": {"gain": 0.05}}, sweep={"events": 8000}, bank={"false_alarm": 0.05})
    results = ChangeStudy(design, Drift(at=0.7)).run()
    assert abs(results.false_alarms.mean() - 0.05) < 4 * np.sqrt(0.05 * 0.95 / (25 * 300))
    assert results.naive_false_alarms.mean() > 0.2
    assert np.median(results.time) == 0.7


def test_an_endless_epoch_is_refused():
    with pytest.raises(InputError, match="holds 2,000,000 events"):
        ChangeStudy(et_design(sweep={"events": 2_000_000}), Drift()).run()
