"""What a network records from a source: waveforms, response and noise weights put together."""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled
from selfcal_sim.detectors.noise import Grid
from selfcal_sim.detectors.response import Geometry, antenna_patterns, sidereal_angle
from selfcal_sim.sources.waveforms import phenom_xas_without_phase, polarisations, time_to_merger


def hour_angle(sources: Array) -> Array:
    """Return the Greenwich hour angle at the merger in rad (E,)."""
    return sidereal_angle(sources["geocent_time"]) - sources["ra"]


def combine(patterns: Array, waves: Array) -> Array:
    """Return F+ h+ + Fx hx (..., D, K) from patterns (..., D, 2, K) and polarisations (..., 2, K)."""
    return patterns[..., 0, :] * waves[..., None, 0, :] + patterns[..., 1, :] * waves[..., None, 1, :]


def power(whitened: Array) -> Array:
    """Return SNR^2: the squared norm of whitened signals along the last axis."""
    parts = np.ascontiguousarray(whitened, dtype=complex).view(float)
    return np.einsum("...k,...k->...", parts, parts)


@compiled
def _fill_powers(patterns: Array, waves: Array, weights: Array, powers: Array) -> None:
    """Fill in SNR^2 (E, D) for patterns (E, D, 2, K or 1), polarisations (E, 2, K) and squared whitening (D, K)."""
    frozen = patterns.shape[3] == 1
    for e in range(len(waves)):
        for d in range(len(weights)):
            total = 0.0
            for k in range(weights.shape[1]):
                plus = patterns[e, d, 0, 0] if frozen else patterns[e, d, 0, k]
                cross = patterns[e, d, 1, 0] if frozen else patterns[e, d, 1, k]
                signal = plus * waves[e, 0, k] + cross * waves[e, 1, k]
                total += weights[d, k] * (signal.real * signal.real + signal.imag * signal.imag)
            powers[e, d] = total


@dataclass(frozen=True, eq=False)
class SignalModel:
    """A network's geometry, a frequency grid and a waveform model.

    The response is the full one if the geometry's arms have a length. `averaged` is a model on fewer bins that gives
    the same SNR and G, if there is one; see beats.py.
    """

    geometry: Geometry
    grid: Grid
    approximant: str
    averaged: "SignalModel | None" = None

    @property
    def full_response(self) -> bool:
        """Whether the arms are finite and the Earth turns."""
        return bool(self.geometry.lengths.any())

    def waves(self, sources: Array) -> Array:
        """Return h+ and hx (E, 2, K)."""
        return polarisations(sources, self.grid.frequencies, self.approximant)

    def spectra(self, sources: Array) -> Array:
        """Return `waves` but for a phase, at each frequency, that h+ and hx share. No SNR or G depends on it."""
        if self.approximant == "IMRPhenomXAS" and type(self).waves is SignalModel.waves:
            return phenom_xas_without_phase(sources, self.grid.frequencies)
        return self.waves(sources)

    def lead(self, sources: Array) -> Array:
        """Return the time to merger in s that the response takes: (E, K), or zeros (E, 1) if it is frozen."""
        if not self.full_response:
            return np.zeros((len(sources), 1))
        return time_to_merger(sources["mass_1"], sources["mass_2"], self.grid.frequencies)

    def response(self, hour: Array, dec: Array, psi: Array, lead: Array) -> tuple[Array, Array]:
        """Return patterns (E, D, 2, K) and delays (E, D, K); K is 1 for the long-wavelength response."""
        hour, dec, psi = (np.ascontiguousarray(angle) for angle in (hour, dec, psi))
        return antenna_patterns(self.geometry, hour, dec, psi, self.grid.frequencies, lead)

    def response_to(self, sources: Array) -> tuple[Array, Array]:
        """Return `response` for SOURCE records."""
        return self.response(hour_angle(sources), sources["dec"], sources["psi"], self.lead(sources))

    def aligned_signals(self, sources: Array) -> Array:
        """Return the whitened signals (E, D, K), without their arrival times."""
        return combine(self.response_to(sources)[0], self.waves(sources)) * self.grid.whitening

    def detector_snrs(self, sources: Array) -> Array:
        """Return the optimal SNR in each detector (E, D); NaN where the waveform fails."""
        step = max(1, 2**16 // self.grid.whitening.size)  # keeps the work in the processor's cache
        weights = np.ascontiguousarray(self.grid.whitening**2)
        powers = np.empty((len(sources), len(weights)))
        for start in range(0, len(sources), step):
            part = sources[start : start + step]
            _fill_powers(self.response_to(part)[0], self.spectra(part), weights, powers[start : start + step])
        return np.sqrt(powers)
