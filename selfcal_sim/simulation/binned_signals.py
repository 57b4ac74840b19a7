"""Signals with higher modes or precession, as the coarse bins of a fit hold them.

An analysis turns its data by the dominant mode's phase before it averages them over a bin. What beats quickly against
that mode averages away, and could not have passed for a smooth error either. A signal's values at the bins' centres
would keep it, as false noise.
"""

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.waveforms import DOMINANT_MODE, polarisations

# Points in a bin, and the SNRs at which the next number takes over. The false noise that is left grows as
# SNR^2 / points, and these hold it to a few percent of the real noise's variance. Odd numbers include the centre.
_POINTS = np.array([3, 9, 27, 81])
_UP_TO_SNR = np.array([25.0, 50.0, 100.0])


def _points_in_bins(centres: Array, count: int) -> Array:
    """Return `count` rising frequencies about each centre (K count,), even in ln f between neighbours."""
    logs = np.log(centres)
    padded = np.concatenate([[2 * logs[0] - logs[1]], logs, [2 * logs[-1] - logs[-2]]])
    places = 1 + (np.arange(count * len(centres)) - count // 2) / count
    return np.exp(np.interp(places, np.arange(len(padded)), padded))


def binned_waves(sources: Array, snrs: Array, centres: Array, approximant: str) -> Array:
    """Return h+ and hx (E, 2, K) on bins with `centres` in Hz, for SOURCE records of these network `snrs` (E,)."""
    if approximant in DOMINANT_MODE:
        return polarisations(sources, centres, approximant)
    waves, counts = np.empty((len(sources), 2, len(centres)), complex), _POINTS[np.searchsorted(_UP_TO_SNR, snrs)]
    for count in np.unique(counts):
        rows, fine = counts == count, _points_in_bins(centres, count)
        dominant = polarisations(sources[rows], fine, DOMINANT_MODE[0])[:, :1]
        turn = np.divide(dominant, np.abs(dominant), out=np.ones_like(dominant), where=np.abs(dominant) > 0)
        slow = polarisations(sources[rows], fine, approximant) * turn.conj()
        waves[rows] = slow.reshape(-1, 2, len(centres), count).mean(axis=3) * turn[..., count // 2 :: count]
    return waves
