"""The variance of fitted events' scores and their response to an error, and how the two make an estimate."""

import numpy as np
import pytest
from physics.making import THIRTY_THIRTY, assert_share, design_of, sigmas_allowed

from selfcal_sim.claims.toolkit.designs import observe, summaries_of
from selfcal_sim.claims.toolkit.sampling import ratio_of
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.studies.engines import engine_for

GAIN = 0.05


@pytest.fixture(scope="module")
def twins():
    """The summaries of the same faint sources and noise, with L1's gain low and high."""
    settings = {"networks": ["A+"], "response": "long_wavelength", "sources": "fitted", "fixed_snr": 12, "pool": 1500}
    settings |= {"population": THIRTY_THIRTY, "model": {"parameters": ["gain", "phase_deg"]}}
    designs = [design_of(errors={"L1": {"gain": gain}}, **settings) for gain in (-GAIN, GAIN)]
    events = designs[0].pool.sample
    return [summaries_of(observe(engine_for(design), events, np.random.default_rng(1))) for design in designs]


def random_fishers(rng, events, size):
    roots = rng.normal(size=(events, size, size + 2))
    return roots @ roots.swapaxes(1, 2)


def summaries(scores, fishers, responses, bounds):
    """Return events with these b (E, n), G, R and bounds (E, n, n), and a probe that repeats their first template."""
    rows = [*range(scores.shape[1]), 0]
    return Summaries.of_filters(scores[:, rows], *(part[:, rows][..., rows] for part in (fishers, bounds, responses)))


def test_the_stated_response_is_the_slope_of_the_scores(twins):
    low, high = twins
    slopes = (high.score[:, 0] - low.score[:, 0]) / (2 * GAIN)
    stated, variance = (
        ratio_of(slopes, (getattr(low, name) + getattr(high, name))[:, 0, 0] / 2) for name in ("response", "fisher")
    )
    assert abs(stated.value - 1) < sigmas_allowed() * stated.error
    assert variance.value - 1 > sigmas_allowed() * variance.error


def test_the_stated_variance_is_that_of_the_scores(twins):
    squares = sum(
        (twin.score - sign * GAIN * twin.response[..., 0]) ** 2 for sign, twin in zip((-1, 1), twins, strict=True)
    )
    variances = sum(np.einsum("eii->ei", twin.fisher) for twin in twins)
    for column in range(4):
        ratio = ratio_of(squares[:, column], variances[:, column])
        assert abs(ratio.value - 1) < sigmas_allowed(4) * ratio.error


def test_intervals_from_ten_faint_events_cover(twins):
    inside = []
    for start in range(0, len(twins[1].score) - 9, 10):
        scores, fisher = twins[1][start : start + 10].likelihood()
        assert np.linalg.eigvalsh(fisher).min() > 0
        covariance = np.linalg.inv(fisher)
        inside.append(abs(covariance @ scores - [GAIN, 0, 0, 0]) < 1.645 * np.sqrt(np.diag(covariance)))
    assert_share(np.mean(inside, axis=0), 0.9, len(inside))


@pytest.mark.parametrize("seed", range(3))
def test_many_events_give_the_sandwich_estimate(seed):
    rng = np.random.default_rng(seed)
    fishers = random_fishers(rng, 500, 4)
    responses = fishers @ (np.eye(4) + 0.03 * rng.normal(size=(4, 4)))
    scores = 0.1 * rng.normal(size=(500, 4))
    score, fisher = summaries(scores, fishers, responses, 1.2 * fishers).likelihood()
    inverse = np.linalg.inv(responses.sum(axis=0))
    sandwich, estimate = inverse @ fishers.sum(axis=0) @ inverse.T, inverse @ scores.sum(axis=0)
    assert np.linalg.inv(fisher) == pytest.approx(sandwich, abs=2e-3 * sandwich.max())
    assert np.linalg.solve(fisher, score) == pytest.approx(estimate, abs=2e-3 * abs(estimate).max())


def test_known_sources_are_only_added_up_even_where_they_are_blind():
    rng = np.random.default_rng(3)
    fishers, scores = random_fishers(rng, 5, 3), 100 * rng.normal(size=(5, 3))
    fishers[:, 0] = fishers[:, :, 0] = 0
    events = summaries(scores, fishers, fishers, fishers)
    score, fisher = events.likelihood()
    assert score == pytest.approx(scores.sum(axis=0))
    assert fisher == pytest.approx(fishers.sum(axis=0))
    assert events.among_many().fisher == pytest.approx(fishers)
    blind = summaries(scores, *[0 * fishers] * 3)
    assert (blind.likelihood()[0] == blind.score.sum(axis=0)).all()


def test_one_split_posterior_cannot_cancel_a_few_events_but_counts_in_full_among_many():
    bounds = np.tile(np.eye(2), (1000, 1, 1))
    fishers = 0.9 * bounds
    fishers[0, 0, 0] = -20
    events = summaries(np.zeros((1000, 2)), fishers, fishers, bounds)
    assert np.linalg.eigvalsh(events[:10].tempered().fisher.sum(axis=0)).min() > 7
    assert (events.tempered().fisher == fishers).all()


def test_far_from_the_truth_the_step_is_taken_by_the_bound():
    bounds = np.tile(100 * np.eye(2), (50, 1, 1))
    score, fisher = summaries(bounds @ [0.5, 0], 0.3 * bounds, 0.3 * bounds, bounds).likelihood()
    assert np.linalg.solve(fisher, score) == pytest.approx([0.5, 0], abs=0.01)


def test_events_shares_add_up_to_the_information_of_all():
    fishers = random_fishers(np.random.default_rng(4), 200, 3)
    shares = summaries(np.zeros((200, 3)), fishers, 1.1 * fishers, fishers).among_many().fisher
    assert shares.sum(axis=0) == pytest.approx(1.21 * fishers.sum(axis=0), rel=1e-3)
