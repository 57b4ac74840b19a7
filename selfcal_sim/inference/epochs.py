"""The search for a change of calibration within an epoch, from the summed b and G of its stretches of time.

At each boundary between stretches, the errors that the earlier events give are compared with those of the later
ones. A steady error within the fitted family drops out.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.inference.bank import standardise
from selfcal_sim.inference.thresholds import continuous_threshold

_DRAWS = 4000


class Change(NamedTuple):
    """The loudest split: its `statistic`, the number of stretches `before` it, and the `step` (r,) across it."""

    statistic: float
    before: int
    step: Array


def split_contrasts(scores: Array, fishers: Array) -> Array:
    """Return the difference (..., S - 1, r) across each split, given b (..., S, r) and G (S, r, r) by stretch.

    Without a change each is standard normal. Its squared length is twice the log-likelihood ratio for a step there.
    """
    summed, information = scores.cumsum(axis=-2), fishers.cumsum(axis=0)
    before = information[:-1]
    share = before @ invert(information[-1]).matrix
    excess = (share @ summed[..., -1:, :, None])[..., 0] - summed[..., :-1, :]
    return standardise(excess, before - share @ before)


def find_change(scores: Array, fishers: Array) -> Change:
    """Return the likeliest step in one epoch's b (S, r) and G (S, r, r)."""
    lengths = np.linalg.norm(split_contrasts(scores, fishers), axis=-1)
    split = int(lengths.argmax()) + 1
    early, late = (
        invert(fishers[part].sum(axis=0)).matrix @ scores[part].sum(axis=0)
        for part in (slice(split), slice(split, None))
    )
    return Change(float(lengths.max()), split, late - early)


def change_threshold(shares: Array, dimensions: int, false_alarm: float) -> float:
    """Return the threshold on the loudest split, for stretches with positive `shares` (S,) of the information.

    The contrasts are a standardised Brownian bridge in r `dimensions`. It is drawn on condition that one split
    passes, and counted by how many do, as in `equal_weight_threshold`.
    """
    elapsed = np.cumsum(shares)[:-1] / np.sum(shares)
    clock = 0.5 * np.log(elapsed / (1 - elapsed))
    correlations = np.exp(-np.abs(clock[:, None] - clock))
    rng, splits = np.random.default_rng(0), len(clock)
    fields = np.linalg.cholesky(correlations) @ rng.standard_normal((_DRAWS, splits, dimensions))
    chosen, quantiles = np.arange(_DRAWS) % splits, 1 - rng.random(_DRAWS)
    own, shrinkage_jacobian = fields[np.arange(_DRAWS), chosen], correlations[chosen]
    fields -= shrinkage_jacobian[..., None] * own[:, None]
    # Every direction of the passing contrast is alike, so it is put along the first axis.
    along, across = fields[..., 0], np.sum(fields[..., 1:] ** 2, axis=-1)

    def excess(level: float) -> float:
        single = chdtrc(dimensions, level**2)
        forced = np.sqrt(chdtri(dimensions, quantiles * single))
        passing = np.count_nonzero((along + shrinkage_jacobian * forced[:, None]) ** 2 + across > level**2, axis=1)
        return float(np.log(splits * single * np.mean(1 / np.maximum(passing, 1)) / false_alarm))

    lowest, highest = (continuous_threshold(dimensions, false_alarm / trials) for trials in (1, splits))
    return brentq(excess, lowest - 0.1, highest + 0.1, xtol=1e-3)
