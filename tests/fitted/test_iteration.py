"""When the iteration stops, for passes that remove a known share of the error."""

import numpy as np
import pytest
from physics.making import design_of

from selfcal_sim.base.tuning import REMAINDER
from selfcal_sim.inference.calibrate import calibrate
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.likelihood.treatments import TREATMENTS

SIGMA = 1e-5  # of each template's coefficient


class SluggishEvent:
    """An event whose score is what `shown` makes of the correction's coefficients, in standard errors."""

    treatment = TREATMENTS["fitted", "null_stream"]

    def __init__(self, design, shown):
        self._design, self._estimator, self._shown = design, design.estimator(None, []), shown

    def summaries(self, correction=None):
        frequencies = self._estimator.frequencies
        factors = correction(frequencies) if correction else np.ones((5, len(frequencies)))
        score = self._shown(self._estimator.coefficients(factors - 1) / SIGMA)[None] / SIGMA
        fisher = np.eye(score.size)[None] / SIGMA**2
        return Summaries(score, fisher, fisher, fisher, np.zeros(1, bool))

    def transfer(self):
        """Return the pool's, made so loud that the identity which `calibrate` adds is lost in it."""
        transfer = self._design.pool.transfer
        return transfer._replace(fisher=transfer.fisher / SIGMA**2, vectors=transfer.vectors / SIGMA**2)


@pytest.fixture(scope="module")
def spline():
    return design_of(networks=["HLVKI"], model={"family": "spline", "nodes": 8})


def run(design, sigmas, removed, noise=0.0):
    """Return the calibration for an error of so many `sigmas` in one direction, and what its estimate misses of it."""
    rng, problem = np.random.default_rng(0), design.case.problem
    truth = sigmas * np.eye(len(problem.to_templates()))[3]
    event = SluggishEvent(design, lambda applied: removed * (truth - applied) + noise * rng.normal(size=len(truth)))
    last = calibrate([event], problem, most_passes=30)
    return last, abs(problem.to_templates() @ last.estimates[-1] / SIGMA - truth)[3]


@pytest.mark.parametrize("removed", [0.8, 0.5, 0.95])
@pytest.mark.parametrize("sigmas", [3, 8, 40, 200])
def test_a_settled_estimate_is_within_a_fifth_of_an_error_in_every_direction(spline, sigmas, removed):
    last, missed = run(spline, sigmas, removed)
    assert last.settled
    assert missed < 1.01 * REMAINDER


def test_the_noise_of_new_samples_does_not_keep_many_parameters_from_settling(spline):
    last, missed = run(spline, 8, 0.8, noise=0.25)
    assert last.settled and last.passes <= 4
    assert missed < REMAINDER + 3 * 0.25


def test_passes_that_remove_nothing_never_settle(spline):
    stuck = SluggishEvent(spline, lambda applied: 3 * np.eye(len(applied))[0])
    last = calibrate([stuck], spline.case.problem)
    assert not last.settled
    assert last.passes == stuck.treatment.most_passes
