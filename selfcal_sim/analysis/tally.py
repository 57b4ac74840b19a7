"""Running sums over events, and the detection statistics that follow from them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from selfcal_sim.analysis.bank import Bank, best_match, standardise
from selfcal_sim.base.arrays import Array

_SILENT = 1e-12  # a template's variance, against its event's scale, below which the event cannot see it


def _inverse_root(variance: Array, scale: Array) -> Array:
    seen = variance > _SILENT * scale
    return seen / np.sqrt(np.where(seen, variance, 1))


def template_variances(grams: Array, directions: Array) -> Array:
    """Return p.G.p (E, T) for matrices (E, r, r) and templates (T, r)."""
    outer = (directions[:, :, None] * directions[:, None]).reshape(len(directions), -1)
    return grams.reshape(len(grams), -1) @ outer.T


def inverse_sigmas(grams: Array, directions: Array) -> Array:
    """Return 1 / sqrt(p.G.p) (E, T): what turns an event's output into its SNR; zero where it has none."""
    return _inverse_root(template_variances(grams, directions), np.einsum("eii->e", grams)[:, None])


class EventWeights:
    """The weights of some events (E) in the equal-weight statistics, and their terms in the variances.

    Where there is no bank, each event gets one weight for all directions: 1 / sqrt(trace G).
    """

    def __init__(self, bank: Bank, gram: Array, weighting: Array | None = None) -> None:
        self.bank, self.gram = bank, gram
        positive = gram if weighting is None else weighting
        whitened, weighing = bank.whiten(gram[:, :-1, :-1]), bank.whiten(positive[:, :-1, :-1])
        self.probe = _inverse_root(positive[:, -1, -1], 1e-8 * np.einsum("eii->e", positive))
        if bank.directions is None:
            self.whole = _inverse_root(np.einsum("eii->e", weighing), np.zeros(1))
            self.variances = (whitened * self.whole[:, None, None] ** 2).reshape(len(gram), -1)
            return
        weights = inverse_sigmas(weighing, bank.directions)
        exact = weighting is None
        self.variances = 1.0 * (weights > 0) if exact else weights**2 * template_variances(whitened, bank.directions)
        self._filters = weights.astype(np.float32)[:, None] * bank.directions.T.astype(np.float32, order="C")

    def bank_outputs(self, outputs: Array) -> Array:
        """Return the sums over events of each template's SNR (S, T), for S sets of outputs (S, E, n + 1)."""
        whitened = outputs[..., :-1] @ self.bank.axes
        if self.bank.directions is None:
            return self.whole @ whitened
        return whitened.astype(np.float32).reshape(len(outputs), -1) @ self._filters.reshape(
            -1, len(self.bank.directions)
        )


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
    probe: Array  # (S, 3): the equal-weight sum, its mean for a true probe, and its variance
    bank_outputs: Array  # (S, T), or (S, r) without a bank
    bank_variances: Array  # (S, T), or (S, r^2)

    @classmethod
    def of(cls, weights: EventWeights, counts: Array, outputs: Array) -> Self:
        """Sum events that occur `counts` (S, E) times, with `outputs` (S, E, n + 1) summed over occurrences."""
        variance = weights.gram[:, -1, -1]
        probe = [
            outputs[..., -1] @ weights.probe,
            *((counts @ (variance * weights.probe**power)) for power in (1, 2)),
        ]
        return cls(
            outputs.sum(axis=1),
            np.tensordot(counts, weights.gram, 1),
            np.column_stack(probe),
            weights.bank_outputs(outputs).astype(float),
            counts @ weights.variances,
        )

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
            variance * optimal,
            loudest,
            self.probe[:, 0] * equal,
            self.probe[:, 1] * equal,
            equal_loudest,
            continuous,
        )
