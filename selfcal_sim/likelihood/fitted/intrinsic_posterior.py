"""Masses, spins, distance and phase to go with each sample of the sky."""

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real, inverse_root
from selfcal_sim.likelihood.fitted.fitter import Fits, Fitter
from selfcal_sim.likelihood.fitted.masses import face_on_sources, physical, prior_gradient, prior_penalty
from selfcal_sim.sources.derivatives import log_slopes

_PHASE_CORRECTIONS = 2  # corrections that bring a real waveform's phase close to the linear form's


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


class IntrinsicPosterior:
    """The posterior of the rest of each sample, to first order about the template that the sampler used.

    `unit` is the samples' signal without the waveform, and `aligned` their data, (E, M, D, K). Both ways of drawing
    return the waveforms (E, M, K) and the samples' weights (E, M), which make up for the sampler's fixed template and
    frozen response.
    """

    def __init__(self, fitter: Fitter, fits: Fits, unit: Array, aligned: Array) -> None:
        self._model, self._slope, self._template = fitter.model, fitter.snr_slope, fits.sampled_with
        template = self._template
        self._weighted, self._weights = np.sum(unit.conj() * aligned, axis=2), np.sum(_squared(unit), axis=2)
        amplitude, norm = self._best_amplitude(template.shape[:, None])
        fitted = amplitude[..., None] * template.shape[:, None]
        per_bin = self._weights * _squared(fitted)
        gradient = as_real(fitted.conj() * self._weighted - per_bin) @ template.slopes.view(float).swapaxes(1, 2)
        self._per_bin = per_bin.mean(axis=1)
        self._root = inverse_root(template.information(self._per_bin))
        self._standard = (gradient + prior_gradient(template.coordinates)[:, None]) @ self._root.swapaxes(1, 2)
        self._power = np.abs(amplitude * norm) ** 2
        self._unfrozen = np.nan_to_num(self._power - fits.samples.power)

    def _best_amplitude(self, shapes: Array) -> tuple[Array, Array]:
        norm = np.sum(self._weights * _squared(shapes), axis=2) + 1e-100
        return np.sum(shapes.conj() * self._weighted, axis=2) / norm, np.sqrt(norm)

    def _scaled(self, shapes: Array, log_evidence: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the distance and phase."""
        amplitude, norm = self._best_amplitude(shapes)
        towards_quiet = np.maximum(
            1 - (self._slope + 2) / (np.abs(amplitude * norm) ** 2 + 1e-100), tuning.LEAST_DISTANCE_FACTOR
        )
        amplitude = amplitude * towards_quiet + rng.normal(size=(*norm.shape, 2)).view(complex)[..., 0] / norm
        log_weights = 0.5 * self._unfrozen + log_evidence
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        return amplitude[..., None] * shapes, weights / weights.sum(axis=1, keepdims=True)

    def linear(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw from the template's linear form. Null streams need no more, as no waveform leaks into them."""
        shapes = self._template.shape_at((self._standard + rng.normal(size=self._standard.shape)) @ self._root)
        return self._scaled(shapes, 0.5 * np.sum(self._standard**2, axis=2), rng)

    def _waves(self, coordinates: Array) -> Array:
        sources = face_on_sources(physical(coordinates).reshape(-1, 4))
        return np.nan_to_num(self._model.waves(sources)[:, 0]).reshape(*coordinates.shape[:2], -1)

    def _real_near(self, steps: Array) -> tuple[Array, Array]:
        """Return the coordinates (E, Q, 4) and shapes (E, Q, K) of real waveforms like the linear form at `steps`."""
        template, omega = self._template, 2 * np.pi * self._model.grid.frequencies
        target, weights = template.shape_at(steps), self._per_bin[:, None] + 1e-100
        centred = omega - np.sum(weights * omega, axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)
        to_delay = weights * centred / np.sum(weights * centred**2, axis=2, keepdims=True)
        to_step = (weights * template.slopes.imag).swapaxes(1, 2) @ self._root.swapaxes(1, 2) @ self._root
        for corrections_left in range(_PHASE_CORRECTIONS, -1, -1):
            coordinates = template.coordinates[:, None] + steps
            moved = physical(coordinates) - template.coordinates[:, None]
            delay = template.delay[:, None, None] + moved @ template.delay_slopes[..., None]
            shapes = self._waves(coordinates) * np.exp(-1j * omega * delay)
            lag = np.unwrap(np.angle(target * shapes.conj()))
            lag -= np.sum(weights * lag, axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)
            later = np.sum(to_delay * lag, axis=2, keepdims=True)
            if corrections_left:
                steps = steps + (lag - later * centred) @ to_step
        return coordinates, shapes * np.exp(1j * omega * later)

    def real(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw among real waveforms, by their importance. Also return their slopes of ln h (E, M, 4, K).

        All the data feel the linear form's error, which would pass for a calibration error common to all detectors.
        """
        events, count, _ = self._standard.shape
        centre = self._standard.mean(axis=1, keepdims=True)
        normal = rng.normal(size=(events, tuning.PROPOSALS_PER_SAMPLE * count, 4))
        coordinates, shapes = self._real_near((centre + tuning.PROPOSAL_WIDENING * normal) @ self._root)
        inside = (physical(coordinates) == coordinates).all(axis=2)
        overlaps, norms = self._weighted @ shapes.conj().swapaxes(1, 2), self._weights @ _squared(shapes).swapaxes(1, 2)
        gained = _squared(overlaps) / (norms + 1e-100) - self._power[..., None]
        against_proposal = (
            np.sum(normal**2, axis=2) - prior_penalty(coordinates) - tuning.OUTSIDE_RANGE_PENALTY * ~inside
        )
        log_weights = 0.5 * (gained + against_proposal[:, None])
        chosen = np.arange(events)[:, None], (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=2)
        sources = face_on_sources(physical(coordinates[chosen]).reshape(-1, 4))
        slopes = log_slopes(self._model, sources, np.nan_to_num(self._model.waves(sources))[:, :1])[:, :, 0]
        waves, weights = self._scaled(shapes[chosen], np.logaddexp.reduce(log_weights, axis=2), rng)
        return waves, weights, slopes.reshape(events, count, 4, -1)
