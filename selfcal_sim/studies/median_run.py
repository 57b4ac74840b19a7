"""The median observing run: the count of events at which half of all runs gather some information.

Runs are drawn at the counts of a ladder. Where the information is nearly a sum over events, the exact law of that sum
takes the runs' own noise out again, and says how each event of the sample sways the answer.
"""

from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array

LADDER = 4 ** np.arange(8)  # event counts at which runs are drawn
ENDLESS = 1e7  # a count at which a run has the mean information
_COUNTS = np.append(LADDER, ENDLESS)
_RUNS = 400, 400, 400, 400, 400, 200, 50, 25  # long runs scatter little
_HOPELESS = 1e15
_TICKETS = 2**18  # shared out by weight; to draw a ticket is much quicker than to search the weights
_SHORT = 16  # events in a run, up to which it is quicker to add them than to count their uses
_STEPS = 8192  # of the grid on which a sum's law is worked out
_DAMPING = 6.0  # e-folds across that grid, so that a sum beyond it does not wrap round


class Count(NamedTuple):
    """A number of `events`, not rounded, and each sampled event's `influence` (E,) on its logarithm.

    The influences add up to zero, and their squares to the variance that the finite sample leaves.
    """

    events: float
    influence: Array

    @property
    def error(self) -> float:
        """The standard error of `events`; NaN if they are out of reach."""
        return float(self.events * np.linalg.norm(self.influence)) if np.isfinite(self.events) else np.nan


def median_of_sum(values: Array, chances: Array, count: int) -> tuple[float, Array]:
    """Return the median of a sum of `count` draws from `values` (E,), none negative, which have these `chances`.

    Also return how much its logarithm grows (E,) for each unit of chance that a value takes from all the others.
    """
    top = 2.5 * count * float(chances @ values)  # no median exceeds twice the mean
    damping = np.exp(-_DAMPING / _STEPS * np.arange(_STEPS))
    for _ in range(4):
        step = top / _STEPS
        places = np.minimum(values / step, _STEPS)  # each is shared between two points, which keeps the mean
        lower, beyond = places.astype(int), places % 1
        single = sum(
            np.bincount(lower + up, chances * share, _STEPS + 2) for up, share in enumerate((1 - beyond, beyond))
        )
        spectrum = np.fft.rfft(np.asarray(single)[:_STEPS] * damping, 2 * _STEPS)
        others = spectrum ** (count - 1)
        below, others_below = (np.cumsum(np.fft.irfft(law)[:_STEPS] / damping) for law in (others * spectrum, others))
        ends = (np.arange(_STEPS) + 0.5) * step
        low, median, high = np.interp([0.45, 0.5, 0.55], np.maximum.accumulate(below), ends)
        if high > top / 30:
            break
        top = 4 * float(high)  # a few events hold the mean, so look closer
    still_below = np.interp(median - values, ends, others_below, left=0)
    return float(median), count * (chances @ still_below - still_below) * (high - low) / 0.1 / median


def middle(values: Array) -> Array:
    """Return the median (...) of the runs' information (runs, ...), as the mean of the middle two fifths.

    That has less noise, and above all it follows the same of a similar quantity more closely.
    """
    ranked, cut = np.sort(values, axis=0), int(0.3 * len(values))
    return ranked[cut : len(ranked) - cut].mean(axis=0) * (ranked[len(ranked) // 2] > 0)


def _on_ladder(count: float, values: Array) -> float:
    """Interpolate positive values (rungs + 1,) as a power law in the count."""
    return float(np.exp(np.interp(np.log(count), np.log(_COUNTS), np.log(np.maximum(values, 1e-300)))))


def _count_on_ladder(goal: float, information: Array) -> tuple[float, float]:
    """Return where the median information (rungs + 1,) meets `goal`, and its slope there against the count in logs.

    The slope is zero where the rung below has no information, or where there is no such rung.
    """
    reached = np.flatnonzero(information >= goal)
    if not len(reached):
        per_event = information[-1] / ENDLESS
        return float(goal / per_event) if per_event > goal / _HOPELESS else np.inf, 0.0
    upper = reached[0]
    if upper == 0 or information[upper - 1] <= 0:
        return float(_COUNTS[upper]), 0.0
    slope = np.log(information[upper] / information[upper - 1]) / np.log(_COUNTS[upper] / _COUNTS[upper - 1])
    return float(_COUNTS[upper] * (goal / information[upper]) ** (1 / slope)), float(slope)


class Runs:
    """Observing runs at each rung of the ladder, whose events are drawn from a sample with `weights` (E,)."""

    def __init__(self, weights: Array, rng: np.random.Generator) -> None:
        self.chances = weights / weights.sum()
        held = np.diff(np.floor(np.cumsum(self.chances) * _TICKETS + rng.random()), prepend=0).astype(int)
        tickets = np.repeat(np.arange(len(weights), dtype=np.int32), held)
        self._drawn = [
            tickets.take(rng.integers(len(tickets), size=size, dtype=np.int32))
            for size in zip(_RUNS, LADDER, strict=True)
        ]

    def _sums(self, drawn: Array, values: Array) -> Array:
        if values.ndim == 1 or drawn.shape[1] <= _SHORT:
            return values.take(drawn, axis=0).sum(axis=1)
        uses = np.array([np.bincount(run, minlength=len(values)) for run in drawn], float)
        return np.tensordot(uses, values, 1)

    def sums(self, values: Array) -> list[Array]:
        """Return the sums (runs, ...) of `values` (E, ...) at each rung of the ladder, then of one endless run."""
        return [
            *(self._sums(drawn, values) for drawn in self._drawn),
            ENDLESS * np.tensordot(self.chances[None], values, 1),
        ]

    def _sharpened(self, count: int, information: Array, shares: Array) -> tuple[float, Array]:
        """Return the median information of `count` events without the runs' noise, and the influences on it."""
        drawn = np.array([middle(sums) for sums in self.sums(shares)])
        exact, growth = median_of_sum(shares, self.chances, count)
        return exact * _on_ladder(count, information) / _on_ladder(count, drawn), self.chances * growth

    def _mean_influence(self, shares: Array) -> Array:
        mean = self.chances @ shares
        return self.chances * (shares / mean - 1) if mean > 0 else np.full(len(shares), np.nan)

    def _is_a_sum(self, count: float, shares: Array) -> bool:
        """Say whether `median_of_sum` applies: no share is negative, and the median run has one that is positive."""
        silent = self.chances @ (shares <= 1e-12 * shares.max())
        return count < ENDLESS and shares.min() >= -1e-6 * (self.chances @ shares) and silent ** (count / 4) < 0.4

    def count_for(self, goal: float, information: Array, shares: Array, *, additive: bool = True) -> Count:
        """Return the count at which the median `information` (rungs + 1,) meets `goal`.

        `shares` (E,) are the events' parts in the information, to first order. If `additive`, it follows their sum.
        """
        count, slope = _count_on_ladder(goal, information)
        if not (additive and slope and self._is_a_sum(count, shares)):
            return Count(count, -self._mean_influence(shares))
        reached, influence = self._sharpened(round(count), information, np.maximum(shares, 0))
        return Count(max(round(count) * (goal / reached) ** (1 / slope), 1.0), -influence / slope)

    def information_at(self, count: float, information: Array, shares: Array) -> tuple[float, Array]:
        """Return the median information of `count` events, and each event's influence (E,) on its logarithm.

        It is zero below one event, and until a run has enough events for any.
        """
        if count < 1 or information[np.searchsorted(_COUNTS, count, side="right") - 1] <= 0:
            return 0.0, np.zeros(len(shares))
        if not self._is_a_sum(count, shares):
            return _on_ladder(count, information) * max(count / ENDLESS, 1), self._mean_influence(shares)
        reached, influence = self._sharpened(round(count), information, np.maximum(shares, 0))
        return reached * count / round(count), influence
