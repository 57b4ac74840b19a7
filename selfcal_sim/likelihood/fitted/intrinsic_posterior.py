"""Masses, spins, distance and phase to go with each sample of the sky."""

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real, inverse_root
from selfcal_sim.likelihood.fitted.fitter import Fits, Fitter
from selfcal_sim.likelihood.fitted.masses import prior_gradient


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


class IntrinsicPosterior:
    """The posterior of the rest of each sample, to first order about the template that the sampler used.

    `unit` is the samples' signal without the waveform, and `aligned` their data, (E, M, D, K).
    """

    def __init__(self, fitter: Fitter, fits: Fits, unit: Array, aligned: Array) -> None:
        self._slope, self._template = fitter.snr_slope, fits.sampled_with
        template = self._template
        self._weighted, self._weights = np.sum(unit.conj() * aligned, axis=2), np.sum(_squared(unit), axis=2)
        amplitude, norm = self._best_amplitude(template.shape[:, None])
        fitted = amplitude[..., None] * template.shape[:, None]
        per_bin = self._weights * _squared(fitted)
        gradient = as_real(fitted.conj() * self._weighted - per_bin) @ template.slopes.view(float).swapaxes(1, 2)
        self._root = inverse_root(template.information(per_bin.mean(axis=1)))
        self._standard = (gradient + prior_gradient(template.coordinates)[:, None]) @ self._root.swapaxes(1, 2)
        self._unfrozen = np.nan_to_num(np.abs(amplitude * norm) ** 2 - fits.samples.power)

    def _best_amplitude(self, shapes: Array) -> tuple[Array, Array]:
        norm = np.sum(self._weights * _squared(shapes), axis=2) + 1e-100
        return np.sum(shapes.conj() * self._weighted, axis=2) / norm, np.sqrt(norm)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return waveforms (E, M, K), and weights (E, M) that make up for the sampler's fixed template and response."""
        shapes = self._template.shape_at((self._standard + rng.normal(size=self._standard.shape)) @ self._root)
        amplitude, norm = self._best_amplitude(shapes)
        towards_quiet = np.maximum(
            1 - (self._slope + 2) / (np.abs(amplitude * norm) ** 2 + 1e-100), tuning.LEAST_DISTANCE_FACTOR
        )
        amplitude = amplitude * towards_quiet + rng.normal(size=(*norm.shape, 2)).view(complex)[..., 0] / norm
        log_weights = 0.5 * (self._unfrozen + np.sum(self._standard**2, axis=2))
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        return amplitude[..., None] * shapes, weights / weights.sum(axis=1, keepdims=True)
