"""The estimates of pooled runs: one step from their sums, or more where a clock is far off."""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.inference.calibrate import calibrate
from selfcal_sim.inference.clocks import ClockSearch
from selfcal_sim.inference.quantities import Values
from selfcal_sim.likelihood.summaries import Correction, Summaries, Transfer
from selfcal_sim.likelihood.treatments import Treatment
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.design import Design, noise_key


@dataclass(frozen=True, eq=False)
class _PooledRun:
    """A run's summed `score` (n,) and `fisher` (n, n), and the `noise` (n,) in its score once the data are corrected.

    A correction of milliseconds turns the filters so far that their noise is new. Their mean is that of the pool's
    typical events, which is exact once what is left of the error is small.
    """

    design: Design
    score: Array
    fisher: Array
    noise: Array

    @property
    def treatment(self) -> Treatment:
        return self.design.case.scene.treatment

    def summaries(self, correction: Correction | None = None) -> Summaries:
        score, fisher, case = self.score, self.fisher[None], self.design.case
        if correction:
            estimator = self.design.frames["gauged"].estimator
            left = case.scene.errors.factors(estimator.frequencies) / correction(estimator.frequencies)
            score = self.fisher @ estimator.coefficients(case.problem.visible(left, estimator.frequencies)) + self.noise
        return Summaries(score[None], fisher, fisher, fisher, np.zeros(1, bool))

    def transfer(self) -> Transfer:
        return self.design.pool.transfer


def pooled_values(design: Design, runs: Array, scores: Array, fishers: Array) -> dict[str, Values]:
    """Return each frame's estimates (R, Q) from sums of b (R, n) and G (R, n, n) in the realisations `runs` (R,)."""
    estimator, case = design.frames["gauged"].estimator, design.case
    scores, applied = scores.copy(), np.zeros((len(scores), len(case.problem.scales)))
    estimate = estimator.solve(scores, fishers)
    for row in np.flatnonzero(ClockSearch(estimator).in_doubt(estimate, applied, scores, fishers)):
        key, sign = noise_key(case, int(runs[row]))
        size = f"{np.trace(fishers[row]):.4g}"  # tells the counts and epochs of one run apart
        normals = sign * case.stream("clocks", key, size).normal(size=scores.shape[1])
        run = _PooledRun(design, scores[row], fishers[row], semidefinite_roots(fishers[[row]])[0] @ normals)
        found = calibrate([run], case.problem, design.prior)
        scores[row], applied[row] = found.score, found.applied
    estimates = {"gauged": estimator.solve(scores, fishers, applied=applied) if applied.any() else estimate}
    if "anchored" in design.frames:
        readings = np.array([design.draw_readings(int(number)) for number in runs])
        estimates["anchored"] = design.frames["anchored"].estimator.solve(scores, fishers, readings, applied)
    return {frame: design.frames[frame].of(each) for frame, each in estimates.items()}
