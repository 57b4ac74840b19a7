"""Noise as time series: PyCBC's coloured Gaussian noise, correlated within a site, and glitches."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft

from selfcal_sim.analysis.conditioning import ramp
from selfcal_sim.analysis.welch import inverse_psd_within
from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.sites import Site
from selfcal_sim.simulation.strain_settings import Glitches

_FADE_IN = (0.6, 0.8)  # of the band's lower end; the conditioning removes what lies below in any case
_SHORTEST_SEGMENT = 4  # s; PyCBC's generator resolves the PSD to the inverse of its segments' length


def share_a_site(sites: Sequence[Site]) -> Array:
    """Tell which pairs of different interferometers (D, D) stand within two arm lengths of each other."""
    vertices, lengths = np.array([site.vertex for site in sites]), np.array([site.length for site in sites])
    distances = np.linalg.norm(vertices[:, None] - vertices, axis=2)
    return (distances <= 2 * np.minimum.outer(lengths, lengths)) & ~np.eye(len(sites), dtype=bool)


@dataclass(frozen=True, eq=False)
class NoiseMaker:
    """Noise of `curves` above `low` Hz, whose whitened streams have the `correlations` (D, D)."""

    curves: Sequence[NoiseCurve]
    correlations: Array
    low: float
    sample_rate: int

    @cached_property
    def _mixing(self) -> Array:
        values, vectors = np.linalg.eigh(self.correlations)
        return np.round(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T, 12)

    def _psd(self, curve: NoiseCurve, frequencies: Array) -> Array:
        """Return the PSD, held level beyond the curve's ends. Where a detector is deaf, it is left silent."""
        inverse = curve.inverse_psd(np.clip(frequencies, *curve.band))
        fade = ramp(frequencies / self.low, *_FADE_IN)
        return np.divide(fade, inverse, out=np.zeros_like(inverse), where=inverse > 0)

    def _coloured(self, curve: NoiseCurve, samples: int, seed: int) -> Array:
        from pycbc.noise import noise_from_psd  # slow to import
        from pycbc.types import FrequencySeries

        seconds = 2 ** int(np.log2(max(samples / self.sample_rate, _SHORTEST_SEGMENT)))
        psd = self._psd(curve, fft.rfftfreq(seconds * self.sample_rate, 1 / self.sample_rate))
        return noise_from_psd(samples, 1 / self.sample_rate, FrequencySeries(psd, 1 / seconds), seed).numpy()

    def gaussian(self, samples: int, on: Array, rng: np.random.Generator) -> Array:
        """Return noise (D, samples) for the detectors that are `on` (D,)."""
        seeds = rng.integers(1, 2**31, len(self.curves)).tolist()
        coloured = cache(lambda curve, seed: self._coloured(curve, samples, seed))
        noise = np.zeros((len(self.curves), samples))
        for detector, stream in np.argwhere(self._mixing * on[:, None]):
            noise[detector] += self._mixing[detector, stream] * coloured(self.curves[detector], seeds[stream])
        return noise

    def glitches(self, settings: Glitches, times: Array, high: float, rng: np.random.Generator) -> Array:
        """Return glitches (D, samples) at `times` in s after the merger. Their SNR counts up to `high` Hz."""
        series = np.zeros((len(self.curves), len(times)))
        for detector in np.flatnonzero(rng.random(len(series)) < settings.chance).tolist():
            frequency = np.exp(rng.uniform(*np.log(np.clip(settings.frequency, self.low, high))))
            angle = 2 * np.pi * frequency * (times - settings.within * rng.uniform(-1, 1))
            shape = np.exp(-((angle / settings.quality) ** 2)) * np.cos(angle + rng.uniform(0, 2 * np.pi))
            snr = self._snr(shape, self.curves[detector], high)
            series[detector] = shape * settings.snr / snr if np.abs(shape).max() > 0.1 and snr else 0
        return series

    def _snr(self, series: Array, curve: NoiseCurve, high: float) -> float:
        frequencies = fft.rfftfreq(len(series), 1 / self.sample_rate)
        weights = inverse_psd_within(curve, frequencies) * (frequencies >= self.low) * (frequencies <= high)
        return float(np.sqrt(4 * frequencies[1] * np.abs(fft.rfft(series) / self.sample_rate) ** 2 @ weights))
