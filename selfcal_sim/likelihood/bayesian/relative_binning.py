"""One event's likelihood on about a hundred frequencies: relative binning, mode by mode.

A waveform that fits the data is a smooth multiple of a reference, for each order m of its modes. That ratio is
interpolated by cubic splines between a few nodes, so every sum over the dense data is done once, into weights at the
nodes (Zackay, Dai & Venumadhav, arXiv:1806.08792; Roulet et al., arXiv:2404.02435). A calibration error is one more
smooth factor.
"""

from typing import NamedTuple

import lal
import numpy as np
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.waveforms import PRECESSING, orders_of, polarisations
from selfcal_sim.strain.conditioning import Spectra, ramp
from selfcal_sim.strain.search import face_on

TIME_STEP = 1e-3  # s, between the arrival times at which the data's weights are kept
_TRACK_POINTS = 2000
_HIGHEST_RINGDOWN = 0.3  # in total mass times frequency: where the models end
_LAST_SHARE = 1e-6  # of an inspiral's SNR^2, which the nodes may leave out at the band's upper end


class Weights(NamedTuple):
    """The data at K nodes, for D detectors and M orders.

    For a signal whose modes are r (M, K) times the `reference`, and which arrives j steps after the trigger, <d, h> is
    the real part of the sum of `data`[d, j + T // 2] r. And <h, h> is that of conj(r_m) `norm`[d, m, n] r_n.
    """

    frequencies: Array  # (K,), Hz
    orders: Array  # (M,)
    reference: Array  # (M, K)
    data: Array  # (D, T, M, K)
    norm: Array  # (D, M, M, K)


class _Track:
    """The phase of a template's dominant mode, and the time at which it passes each frequency. Others scale from it."""

    def __init__(self, template: Array, band: tuple[float, float]) -> None:
        frequencies = np.geomspace(band[0] / 2.1, 2.1 * band[1], _TRACK_POINTS)
        here, beside = (
            polarisations(face_on(template), frequencies + step, "IMRPhenomXAS")[0, 0] for step in (0, 1e-6)
        )
        times = np.nan_to_num(-np.angle(beside * here.conj()) / (2 * np.pi * 1e-6))
        self._time = CubicSpline(frequencies, times)
        self._cycles = self._time.antiderivative()

    def time(self, frequencies: Array, orders: Array) -> Array:
        """Return the time (M, K) in s after the merger."""
        return self._time(2 * frequencies / orders[:, None])

    def modes(self, frequencies: Array, orders: Array) -> Array:
        """Return modes (M, K) with the right phase, and an inspiral's amplitude up to a constant."""
        cycles = self._cycles(2 * frequencies / orders[:, None]) * orders[:, None] / 2
        return frequencies ** (-7 / 6) * np.exp(-2j * np.pi * cycles)


def _nodes(spectra: Spectra, template: Array, approximant: str, finest_error: float) -> Array:
    """Return frequencies in Hz that resolve the error, the ringdown, the precession and small shifts in time."""
    frequencies, weights = spectra.grid.frequencies, np.sum(spectra.grid.whitening**2, axis=0)
    total = (template["mass_1"] + template["mass_2"])[0] * lal.MTSUN_SI
    below = np.cumsum(weights * frequencies ** (-7 / 3))
    low, high = frequencies[np.argmax(below > 0)], frequencies[np.searchsorted(below, (1 - _LAST_SHARE) * below[-1])]
    fine = np.geomspace(low, np.clip(2 * _HIGHEST_RINGDOWN / total, 2 * low, max(high, 1.1 * low)), _TRACK_POINTS)
    precession = (approximant in PRECESSING) * 35 / 192 / (np.pi * total * fine)  # rad, to leading order
    per_e_fold = max(tuning.NODES_PER_E_FOLD, 4 / finest_error)
    count = per_e_fold * np.log(fine) - tuning.NODES_PER_PRECESSION_RADIAN * precession
    count += np.minimum(fine, _HIGHEST_RINGDOWN / 2 / total) / tuning.WIDEST_NODE_SPACING
    return np.interp(np.linspace(count[0], count[-1], max(round(count[-1] - count[0]), 16)), count, fine)


def weights_of(
    spectra: Spectra, template: Array, approximant: str, reach: float, before: float, finest_error: float = np.inf
) -> Weights:
    """Sum up the data against a trigger's `template`, a SOURCE record (1,), for arrivals within `reach` s of its time.

    The data begin `before` s ahead of it, and a mode counts only from there on. `finest_error` is the spacing of the
    error's own nodes in ln f.
    """
    nodes, orders = _nodes(spectra, template, approximant, finest_error), np.array(orders_of(approximant))
    inside = (spectra.grid.frequencies >= nodes[0]) & (spectra.grid.frequencies <= nodes[-1])
    frequencies, whitening = spectra.grid.frequencies[inside], spectra.grid.whitening[:, inside]
    track = _Track(template, (nodes[0], nodes[-1]))
    recorded = track.modes(frequencies, orders) * ramp(track.time(frequencies, orders), -before, 1 - before)

    splines = make_interp_spline(np.log(nodes), np.eye(len(nodes)))
    design = BSpline.design_matrix(np.log(frequencies), splines.t, splines.k, extrapolate=True).T.tocsr()

    def at_nodes(dense: Array) -> Array:
        return ((design @ dense.reshape(-1, len(frequencies)).T).T @ splines.c).reshape(*dense.shape[:-1], -1)

    weighted = (spectra.at_time(template["geocent_time"][0])[:, inside].conj() * whitening)[:, None] * recorded
    times = TIME_STEP * np.arange(-round(reach / TIME_STEP), round(reach / TIME_STEP) + 1)
    data = np.stack([at_nodes(weighted * np.exp(-2j * np.pi * frequencies * time)) for time in times], axis=1)
    norm = np.array([at_nodes(own**2 * recorded.conj()[:, None] * recorded) for own in whitening])
    return Weights(nodes, orders, track.modes(nodes, orders), np.ascontiguousarray(data), np.ascontiguousarray(norm))


def ratios_to(weights: Weights, sources: Array, approximant: str) -> tuple[Array, Array]:
    """Return the modes of SOURCE records (E,) over the reference, (E, M, 2, K), and the `lag` (E,) in s taken off them.

    A model's time zero moves with the masses and spins. Without that lag, the data fix the rest of the time well.
    """
    frequencies = weights.frequencies
    modes = polarisations(sources, frequencies, approximant, by_order=True).reshape(
        len(sources), -1, 2, len(frequencies)
    )
    ratios = modes / weights.reference[:, None]
    dominant = ratios[:, 0]
    shares = np.abs(weights.norm[:, 0, 0].sum(axis=0)) * np.sum(np.abs(dominant) ** 2, axis=1) + 1e-300
    turns = np.angle(np.sum(dominant[..., 1:] * dominant[..., :-1].conj(), axis=1))
    phases = np.cumsum(np.pad(turns, ((0, 0), (1, 0))), axis=1)
    centred = frequencies - (shares @ frequencies / shares.sum(axis=1))[:, None]
    lags = -np.sum(shares * centred * phases, axis=1) / np.sum(shares * centred**2, axis=1) / (2 * np.pi)
    return ratios * np.exp(2j * np.pi * np.outer(lags, frequencies))[:, None, None], lags
