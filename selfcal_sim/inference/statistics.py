"""The two statistics that detect an error: first in plain NumPy, then as running sums for a whole bank.

Equations are numbered as in Schutz & Sathyaprakash, arXiv:2009.10212. Each event gives a template p the output
p.b, of variance p.G.p. Without an error, both statistics are standard normal.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from selfcal_sim.base.arrays import Array, PerEvent
from selfcal_sim.base.compiled import compiled
from selfcal_sim.inference.bank import Bank, best_match, standardise
from selfcal_sim.likelihood.summaries import Summaries

_SILENT = 1e-12  # a template's variance, against its event's scale, below which the event cannot see it


def equal_weight_statistic(outputs: Array, variances: Array) -> float:
    """Return the paper's statistic of events' outputs and variances (E,): Eqs. (21) and (22)."""
    return float(np.sum(outputs / np.sqrt(variances)) / np.sqrt(len(outputs)))


def optimal_statistic(outputs: Array, variances: Array) -> float:
    """Return the root of twice ln L of all events, Eq. (27), at its maximum over the error's size.

    It gives a loud event more weight, and so sees an error more clearly:

    >>> variances = np.array([1.0, 49.0])
    >>> outputs = 0.5 * variances  # an error of 0.5 times the template, without noise
    >>> print(f"{optimal_statistic(outputs, variances):.2f} {equal_weight_statistic(outputs, variances):.2f}")
    3.54 2.83
    """
    return float(outputs.sum() / np.sqrt(variances.sum()))


def _inverse_root(variance: Array, scale: Array) -> Array:
    seen = variance > _SILENT * scale
    return seen / np.sqrt(np.where(seen, variance, 1))


def _quadratic_terms(directions: Array) -> Array:
    """Return what multiplies each element in the upper triangle of G (r (r + 1) / 2, T) to give p.G.p."""
    rows, columns = np.triu_indices(directions.shape[1])
    axes = np.ascontiguousarray(directions.T)
    return axes[rows] * axes[columns] * np.where(rows == columns, 1.0, 2.0)[:, None]


@lru_cache(maxsize=1)
def _terms_of(bank: Bank) -> Array:
    assert bank.directions is not None
    return _quadratic_terms(bank.directions)


def _variances(fishers: Array, terms: Array) -> Array:
    rows, columns = np.triu_indices(fishers.shape[1])
    return fishers[:, rows, columns] @ terms


@compiled
def _invert_roots(variances: Array, floors: Array) -> int:
    """Turn variances (E, T) into 1 / sigma, or zero up to their event's floor (E,). Return the number of zeros."""
    silent = 0
    for e in range(variances.shape[0]):
        for t in range(variances.shape[1]):
            seen = variances[e, t] > floors[e]
            variances[e, t] = 1 / np.sqrt(variances[e, t]) if seen else 0.0
            silent += not seen
    return silent


def _inverse_sigmas(fishers: Array, terms: Array) -> tuple[Array, int]:
    weights = np.ascontiguousarray(_variances(fishers, terms))
    return weights, _invert_roots(weights, _SILENT * np.einsum("eii->e", fishers))


def inverse_sigmas(fishers: Array, directions: Array) -> Array:
    """Return 1 / sqrt(p.G.p) (E, T): what turns an event's output into its SNR; zero where it has none."""
    return _inverse_sigmas(fishers, _quadratic_terms(directions))[0]


class EventWeights:
    """The weights of some events (E) in the equal-weight statistics, and their terms in the variances.

    Where there is no bank, each event gets one weight for all directions: 1 / sqrt(trace G).
    """

    def __init__(self, bank: Bank, events: Summaries) -> None:
        self.bank, self.fisher, self.probe = bank, np.ascontiguousarray(events.fisher), events.probed
        is_exact = np.array_equal(events.fisher, events.fisher_upper_bound)
        whitened = bank.whiten(events.fisher)
        weighing = whitened if is_exact else bank.whiten(events.fisher_upper_bound)
        scale = np.einsum("eii->e", events.fisher_upper_bound) + self.probe.fisher_upper_bound
        self.of_probe = _inverse_root(self.probe.fisher_upper_bound, 1e-8 * scale)
        if bank.directions is None:
            self.whole = _inverse_root(np.einsum("eii->e", weighing), np.zeros(1))
            self.variances = (whitened * self.whole[:, None, None] ** 2).reshape(len(events), -1)
            return
        weights, silent = _inverse_sigmas(weighing, _terms_of(bank))
        self._weights = weights.astype(np.float32)
        if not is_exact:
            self.variances = weights**2 * _variances(whitened, _terms_of(bank))
        else:  # one column stands for all templates if every event sees them all
            self.variances = 1.0 * (weights > 0) if silent else np.ones((len(events), 1))

    def bank_sums(self, counts: Array, scores: Array) -> tuple[Array, Array]:
        """Return `Tally.bank_outputs` and `Tally.bank_variances` for the arguments of `Tally.of`."""
        variances = counts @ self.variances
        if self.bank.directions is None:
            return self.whole @ scores @ self.bank.axes, variances
        # Summing over the events first leaves one product with the templates, not one for each event.
        whitened = (self.bank.axes.T @ scores.swapaxes(1, 2)).astype(np.float32)
        summed = (whitened.reshape(-1, len(self.fisher)) @ self._weights).reshape(*whitened.shape[:2], -1)
        snrs = np.einsum("srt,rt->st", summed, self.bank.directions.T.astype(np.float32, order="C")).astype(float)
        return snrs, np.broadcast_to(variances, snrs.shape)


class Statistics(NamedTuple):
    """Detection statistics (S,) of S sets of events, in standard deviations.

    `optimal` and `equal` are the probe's, and `*_expected` their means if the probe is the true error.
    `*_loudest` are the maxima over the bank, and `continuous` the optimal maximum over all directions.
    """

    optimal: Array
    optimal_expected: Array
    optimal_loudest: Array
    equal: Array
    equal_expected: Array
    equal_loudest: Array
    continuous: Array


@dataclass(frozen=True, eq=False)
class Tally(PerEvent):
    """Sums over S sets of events. Tallies of different events add."""

    score: Array  # (S, n)
    fisher: Array  # (S, n, n)
    probe_score: Array  # (S,), as are the next five
    probe_fisher: Array
    probe_response: Array  # the score's mean if the probe is the true error
    equal_score: Array  # the same three, with each event divided by its standard deviation
    equal_fisher: Array
    equal_response: Array
    bank_outputs: Array  # (S, T), or (S, r) without a bank
    bank_variances: Array  # (S, T), or (S, r^2)

    @classmethod
    def of(cls, weights: EventWeights, counts: Array, scores: Array, probe_scores: Array) -> Self:
        """Sum events that occur `counts` (S, E) times, with scores (S, E, n) and (S, E) summed over occurrences."""
        probe, ones, equal = weights.probe, np.ones(counts.shape[1]), weights.of_probe
        return cls(
            ones @ scores,  # several times quicker than a sum along this axis
            np.tensordot(counts, weights.fisher, 1),
            probe_scores @ ones,
            counts @ probe.fisher,
            counts @ probe.response,
            probe_scores @ equal,
            counts @ (probe.fisher * equal**2),
            counts @ (probe.response * equal),
            *weights.bank_sums(counts, scores),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))

    def accumulated(self, steps: int) -> Self:
        """Turn each run of `steps` consecutive sets into its running sums."""
        parts = (
            part.reshape(-1, steps, *part.shape[1:]).cumsum(axis=1).reshape(part.shape) for part in vars(self).values()
        )
        return type(self)(*parts)

    def statistics(self, bank: Bank) -> Statistics:
        """Evaluate both statistics. The optimal bank is laid out in the metric of each set's own events."""
        standard = standardise(self.score @ bank.axes, bank.whiten(self.fisher))
        continuous = np.linalg.norm(standard, axis=1)
        if bank.directions is None:
            variances = self.bank_variances.reshape(-1, bank.dimensions, bank.dimensions)
            loudest, equal_loudest = (
                continuous,
                np.linalg.norm(standardise(self.bank_outputs, variances), axis=1),
            )
        else:
            loudest = best_match(bank.directions, standard)
            equal_loudest = np.abs(self.bank_outputs * _inverse_root(self.bank_variances, np.zeros(1))).max(axis=1)
        optimal, equal = (_inverse_root(part, np.zeros(1)) for part in (self.probe_fisher, self.equal_fisher))
        return Statistics(
            optimal=self.probe_score * optimal,
            optimal_expected=self.probe_response * optimal,
            optimal_loudest=loudest,
            equal=self.equal_score * equal,
            equal_expected=self.equal_response * equal,
            equal_loudest=equal_loudest,
            continuous=continuous,
        )
