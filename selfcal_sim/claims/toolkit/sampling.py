"""Means, ratios and other functions of samples, each with its Monte Carlo error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from selfcal_sim.base.arrays import Array

_BATCHES = 10
GROUPS = 16  # member i of a sample is in group i mod GROUPS


class Value(NamedTuple):
    """A result and its Monte Carlo error."""

    value: float
    error: float

    def times(self, factor: float) -> "Value":
        """Return the result in another unit."""
        return Value(self.value * factor, self.error * abs(factor))

    def over(self, other: "Value") -> "Value":
        """Return the ratio to an independent result. The error is too large for results that rise together."""
        if not other.value or math.isinf(self.value):
            return Value(math.inf, math.nan)
        if math.isinf(other.value):
            return Value(0.0, 0.0)
        ratio = self.value / other.value
        return Value(ratio, math.hypot(self.error, ratio * other.error) / abs(other.value))


def mean_of(sample: ArrayLike) -> Value:
    """Return the mean of independent values."""
    values = np.asarray(sample, float)
    return Value(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))))


def ratio_of(top: ArrayLike, bottom: ArrayLike) -> Value:
    """Return the ratio of the means of paired values."""
    above, below = np.asarray(top, float), np.asarray(bottom, float)
    ratio = float(above.mean() / below.mean())
    return Value(ratio, mean_of((above - ratio * below) / below.mean()).error)


def rms_of(sample: ArrayLike) -> Value:
    """Return the root mean square of independent values."""
    mean, error = mean_of(np.square(sample))
    return Value(math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else 0.0)


def largest_of(sample: ArrayLike) -> Value:
    """Return the largest of independent values. Its error is the scatter of the largest among some batches."""
    values = np.asarray(sample, float)
    peaks = [batch.max() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return Value(float(values.max()), float(np.std(peaks, ddof=1)))


def columns(name: str, result: Value) -> dict[str, float]:
    """Return a result as a table's cells `name` and `name_error`."""
    return {name: result.value, f"{name}_error": result.error}


def jackknife(statistic: Callable[[Array], ArrayLike], size: int) -> tuple[Array, Array]:
    """Return a `statistic` of the weights (size,) of a sample's members, when all are 1, and its standard error."""
    count = min(GROUPS, size)
    groups = np.arange(size) % count
    partial = np.array([statistic((groups != group) * count / (count - 1)) for group in range(count)], float)
    return np.asarray(statistic(np.ones(size)), float), np.sqrt((count - 1) * partial.var(axis=0))
