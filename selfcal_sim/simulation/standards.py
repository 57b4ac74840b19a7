"""Sources that are measured twice: first with a trusted calibration, then with the one in question."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from selfcal_sim.analysis.standards import Sightings
from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Number, Settings


class Loudness(Settings):
    """SNRs that all equal `snr`; or, given a `slope` k, that lie above it with N(> SNR) ~ SNR^-k."""

    snr: Annotated[Number, Field(ge=3, le=limits.SNR)]
    slope: Annotated[Number, Field(ge=1, le=10)] | None = None

    def at_quantiles(self, louder: Array) -> Array:
        """Return the SNRs that shares `louder` of the sources pass."""
        return np.minimum(self.snr * louder ** (-1 / self.slope if self.slope else 0), limits.SNR)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return random SNRs (count,)."""
        return self.at_quantiles(1 - rng.random(count))


class Standards(NamedTuple):
    """The truth about E sources: complex `amplitudes` (E, A), and the `factors` 1 + c (E, D) when seen again.

    `first_roots` (E, A, A) and `roots` (E, D, A, A) are factors of the covariance and the metrics of `Sightings`.
    """

    amplitudes: Array
    factors: Array
    first_roots: Array
    roots: Array


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def sight(standards: Standards, rng: np.random.Generator, first_gain: float = 0.0) -> Sightings:
    """Draw both measurements. `first_gain` is an error of the calibration that was trusted."""
    amplitudes, factors, first_roots, roots = standards
    covariance, metrics = (root @ root.conj().swapaxes(-1, -2) for root in (first_roots, roots))
    first = (1 + first_gain) * amplitudes + np.einsum("eab,eb->ea", first_roots, _noise(amplitudes.shape, rng))
    signal = factors[..., None] * np.einsum("edab,eb->eda", metrics, amplitudes)
    return Sightings(first, covariance, signal + np.einsum("edab,edb->eda", roots, _noise(signal.shape, rng)), metrics)
