"""Monte Carlo errors of any function of a sample, from leaving out one group of it at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from selfcal_sim.base.arrays import Array

GROUPS = 16  # member i of a sample is in group i mod GROUPS


def jackknife(statistic: Callable[[Array], ArrayLike], size: int) -> tuple[Array, Array]:
    """Return a `statistic` of the weights (size,) of a sample's members, when all are 1, and its standard error."""
    count = min(GROUPS, size)
    groups = np.arange(size) % count
    partial = np.array([statistic((groups != group) * count / (count - 1)) for group in range(count)], float)
    return np.asarray(statistic(np.ones(size)), float), np.sqrt((count - 1) * partial.var(axis=0))
