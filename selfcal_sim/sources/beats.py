"""Signals with higher modes or precession, averaged over bins that are wider than their beats.

An event's SNR and G are sums over frequency of smooth weights times the products h_p conj(h_q) of its polarisations.
So a wide bin needs only the mean of that 2 x 2 matrix, for which each source is sampled as densely as its own beats
ask. Two orders m whose beat is too fast to matter are added in power, and need no samples for it.
"""

from dataclasses import dataclass
from typing import Self

import lal
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled
from selfcal_sim.detectors.noise import Grid
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.sources.waveforms import PRECESSING, orders_of, polarisations

_SAMPLES_PER_CYCLE = 1.2  # a sum over samples needs just over one, where a curve through them would need two
_NEGLIGIBLE_HARMONIC = 0.02  # of the precession, as a share of the signal's power
_DENSEST = 500.0  # samples per unit of ln f


def _speeds(sources: Array, frequencies: Array) -> Array:
    """Return the orbital speed v / c (E, K) at which the dominant mode passes each frequency."""
    return np.cbrt(np.pi * lal.MTSUN_SI * (sources["mass_1"] + sources["mass_2"]))[:, None] * np.cbrt(frequencies)


def _chirp_scale(sources: Array) -> Array:
    """Return 2 pi f t (E,) at 1 Hz, for the time t to merger. It is the dominant mode's phase per unit of ln f."""
    mass_1, mass_2 = sources["mass_1"], sources["mass_2"]
    return 5 / 128 * (mass_1 + mass_2) ** 2 / (mass_1 * mass_2) / _speeds(sources, np.ones(1))[:, 0] ** 5


def _precession_rates(sources: Array, frequencies: Array) -> Array:
    """Return the phase per unit of ln f (E, K) of the highest harmonic of the precession that matters.

    The rate is that of simple precession (Apostolatos et al. 1994), and harmonics fall off with the cone's opening.
    """
    ratio, v = (sources["mass_2"] / sources["mass_1"])[:, None], _speeds(sources, frequencies)
    ratio = np.minimum(ratio, 1 / ratio)
    # The spins in units of the orbital angular momentum
    across = v * (sources["chi_1_in_plane"][:, None] / ratio + sources["chi_2_in_plane"][:, None] * ratio)
    along = v * (sources["chi_1"][:, None] / ratio + sources["chi_2"][:, None] * ratio)
    falloff = np.clip(np.arctan2(across, 1 + along), 1e-9, 0.5)
    harmonics = np.clip(np.log(_NEGLIGIBLE_HARMONIC / 2) / np.log(falloff), 0, 4) * (across > 0)
    return harmonics * 5 / 96 * (2 + 1.5 * ratio) * np.hypot(across, 1 + along) / v**3


@compiled
def _average(waves: Array, cells: Array, lags: Array, scale: float, edges: Array, out: Array) -> None:
    """Fill `out` (2, 2, K) with two pairs of h+ and hx whose products add up to the mean products in each bin.

    `waves` (2 M, N) hold each order's h+ and hx in the middle of `cells` (N + 1,), which like `edges` (K + 1,) are in
    ln f. Two orders beat at the difference of their `lags` (M,) times `scale` / f^(5/3), in units of the fastest beat
    that is kept. The means are of f^(7/3) times the products, which is flat for an inspiral.
    """
    plus, cross, mixed = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1), np.zeros(len(edges) - 1, np.complex128)
    k = 0
    for n in range(len(cells) - 1):
        middle = 0.5 * (cells[n] + cells[n + 1])
        rate, flat = scale * np.exp(-5 / 3 * middle), np.exp(7 / 3 * middle)
        pp, cc, pc = 0.0, 0.0, 0j
        for a in range(len(lags)):
            for b in range(len(lags)):
                x = min(max(2 - 2 * rate * abs(lags[a] - lags[b]), 0.0), 1.0)
                kept = flat * x * x * (3 - 2 * x)  # a sudden end would leave half a beat over
                pp += kept * (waves[2 * a, n] * waves[2 * b, n].conjugate()).real
                cc += kept * (waves[2 * a + 1, n] * waves[2 * b + 1, n].conjugate()).real
                pc += kept * waves[2 * a, n].conjugate() * waves[2 * b + 1, n]
        while True:
            share = min(cells[n + 1], edges[k + 1]) - max(cells[n], edges[k])
            plus[k], cross[k], mixed[k] = plus[k] + share * pp, cross[k] + share * cc, mixed[k] + share * pc
            if cells[n + 1] <= edges[k + 1] or k == len(plus) - 1:
                break
            k += 1
    for k in range(len(plus)):  # Cholesky's factor
        unit = np.exp(-7 / 12 * (edges[k] + edges[k + 1])) / np.sqrt(edges[k + 1] - edges[k])
        first = np.sqrt(max(plus[k], 0.0))
        along = mixed[k] / first if first > 0 else 0j
        rest = np.sqrt(max(cross[k] - abs(along) ** 2, 0.0))
        out[0, 0, k], out[1, 0, k], out[0, 1, k], out[1, 1, k] = unit * first, unit * along, 0, unit * rest


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragedModel(SignalModel):
    """A signal model whose grid holds every bin twice, since a mean of products is the sum of two products.

    Its `waves` give the right SNR and G, also with the sky free, but are no waveform: their phases mean nothing.
    `edges` are the bins', even in ln f. Beats between orders fade out towards `fastest_beat`, in rad per unit of ln f.
    """

    edges: Array
    fastest_beat: float

    @classmethod
    def of(cls, model: SignalModel, edges: Array, fastest_beat: float) -> Self:
        """Average a model whose bins have these `edges` in Hz."""
        twice = Grid(*(np.tile(part, 2) for part in (model.grid.frequencies, model.grid.whitening)))
        return cls(model.geometry, twice, model.approximant, edges=np.log(edges), fastest_beat=fastest_beat)

    @property
    def _lags(self) -> Array:
        """Each order's time to merger at a frequency, over the dominant one's."""
        return (np.array(orders_of(self.approximant)) / 2) ** (8 / 3)

    def _samples_in_bins(self, sources: Array) -> Array:
        """Return the samples (E, K) that each bin needs, which need not be whole."""
        frequencies, rates = np.exp(0.5 * (self.edges[1:] + self.edges[:-1])), np.zeros((len(sources), 1))
        if len(self._lags) > 1:
            chirp, gaps = _chirp_scale(sources)[:, None] * frequencies ** (-5 / 3), np.abs(self._lags[1:] - 1)
            fading = np.minimum(self.fastest_beat / (gaps.min() * chirp), 1) ** 2
            rates = np.minimum(gaps.max() * chirp, self.fastest_beat * fading)
        if self.approximant in PRECESSING:
            rates = rates + _precession_rates(sources, frequencies)
        density = np.minimum(_SAMPLES_PER_CYCLE / (2 * np.pi) * np.nan_to_num(rates), _DENSEST)
        return np.maximum(density * np.diff(self.edges), 1)

    def waves(self, sources: Array) -> Array:
        """Return the two pairs of h+ and hx, end to end (E, 2, 2 K); NaN where the waveform fails."""
        waves = np.full((len(sources), 2, 2, len(self.edges) - 1), np.nan, complex)
        lags, scales = self._lags, _chirp_scale(sources) / self.fastest_beat
        # Counted from the top, so that a ringdown, which needs one sample in each bin, has it in the middle.
        above = np.pad(np.cumsum(self._samples_in_bins(sources)[:, ::-1], axis=1), ((0, 0), (1, 0)))
        for row, counted in enumerate(above):
            cells = np.interp(np.arange(np.ceil(counted[-1] - 1e-6), -1, -1), counted, self.edges[::-1])
            middles = np.exp(0.5 * (cells[1:] + cells[:-1]))
            orders = polarisations(sources[row : row + 1], middles, self.approximant, by_order=True)[0]
            if not np.isnan(orders[0, 0]):
                _average(orders, cells, lags, scales[row], self.edges, waves[row])
        return waves.reshape(len(sources), 2, len(self.grid.frequencies))
