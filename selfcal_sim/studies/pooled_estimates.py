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


def _mean_coefficients(design: Design, correction: Array | float = 1.0) -> Array:
    """Return the templates' coefficients (..., n) of the true error once it is corrected by factors (..., D, K)."""
    estimator, case = design.frames["gauged"].estimator, design.case
    left = case.scene.errors.factors(estimator.frequencies) / correction
    return estimator.coefficients(case.problem.visible(left, estimator.frequencies))


@dataclass(frozen=True, eq=False)
class _PooledRun:
    """A run's summed `fisher` (n, n), and the `noise` (n,) in its score.

    The score's mean is that of the pool's typical events, which is exact once what is left of the error is small.
    """

    design: Design
    fisher: Array
    noise: Array

    @property
    def treatment(self) -> Treatment:
        return self.design.case.scene.treatment

    def summaries(self, correction: Correction | None = None) -> Summaries:
        problem, frequencies = self.design.case.problem, self.design.pool.transfer.frequencies
        correction = correction or (lambda at: np.ones((problem.shape[0], len(at))))
        # A corrected gain is part of the signal, and so scales its detector's filters.
        pivot = np.array([problem.pivot])
        gains = np.abs(correction(pivot))[problem.filtered].repeat(problem.shape[1])
        fisher = (gains * self.fisher * gains[:, None])[None]
        score = fisher @ _mean_coefficients(self.design, correction(frequencies)) + gains * self.noise
        return Summaries(score, fisher, fisher, fisher, np.zeros(1, bool))

    def transfer(self) -> Transfer:
        return self.design.pool.transfer


def last_passes(design: Design, runs: Array, scores: Array, fishers: Array) -> tuple[Array, Array, Array]:
    """Return b (R, n) and G (R, n, n) after any correction of clocks, and the parameters (R, P) that it applied.

    `runs` (R,) are the sums' realisations. A correction of milliseconds turns the filters so far that their noise is
    new. Which runs get new noise must not depend on their old, so it is decided without any.
    """
    estimator, case = design.frames["gauged"].estimator, design.case
    applied, means = np.zeros((len(scores), len(case.problem.scales))), fishers @ _mean_coefficients(design)
    clocks, most = ClockSearch(estimator), [np.argmax(np.trace(fishers, axis1=1, axis2=2))]
    if not clocks.in_doubt(estimator.solve(means[most], fishers[most]), applied[most], means[most], fishers[most])[0]:
        return scores, fishers, applied  # not even the run that sees most
    scores, fishers = scores.copy(), fishers.copy()
    for row in np.flatnonzero(clocks.in_doubt(estimator.solve(means, fishers), applied, means, fishers)):
        key, sign = noise_key(case, int(runs[row]))
        size = f"{np.trace(fishers[row]):.4g}"  # tells the counts and epochs of one run apart
        normals = sign * case.stream("clocks", key, size).normal(size=scores.shape[1])
        run = _PooledRun(design, fishers[row].copy(), semidefinite_roots(fishers[[row]])[0] @ normals)
        found = calibrate([run], case.problem, design.prior)
        scores[row], fishers[row], applied[row] = found.score, found.fisher, found.applied
    return scores, fishers, applied


def with_clocks_set(design: Design, scores: Array, fishers: Array, noise: Array, applied: Array) -> Array:
    """Return the `scores` (R, n), with their `noise`, of data whose phases are corrected by `applied` (R, P)."""
    estimator, rows, scores = design.frames["gauged"].estimator, applied.any(axis=1), scores.copy()
    if rows.any():
        turns = np.exp(1j * estimator.polar(applied[rows], estimator.frequencies).imag)
        scores[rows] = np.einsum("rij,rj->ri", fishers[rows], _mean_coefficients(design, turns)) + noise[rows]
    return scores


def pooled_values(design: Design, runs: Array, scores: Array, fishers: Array) -> dict[str, Values]:
    """Return each frame's estimates (R, Q) from sums of b (R, n) and G (R, n, n) in the realisations `runs` (R,)."""
    scores, fishers, applied = last_passes(design, runs, scores, fishers)
    values = {}
    for frame, quantities in design.frames.items():
        estimator = quantities.estimator
        readings = np.array([design.draw_readings(int(number)) for number in runs]) if estimator.anchors else None
        values[frame] = quantities.of(estimator.solve(scores, fishers, readings, applied))
    return values
