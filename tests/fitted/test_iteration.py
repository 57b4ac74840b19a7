"""When the iteration stops, for passes that remove a known share of the error."""

import numpy as np
import pytest
from physics.making import design_of

from selfcal_sim.inference.calibrate import REMAINDER, iterate


@pytest.fixture(scope="module")
def spline():
    design = design_of(networks=["HLVKI"], model={"family": "spline", "nodes": 8})
    estimator = design.frames["gauged"].estimator
    return estimator, 1e10 * np.eye(len(estimator.problem.to_templates()))


def run(estimator, fisher, sigmas, removed, noise=0.0):
    """Return the last pass for an error of so many `sigmas` in one direction, and what its estimate misses of it."""
    rng, truth = np.random.default_rng(0), sigmas * fisher[0, 0] ** -0.5 * np.eye(len(fisher))[3]
    frequencies = estimator.frequencies

    def sums(correction):
        left = truth - estimator.coefficients(correction(frequencies) - 1)
        return fisher @ (removed * left) + noise * np.sqrt(fisher[0, 0]) * rng.normal(size=len(fisher)), fisher

    last = iterate(estimator, sums(lambda at: np.ones((5, len(at)))), sums, 30)
    found = estimator.solve(last.outputs[None], last.fisher[None], applied=last.applied[None]).values[0]
    missed = (estimator.problem.to_templates() @ found - truth)[3] * np.sqrt(fisher[0, 0])
    return last, abs(missed)


@pytest.mark.parametrize("removed", [0.8, 0.5, 0.95])
@pytest.mark.parametrize("sigmas", [3, 8, 40, 200])
def test_a_settled_estimate_is_within_a_fifth_of_an_error_in_every_direction(spline, sigmas, removed):
    last, missed = run(*spline, sigmas, removed)
    assert last.settled
    assert missed < 1.01 * REMAINDER


def test_the_noise_of_new_samples_does_not_keep_many_parameters_from_settling(spline):
    last, missed = run(*spline, 8, 0.8, noise=0.25)
    assert last.settled and last.number <= 4
    assert missed < REMAINDER + 3 * 0.25


def test_passes_that_remove_nothing_never_settle(spline):
    estimator, fisher = spline
    stuck = 3 * np.sqrt(fisher[0]), fisher
    assert not iterate(estimator, stuck, lambda correction: stuck).settled
