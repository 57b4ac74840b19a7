"""The one pipeline from events to a calibration, for simulated and recorded events alike.

The events' scores and Fisher matrices are summed, and the errors estimated. Where sources are fitted, the data are then
corrected and the sources fitted again, until the estimate settles: the iteration that the source paper proposes.
Any events are corrected and summed up again if a clock is far off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.priors import Prior
from selfcal_sim.inference.clocks import ClockSearch
from selfcal_sim.inference.estimator import Anchor, Estimator
from selfcal_sim.inference.problem import Problem
from selfcal_sim.inference.quantities import Quantities, Values
from selfcal_sim.likelihood.summaries import Correction, EventLikelihood, Summaries, Transfer
from selfcal_sim.strain.fit_check import ChiSquared


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found.

    `first` are the summaries of the uncorrected data. `score` (n,) and `fisher` (n, n) are the sums of the last pass,
    whose data were corrected by the parameters `applied` (P,), and in which the events that had `failed` (E,) took no
    part. `estimates` (passes, P) are those of each pass, without the anchors. Parameters are in full scales.
    """

    problem: Problem
    prior: Prior | None
    anchors: Sequence[Anchor]
    transfer: Transfer
    first: Summaries
    score: Array
    fisher: Array
    applied: Array
    failed: Array
    estimates: Array
    settled: bool

    @property
    def passes(self) -> int:
        """The number of times that the events were summed up."""
        return len(self.estimates)

    def without_events(self) -> Self:
        """Return what the prior and the anchors alone say."""
        return replace(self, score=0 * self.score, fisher=0 * self.fisher, applied=0 * self.applied)

    def quantities(self, frequencies: Array) -> Quantities:
        """Return what is reported: the parameters, and each detector's gain and phase at `frequencies` in Hz."""
        return Quantities(Estimator(self.problem, self.transfer, self.prior, self.anchors), frequencies)

    def values(self, frequencies: Array, readings: Array | None = None) -> Values:
        """Return the estimates (1, Q) of the `quantities`, given what the anchors read (A,)."""
        quantities, read = self.quantities(frequencies), np.array([readings]) if self.anchors else None
        return quantities.of(quantities.estimator.solve(self.score[None], self.fisher[None], read, self.applied[None]))


class _Progress:
    """Follows the steps of an iteration, and tells how far its estimate may still be from where it would end."""

    def __init__(self, parameters: int) -> None:
        self._noise = np.sqrt(tuning.SAMPLING_NOISE * parameters)
        self._previous: Array | None = None
        self._systematic = np.inf

    def remainder(self, step: Array, fisher: Array) -> float:
        """Take note of a step (n,) with the information `fisher` (n, n). Return the bound in standard errors.

        A step's length in that metric is the most that any combination of parameters moves, over its own error.
        """
        length, contraction = np.sqrt(max(float(step @ fisher @ step), 0)), tuning.CONTRACTION
        if self._previous is not None:
            repeated = step @ fisher @ self._previous / max(self._previous @ fisher @ self._previous, 1e-100)
            contraction = max(contraction, repeated)
        # With many parameters the noise alone makes a long step. It is no sign of a remainder, which shrinks steadily.
        self._systematic = min(length, contraction * self._systematic) if length < self._noise else length
        self._previous = step
        return float(self._systematic * contraction / (1 - contraction)) if contraction < 1 else np.inf


def _summaries(events: Sequence[EventLikelihood], correction: Correction | None) -> Summaries:
    return Summaries.join([each.summaries(correction) for each in events])


def _misfit(summaries: Summaries) -> tuple[int, float]:
    """Rank a correction: by the events that can no longer be fitted, then by the chi-squared that is left."""
    return int(summaries.failed.sum()), ChiSquared.of(*summaries.likelihood()).value


def calibrate(
    events: Sequence[EventLikelihood],
    problem: Problem,
    prior: Prior | None = None,
    anchors: Sequence[Anchor] = (),
    *,
    most_passes: int | None = None,
    remainder: float = tuning.REMAINDER,
) -> Calibration:
    """Estimate a problem's errors from events, until the estimate is within `remainder` standard errors of its end.

    `most_passes` is by default what the events' treatments ask for, or more if a clock turns out to be far off.
    """
    limit = most_passes or max(each.treatment.most_passes for each in events)
    summaries = first = _summaries(events, None)
    transfer = Transfer.total(each.transfer() for each in events)
    # A few best fits are all but blind to some errors that their posteriors see. The identity keeps a curve's
    # coefficients within full scale there.
    transfer = transfer._replace(fisher=transfer.fisher + np.eye(len(transfer.fisher)))
    estimator = Estimator(problem, transfer, prior)
    applied, estimates, progress = np.zeros(len(problem.scales)), [], _Progress(estimator.directions.shape[1])
    clocks = ClockSearch(estimator)
    while True:
        score, fisher = summaries.likelihood()
        estimate = estimator.solve(score[None], fisher[None], applied=applied[None])
        estimates.append(estimate.values[0])
        corrections = [] if np.isnan(estimate.values).any() else [estimate.shrunk[0]]
        if clocks.in_doubt(estimate, applied[None], score[None], fisher[None])[0]:
            limit, settled = most_passes or 2 * tuning.MOST_PASSES, False
            corrections += [applied + clocks.jump(score, fisher), applied + clocks.uphill(score, fisher)]
        else:
            step = problem.to_templates() @ (estimate.shrunk[0] - applied)
            settled = bool(corrections) and progress.remainder(step, fisher) < remainder
        if settled or not corrections or len(estimates) >= limit:
            last = score, fisher, applied, summaries.failed
            return Calibration(problem, prior, anchors, transfer, first, *last, np.array(estimates), settled)
        tried = [(each, _summaries(events, partial(estimator.factors, each))) for each in corrections]
        applied, summaries = min(tried, key=lambda pair: _misfit(pair[1])) if len(tried) > 1 else tried[0]
