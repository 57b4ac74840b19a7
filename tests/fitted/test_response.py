"""The variance of fitted events' outputs and their response to an error, and how the two make an estimate."""

import numpy as np
import pytest
from physics.making import THIRTY_THIRTY, assert_share, design_of, sigmas_allowed

from selfcal_sim.claims.toolkit.designs import observe, summaries_of
from selfcal_sim.claims.toolkit.sampling import ratio_of
from selfcal_sim.likelihood.summaries import as_likelihood, information_of, matching, tempered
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


def test_the_stated_response_is_the_slope_of_the_outputs(twins):
    low, high = twins
    slopes = (high.outputs[:, 0] - low.outputs[:, 0]) / (2 * GAIN)
    stated, variance = (
        ratio_of(slopes, (getattr(low, name) + getattr(high, name))[:, 0, 0] / 2) for name in ("response", "gram")
    )
    assert abs(stated.value - 1) < sigmas_allowed() * stated.error
    assert variance.value - 1 > sigmas_allowed() * variance.error


def test_the_stated_variance_is_that_of_the_outputs(twins):
    squares = sum(
        (twin.outputs - sign * GAIN * twin.response[..., 0]) ** 2 for sign, twin in zip((-1, 1), twins, strict=True)
    )
    variances = sum(np.einsum("eii->ei", twin.fisher) for twin in twins)
    for column in range(4):
        ratio = ratio_of(squares[:, column], variances[:, column])
        assert abs(ratio.value - 1) < sigmas_allowed(4) * ratio.error


def test_intervals_from_ten_faint_events_cover(twins):
    inside = []
    for start in range(0, len(twins[1].outputs) - 9, 10):
        outputs, fisher = twins[1][start : start + 10].likelihood()
        assert np.linalg.eigvalsh(fisher).min() > 0
        covariance = np.linalg.inv(fisher)
        inside.append(abs(covariance @ outputs - [GAIN, 0, 0, 0]) < 1.645 * np.sqrt(np.diag(covariance)))
    assert_share(np.mean(inside, axis=0), 0.9, len(inside))


@pytest.mark.parametrize("seed", range(3))
def test_many_events_give_the_sandwich_estimate(seed):
    rng = np.random.default_rng(seed)
    fishers = random_fishers(rng, 500, 4)
    responses = fishers @ (np.eye(4) + 0.03 * rng.normal(size=(4, 4)))
    outputs = 0.1 * rng.normal(size=(500, 4))
    output, fisher = as_likelihood(outputs, fishers, responses, 1.2 * fishers)
    inverse = np.linalg.inv(responses.sum(axis=0))
    sandwich, estimate = inverse @ fishers.sum(axis=0) @ inverse.T, inverse @ outputs.sum(axis=0)
    assert np.linalg.inv(fisher) == pytest.approx(sandwich, abs=2e-3 * sandwich.max())
    assert np.linalg.solve(fisher, output) == pytest.approx(estimate, abs=2e-3 * abs(estimate).max())


def test_known_sources_are_only_added_up_even_where_they_are_blind():
    rng = np.random.default_rng(3)
    fishers, outputs = random_fishers(rng, 5, 3), 100 * rng.normal(size=(5, 3))
    fishers[:, 0] = fishers[:, :, 0] = 0
    output, fisher = as_likelihood(outputs, fishers, fishers, fishers)
    assert output == pytest.approx(outputs.sum(axis=0))
    assert fisher == pytest.approx(fishers.sum(axis=0))
    assert information_of(fishers, fishers) == pytest.approx(fishers)
    assert (matching(0 * fisher, 0 * fisher) == np.eye(3)).all()


def test_one_split_posterior_cannot_cancel_a_few_events_but_counts_in_full_among_many():
    bounds = np.tile(np.eye(2), (1000, 1, 1))
    fishers = 0.9 * bounds
    fishers[0, 0, 0] = -20
    assert np.linalg.eigvalsh(tempered(fishers[:10], bounds[:10]).sum(axis=0)).min() > 7
    assert (tempered(fishers, bounds) == fishers).all()


def test_far_from_the_truth_the_step_is_taken_by_the_bound():
    bounds = np.tile(100 * np.eye(2), (50, 1, 1))
    output, fisher = as_likelihood(bounds @ [0.5, 0], 0.3 * bounds, 0.3 * bounds, bounds)
    assert np.linalg.solve(fisher, output) == pytest.approx([0.5, 0], abs=0.01)


def test_events_shares_add_up_to_the_information_of_all():
    fishers = random_fishers(np.random.default_rng(4), 200, 3)
    assert information_of(fishers, 1.1 * fishers).sum(axis=0) == pytest.approx(1.21 * fishers.sum(axis=0), rel=1e-3)
