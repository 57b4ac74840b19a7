"""Gains from standards: sources whose amplitudes were measured before, by LISA or in an earlier epoch.

Both measurements are noisy. Dividing one by the other would bias a gain by the square of the first one's fractional
error, which is 1% at an SNR of 10. So the amplitudes are fitted to both, and b and G are those of the gains.
"""

from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.summaries import Summaries
from selfcal_sim.base.arrays import Array


class Sightings(NamedTuple):
    """Two measurements of E sources, each with A complex amplitudes a.

    The `first` (E, A) has a `covariance` (E, A, A) in its real and in its imaginary part, which may be zero. In the
    second, each of D detectors has the log-likelihood Re(a* y) - a* M a / 2, with the outputs y `filtered` (E, D, A)
    and the `metrics` M (E, D, A, A).
    """

    first: Array
    covariance: Array
    filtered: Array
    metrics: Array


def gain_summaries(seen: Sightings) -> Summaries:
    """Return b (E, D) and G (E, D, D) of the detectors' gains, against the calibration of the first measurement."""
    total = seen.metrics.sum(axis=1)
    joint = np.linalg.solve(np.eye(total.shape[-1]) + seen.covariance @ total, seen.covariance)
    surprise = seen.filtered.sum(axis=1) - np.einsum("eab,eb->ea", total, seen.first)
    best = seen.first + np.einsum("eab,eb->ea", joint, surprise)
    expected = np.einsum("edab,eb->eda", seen.metrics, best)
    outputs, powers = (np.einsum("ea,eda->ed", best.conj(), part).real for part in (seen.filtered, expected))
    mimicked = (expected.conj() @ joint @ expected.swapaxes(1, 2)).real
    return Summaries(outputs - powers, powers[:, None] * np.eye(powers.shape[1]) - mimicked)
