"""Finding clock errors of milliseconds, which the templates cannot read.

The templates are linear in a delay. One that turns the phase by a radian looks to them like a shorter delay with a
lower gain and a shifted phase. But what they would show of any pure delay is known, so the delay that fits best can be
looked for. The data are then corrected by it, and what is left is small enough to be read.
"""

from functools import cached_property

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.inference.estimator import Estimate, Estimator
from selfcal_sim.strain.fit_check import ChiSquared

_LAG_STEP = 100.0  # us
_SWEEPS = 3  # over the detectors, whose scores the null streams couple


class ClockSearch:
    """Looks through the delays of each detector of an estimator's problem, if its family has any."""

    def __init__(self, estimator: Estimator) -> None:
        problem, self._estimator = estimator.problem, estimator
        movable = [d for d in problem.free if d != problem.reference or problem.view == "absolute"]
        delays = [at for at, name in enumerate(problem.family.names) if name == "delay_us"]
        self._columns = [d * problem.shape[1] + at for d in movable for at in delays]
        self._movable = movable if delays else []

    @cached_property
    def _trials(self) -> Array:
        """One detector's parameters (L, m) in full scales for each lag, shortest first; last, a flipped sign."""
        family, steps = self._estimator.problem.family, round(tuning.LONGEST_CLOCK_ERROR / _LAG_STEP)
        lags, names = _LAG_STEP * np.array(sorted(range(-steps, steps + 1), key=abs)), np.array(family.names)
        trials = np.outer(lags, names == "delay_us")
        return np.vstack([trials, 180 * (names == "phase_deg")]) / family.scales

    @cached_property
    def _shown(self) -> Array:
        """The templates' coefficients (C, L, n) for each trial in each clock."""
        estimator, problem, frequencies = self._estimator, self._estimator.problem, self._estimator.frequencies
        trials, shown = factor_of(problem.family.polar(self._trials * problem.family.scales, frequencies))[:, None], []
        for own in np.eye(problem.shape[0], dtype=bool)[self._movable, :, None]:
            shown.append(estimator.coefficients(problem.visible(np.where(own, trials, 1), frequencies)))
        return np.array(shown)

    def in_doubt(self, estimate: Estimate, applied: Array, score: Array, fisher: Array) -> Array:
        """Say which estimates (R,) could be a misread delay: none at all, a long delay, or a very large error.

        The other arguments are those of `Estimator.solve`. Data that show no error clearly leave no doubt.
        """
        if not self._columns:
            return np.zeros(len(applied), bool)
        estimator, scales = self._estimator, self._estimator.problem.scales
        steps = np.abs(estimate.shrunk - applied)[:, self._columns] * scales[self._columns]
        pivot = np.array([estimator.problem.pivot])
        errors = np.abs(estimator.factors(estimate.shrunk, pivot) / estimator.factors(applied, pivot) - 1)
        large = (errors > tuning.LARGEST_READABLE).any(axis=(1, 2))
        doubtful = np.isnan(estimate.values[:, 0]) | (steps > tuning.LONGEST_DELAY).any(axis=1) | large
        for row in np.flatnonzero(doubtful):
            doubtful[row] = ChiSquared.of(score[row], fisher[row]).value > tuning.CLEAR_CLOCK_ERROR + score.shape[1]
        return doubtful

    def jump(self, score: Array, fisher: Array) -> Array:
        """Return the delays and flipped signs that fit b (n,) and G (n, n) best, as parameters (P,) in full scales."""

        def gains(tried: Array) -> Array:
            return 2 * tried @ score - np.sum(tried @ fisher * tried, axis=-1)

        def best(tried: Array) -> int:
            gained = gains(tried)
            return int(np.argmax(gained >= gained.max() - 1))  # long lags all look alike: take the shortest

        clocks, ends = np.arange(len(self._movable)), []
        for start in {0, best(self._shown.sum(axis=0))}:  # if the reference's clock is off, all others seem to be
            chosen = np.full(len(clocks), start)
            for clock in np.tile(clocks, _SWEEPS):
                others = clocks != clock
                chosen[clock] = best(self._shown[clock] + self._shown[clocks[others], chosen[others]].sum(axis=0))
            ends.append(chosen)
        chosen = max(ends, key=lambda each: gains(self._shown[clocks, each].sum(axis=0)).item())
        jump = np.zeros(self._estimator.problem.shape)
        jump[self._movable] = self._trials[chosen]
        return jump.ravel()

    def uphill(self, score: Array, fisher: Array) -> Array:
        """Return the first-order step (P,) of the phases and delays alone.

        It falls short, but its direction holds also where fitted sources have taken up a part of the delay.
        """
        problem, directions = self._estimator.problem, self._estimator.directions
        design = problem.to_templates() @ directions
        step = directions @ invert(design.T @ fisher @ design).matrix @ design.T @ score
        return step * np.tile(np.array(problem.family.kinds) != "gain", problem.shape[0])
