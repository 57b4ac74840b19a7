"""Continuous waves from pulsars, as a network sees them over many turns of the Earth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.response import EARTH_ROTATION, Geometry, antenna_patterns
from selfcal_sim.sources.parameters import isotropic_sources

_HOURS = 12  # samples of a sidereal day; products of long-wavelength patterns have four harmonics


class Pulsars(NamedTuple):
    """Wave `frequencies` (E,) in Hz, h+ and hx for h0 = 1 as `amplitudes` (E, 2), and `metrics` (E, D, 2, 2).

    A detector gathers an SNR^2 of a* M a in each second.
    """

    frequencies: Array
    amplitudes: Array
    metrics: Array

    @property
    def powers(self) -> Array:
        """SNR^2 per second (E, D) for h0 = 1."""
        return np.einsum("ea,edab,eb->ed", self.amplitudes.conj(), self.metrics, self.amplitudes).real


def _daily_mean(geometry: Geometry, dec: float, psi: float, frequency: float) -> Array:
    """Return conj(F_a) F_b (D, 2, 2), averaged over a sidereal day."""
    times = 2 * np.pi / EARTH_ROTATION * np.arange(_HOURS)[None] / _HOURS
    angles = np.zeros(1), np.array([dec]), np.array([psi])
    patterns = antenna_patterns(geometry, *angles, np.full(_HOURS, frequency), times)[0][0]
    return patterns.conj() @ patterns.swapaxes(1, 2) / _HOURS


def draw_pulsars(
    count: int, geometry: Geometry, curves: Sequence[NoiseCurve], band: tuple[float, float], rng: np.random.Generator
) -> Pulsars:
    """Draw triaxial stars, isotropic in position and orientation, and even in ln f across a band in Hz."""
    sources, frequencies = isotropic_sources(count, rng), band[0] * (band[1] / band[0]) ** rng.random(count)
    cosine = np.cos(sources["theta_jn"])
    amplitudes = np.column_stack([(1 + cosine**2) / 2, -1j * cosine]) * np.exp(1j * sources["phase"])[:, None]
    means = [_daily_mean(geometry, *each) for each in zip(sources["dec"], sources["psi"], frequencies, strict=True)]
    inverse_psds = np.column_stack([curve.inverse_psd(frequencies) for curve in curves])
    return Pulsars(frequencies, amplitudes, np.array(means) * inverse_psds[..., None, None])
