"""Locating a source by the null stream alone: the directions in which nothing but noise is left."""

from scipy.special import chdtri

from selfcal_sim.analysis.local_model import LocalModel
from selfcal_sim.analysis.null_space import null_part, signal_plane
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import power


def null_energy(data: Array, directions: LocalModel, frequencies: Array) -> Array:
    """Return the energy (E, V) that whitened data (E or 1, V, D, K) leave in the null streams of E directions."""
    aligned = data * directions.arrival(frequencies).conj()[:, None]
    return power(null_part(signal_plane(directions.patterns), aligned)).sum(axis=-1)


def noise_ceiling(detectors: int, bins: int, confidence: float) -> float:
    """Return the null energy that Gaussian noise stays below with some `confidence`."""
    return float(chdtri(2 * (detectors - 2) * bins, 1 - confidence))
