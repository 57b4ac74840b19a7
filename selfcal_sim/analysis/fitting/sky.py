"""The second step of a fit: where the source is and how it is turned, as a posterior."""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.analysis.fitting.masses import Peaks
from selfcal_sim.analysis.fitting.observation import Observation, PerEvent
from selfcal_sim.analysis.fitting.sampler import HALF_WINDOW, SKY_ROWS, TIME_STEP, sample
from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.response import EARTH_ROTATION, antenna_patterns
from selfcal_sim.sources.signals import SignalModel, power


@dataclass(frozen=True, eq=False)
class SkySamples(PerEvent):
    """Points (E, M): `hour` angle at the merger and `dec` in rad, and geocentric `time` after the trigger in s.

    `amplitudes` (E, M, 2) are those of the plus and cross patterns at psi = 0, up to a common factor, and
    `power` is SNR^2 with the frozen response.
    """

    hour: Array
    dec: Array
    time: Array
    amplitudes: Array
    power: Array


@dataclass(frozen=True, eq=False)
class Freeze(PerEvent):
    """The `frequency` in Hz and the time before the merger, `lead`, in s (E,), at which a response is frozen."""

    frequency: Array
    lead: Array


def unit_amplitudes(cosine: Array, psi: Array) -> Array:
    """Return the amplitudes (..., 2) of a source at the template's distance and phase."""
    major, cos_psi, sin_psi = (1 + cosine**2) / 2, np.cos(2 * psi), np.sin(2 * psi)
    return np.stack([major * cos_psi + 1j * cosine * sin_psi, major * sin_psi - 1j * cosine * cos_psi], axis=-1)


class SkySampler:
    """Samples on one grid, for a population with N(> SNR) ~ SNR^-slope."""

    def __init__(self, model: SignalModel, slope: float) -> None:
        self._model, self._slope = model, float(slope)
        times = (np.arange(2 * HALF_WINDOW) - HALF_WINDOW) * TIME_STEP
        self._phasors = np.exp(2j * np.pi * np.outer(model.grid.frequencies, times))
        column, row = np.divmod(np.arange(2 * SKY_ROWS**2), SKY_ROWS)
        delays = self._delays((column + 0.5) * np.pi / SKY_ROWS, np.arcsin((row + 0.5) * 2 / SKY_ROWS - 1)).T
        self._offsets = np.round((delays - delays[:, None]) / TIME_STEP + HALF_WINDOW).astype(np.uint16, order="C")

    def _delays(self, hour: Array, dec: Array) -> Array:
        towards = np.stack([np.cos(dec) * np.cos(hour), -np.cos(dec) * np.sin(hour), np.sin(dec)], axis=-1)
        return -towards @ self._model.geometry.vertices.T

    def freeze(self, observation: Observation, shape: Array, lead: Array) -> Freeze:
        """Choose the signal's mean frequency and mean time, weighted by SNR^2."""
        weights = np.sum(np.abs(observation.whitening) ** 2, axis=1) * np.abs(shape) ** 2 + 1e-100
        weights /= weights.sum(axis=1, keepdims=True)
        return Freeze(weights @ self._model.grid.frequencies, np.sum(weights * lead, axis=1))

    def frozen_response(self, freeze: Freeze, hour: Array, dec: Array) -> tuple[Array, Array]:
        """Return the patterns (E, D, 2, 1) and delays (E, D, 1) that the sampler uses at one position each."""
        parts = [
            antenna_patterns(self._model.geometry, hour[[e]], dec[[e]], np.zeros(1), frequency, lead[None])
            for e, (frequency, lead) in enumerate(zip(freeze.frequency[:, None], freeze.lead[:, None], strict=True))
        ]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def sample(
        self,
        observation: Observation,
        shape: Array,
        peaks: Peaks,
        freeze: Freeze,
        sizes: tuple[int, int],
        rng: np.random.Generator,
    ) -> SkySamples:
        """Return the best point seen, then posterior samples. `sizes` is their number, and a factor on the effort."""
        frequencies, rows = self._model.grid.frequencies, np.arange(len(shape))
        peak_time = peaks.times[rows, peaks.loudest][:, None]
        filters = observation.whitening * (shape * np.exp(-2j * np.pi * frequencies * peak_time))[:, None]
        outputs = (filters.conj() * observation.data).reshape(-1, len(frequencies)) @ self._phasors
        rough = np.sum(peaks.snrs**2, axis=1) + 1
        batch = (
            outputs.reshape(*filters.shape[:2], -1),
            power(filters),
            peaks.loudest,
            freeze.frequency,
            rough,
        )
        found = sample(self._model.geometry, batch, self._offsets, self._slope, sizes[1], sizes[0], rng)
        hour, sin_dec, arrival, cosine, psi, frozen_power = np.moveaxis(found, -1, 0)
        dec = np.arcsin(sin_dec)
        time = peak_time + arrival - self._delays(hour, dec)[rows, :, peaks.loudest]
        at_merger = hour + EARTH_ROTATION * freeze.lead[:, None]
        return SkySamples(at_merger, dec, time, unit_amplitudes(cosine, psi), frozen_power)
