"""Other signals as noise: what a Poisson stream of mergers adds to the variance of an event's filter.

By Campbell's theorem that is the rate times the squared output, integrated over the other merger's time. By
Parseval's the integral needs no phase of either waveform, so a coarse grid serves even for signals of hours.
"""

import numpy as np

from selfcal_sim.analysis.local_model import LocalModel
from selfcal_sim.analysis.null_space import null_part, signal_plane
from selfcal_sim.base.arrays import Array


def confusion_spectrum(others: LocalModel, rates: Array, frequencies: Array) -> Array:
    """Return the covariance (D, D, K) that signals with `rates` (E,) in Hz add to the whitened noise's identity."""
    recorded = others.signal * others.arrival(frequencies)
    return np.einsum("eak,ebk->abk", rates[:, None, None] * recorded, recorded.conj()) / (2 * np.gradient(frequencies))


def null_filters(local: LocalModel, probe: Array, frequencies: Array) -> Array:
    """Return the filters (E, D, K) for an error `probe` (D, K), as they apply to data that are not aligned."""
    return null_part(signal_plane(local.patterns), (probe * local.signal)[:, None])[:, 0] * local.arrival(frequencies)


def added_variance(filters: Array, spectrum: Array) -> Array:
    """Return what a `confusion_spectrum` adds to the variance (E,) of each filter's output."""
    return np.einsum("eak,eak->e", filters.conj(), np.einsum("abk,ebk->eak", spectrum, filters)).real
