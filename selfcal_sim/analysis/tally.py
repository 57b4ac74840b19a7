"""Running sums over events, and the detection statistics that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from selfcal_sim.analysis.bank import Bank, best_match, standardise
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled

_SILENT = 1e-12  # a template's variance, against its event's scale, below which the event cannot see it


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


def _variances(grams: Array, terms: Array) -> Array:
    rows, columns = np.triu_indices(grams.shape[1])
    return grams[:, rows, columns] @ terms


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


def _inverse_sigmas(grams: Array, terms: Array) -> tuple[Array, int]:
    weights = np.ascontiguousarray(_variances(grams, terms))
    return weights, _invert_roots(weights, _SILENT * np.einsum("eii->e", grams))


def inverse_sigmas(grams: Array, directions: Array) -> Array:
    """Return 1 / sqrt(p.G.p) (E, T): what turns an event's output into its SNR; zero where it has none."""
    return _inverse_sigmas(grams, _quadratic_terms(directions))[0]


class EventWeights:
    """The weights of some events (E) in the equal-weight statistics, and their terms in the variances.

    Where there is no bank, each event gets one weight for all directions: 1 / sqrt(trace G).
    """

    def __init__(self, bank: Bank, gram: Array, weighting: Array | None = None, response: Array | None = None) -> None:
        self.bank, self.gram = bank, gram
        self.probe_mean = (gram if response is None else response)[:, -1, -1]
        positive = gram if weighting is None else weighting
        whitened = bank.whiten(gram[:, :-1, :-1])
        weighing = whitened if weighting is None else bank.whiten(weighting[:, :-1, :-1])
        self.probe = _inverse_root(positive[:, -1, -1], 1e-8 * np.einsum("eii->e", positive))
        if bank.directions is None:
            self.whole = _inverse_root(np.einsum("eii->e", weighing), np.zeros(1))
            self.variances = (whitened * self.whole[:, None, None] ** 2).reshape(len(gram), -1)
            return
        weights, silent = _inverse_sigmas(weighing, _terms_of(bank))
        self._weights = weights.astype(np.float32)
        if weighting is not None:
            self.variances = weights**2 * _variances(whitened, _terms_of(bank))
        else:  # one column stands for all templates if every event sees them all
            self.variances = 1.0 * (weights > 0) if silent else np.ones((len(gram), 1))

    def bank_sums(self, counts: Array, outputs: Array) -> tuple[Array, Array]:
        """Return `Tally.bank_outputs` and `Tally.bank_variances` for the arguments of `Tally.of`."""
        variances = counts @ self.variances
        if self.bank.directions is None:
            return (self.whole @ outputs)[:, :-1] @ self.bank.axes, variances
        # Summing over the events first leaves one product with the templates, not one for each event.
        whitened = (self.bank.axes.T @ outputs[..., :-1].swapaxes(1, 2)).astype(np.float32)
        summed = (whitened.reshape(-1, len(self.gram)) @ self._weights).reshape(*whitened.shape[:2], -1)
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
class Tally:
    """Sums over S sets of events. Tallies of different events add."""

    outputs: Array  # (S, n + 1)
    gram: Array  # (S, n + 1, n + 1)
    probe: Array  # (S, 4): the equal-weight sum, its mean for a true probe, its variance, and the plain sum's mean
    bank_outputs: Array  # (S, T), or (S, r) without a bank
    bank_variances: Array  # (S, T), or (S, r^2)

    @classmethod
    def of(cls, weights: EventWeights, counts: Array, outputs: Array) -> Self:
        """Sum events that occur `counts` (S, E) times, with `outputs` (S, E, n + 1) summed over occurrences."""
        terms = weights.probe_mean * weights.probe, weights.gram[:, -1, -1] * weights.probe**2, weights.probe_mean
        probe = [outputs[..., -1] @ weights.probe, *(counts @ term for term in terms)]
        return cls(
            np.ones(counts.shape[1]) @ outputs,  # several times quicker than a sum along this axis
            np.tensordot(counts, weights.gram, 1),
            np.column_stack(probe),
            *weights.bank_sums(counts, outputs),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put tallies' sets end to end."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def accumulated(self, steps: int) -> Self:
        """Turn each run of `steps` consecutive sets into its running sums."""
        parts = (
            part.reshape(-1, steps, *part.shape[1:]).cumsum(axis=1).reshape(part.shape) for part in vars(self).values()
        )
        return type(self)(*parts)

    def statistics(self, bank: Bank) -> Statistics:
        """Evaluate both statistics. The optimal bank is laid out in the metric of each set's own events."""
        standard = standardise(self.outputs[:, :-1] @ bank.axes, bank.whiten(self.gram[:, :-1, :-1]))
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
        variance = self.gram[:, -1, -1]
        optimal, equal = (_inverse_root(part, np.zeros(1)) for part in (variance, self.probe[:, 2]))
        return Statistics(
            self.outputs[:, -1] * optimal,
            self.probe[:, 3] * optimal,
            loudest,
            self.probe[:, 0] * equal,
            self.probe[:, 1] * equal,
            equal_loudest,
            continuous,
        )
