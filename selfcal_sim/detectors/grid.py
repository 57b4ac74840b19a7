"""Frequency bins, and the noise weights that turn an inner product into a sum over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import NoiseCurve

_INSPIRAL_SLOPE = -7 / 3


@dataclass(frozen=True, eq=False)
class Grid:
    """Bin centres (K,) in Hz, and `whitening` (D, K), the root of 4 df / S summed over each bin.

    A signal at the bin centres, times `whitening`, has a squared norm of SNR^2. In these units the real
    and imaginary parts of the noise are standard normal.
    """

    frequencies: Array
    whitening: Array


def log_edges(band: tuple[float, float], step: float) -> Array:
    """Return the edges in Hz of bins that are at most `step` wide in ln f."""
    return np.geomspace(*band, max(int(np.ceil(np.log(band[1] / band[0]) / step)), 32) + 1)


def timing_edges(band: tuple[float, float], step: float) -> Array:
    """Return edges like `log_edges`, but with bins of 6 Hz at most where most of the signal is.

    Wider bins would repeat a signal within the range of arrival times that a fit must search.
    """
    edges = [band[0]]
    step = min(step, np.log(band[1] / band[0]) / 32)
    while edges[-1] < band[1]:
        edges.append(edges[-1] + min(step * edges[-1], max(6.0, 0.5 * step * edges[-1])))
    overshoot = np.log(band[1] / band[0]) / np.log(edges[-1] / band[0])
    return band[0] * (np.array(edges) / band[0]) ** overshoot


def make_grid(curves: Sequence[NoiseCurve], edges: Array) -> Grid:
    """Average 1 / S over each bin, so that lines count, with the weight of an inspiral's spectrum."""
    centres = np.sqrt(edges[1:] * edges[:-1])
    whitening = []
    for curve in curves:
        rows = curve.frequencies[(curve.frequencies > edges[0]) & (curve.frequencies < edges[-1])]
        fine = np.unique(np.concatenate([edges, rows, np.geomspace(edges[0], edges[-1], 20_000)[1:-1]]))
        curve.inverse_psd(edges[[0, -1]])  # refuses a band that the curve does not cover
        middles = 0.5 * (fine[1:] + fine[:-1])
        pieces = curve.inverse_psd(middles) * middles**_INSPIRAL_SLOPE * np.diff(fine)
        per_bin = np.add.reduceat(pieces, np.searchsorted(fine, edges[:-1]))
        whitening.append(np.sqrt(4 * per_bin / centres**_INSPIRAL_SLOPE))
    return Grid(centres, np.array(whitening))
