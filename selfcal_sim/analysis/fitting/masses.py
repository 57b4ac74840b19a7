"""The first step of a fit: masses and spins, with each detector's amplitude, phase and time left free."""

from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.fitting.template import Template, bounded_step, physical, prior_penalty, prior_pull
from selfcal_sim.analysis.intrinsic import INTRINSIC_WIDTHS, coordinates_of
from selfcal_sim.analysis.summaries import inverse_root
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import SignalModel, power

_TRIGGER_WINDOW = 0.04  # s
_TIMES = np.arange(-170, 171) * 5e-4  # s
_TIME_WIDTH = 0.01  # s; damps the step in a detector that hardly sees the signal
_HEARD = 4.5  # the SNR from which a detector's peak is taken for the signal's
_ROUNDS = 4
_SMALL_MOVE = 3.0  # in chi-squared: the linear form holds this far from its waveform


class Peaks(NamedTuple):
    """Each detector's matched-filter peak: its `times` in s and `snrs` (E, D), and the `loudest` (E,)."""

    times: Array
    snrs: Array
    loudest: Array


class MassFitter:
    """Fits templates on one grid."""

    def __init__(self, model: SignalModel) -> None:
        self._model, self._omega = model, 2 * np.pi * model.grid.frequencies
        self._phasors = np.exp(1j * np.outer(self._omega, _TIMES)).astype(np.complex64)
        vertices = model.geometry.vertices
        self._travel = np.linalg.norm(vertices[:, None] - vertices, axis=-1) + 2e-3

    def peaks(self, observation: Observation, shape: Array) -> Peaks:
        """Find the loudest peak near the trigger, and the others' within the light's travel time of it."""
        filters = observation.whitening * shape[:, None]
        weighted = filters.conj() * observation.data / np.sqrt(power(filters) + 1e-100)[..., None]
        snrs = np.abs(weighted.astype(np.complex64).reshape(-1, len(self._omega)) @ self._phasors)
        snrs = snrs.reshape(*filters.shape[:2], -1)
        near = snrs * (np.abs(_TIMES) <= _TRIGGER_WINDOW)
        loudest, at = np.divmod(near.reshape(len(near), -1).argmax(axis=1), len(_TIMES))
        snrs *= np.abs(_TIMES - _TIMES[at, None, None]) <= self._travel[loudest][..., None]
        return Peaks(_TIMES[snrs.argmax(axis=2)], snrs.max(axis=2).astype(float), loudest)

    def _match(self, observation: Observation, shape: Array, times: Array) -> tuple[Array, Array]:
        """Return SNR^2 per bin, and conj(signal) x data, (E, D, K), with each detector's best amplitude."""
        filters = observation.whitening * shape[:, None] * np.exp(-1j * self._omega * times[..., None])
        weighted, weights = filters.conj() * observation.data, filters.real**2 + filters.imag**2
        amplitudes = (weighted.sum(axis=2) / (weights.sum(axis=2) + 1e-100))[..., None]
        return np.abs(amplitudes) ** 2 * weights, amplitudes.conj() * weighted

    def _step(self, template: Template, weights: Array, weighted: Array) -> Array:
        """Return the Gauss-Newton step in the D times and the four coordinates (E, D + 4)."""
        events, detectors, _ = weights.shape
        slopes = np.concatenate([np.broadcast_to(-1j * self._omega, (events, 1, len(self._omega))), template.slopes], 1)
        mean = weights @ slopes.swapaxes(1, 2) / (weights.sum(axis=2, keepdims=True) + 1e-100)
        centred = slopes[:, None] - mean[..., None]
        each = (centred * weights[:, :, None]).view(float) @ centred.view(float).swapaxes(2, 3)
        pulls = (centred.view(float) @ weighted.view(float)[..., None])[..., 0]
        precision = np.zeros((events, detectors + 4, detectors + 4))
        precision[:, :-4, :-4] = (each[:, :, 0, 0] + _TIME_WIDTH**-2)[..., None] * np.eye(detectors)
        precision[:, :-4, -4:], precision[:, -4:, :-4] = each[:, :, 0, 1:], each[:, :, 0, 1:].swapaxes(1, 2)
        precision[:, -4:, -4:] = each[:, :, 1:, 1:].sum(axis=1) * (1 + 1e-12 * np.eye(4)) + np.diag(
            INTRINSIC_WIDTHS**-2
        )
        pull = np.concatenate([pulls[..., 0], pulls[..., 1:].sum(axis=1) + prior_pull(template.coordinates)], axis=1)
        root = inverse_root(precision)
        return bounded_step(root.swapaxes(1, 2) @ root, pull, template.coordinates)

    def _climb(self, observation: Observation, template: Template) -> tuple[Template, Array, Array]:
        """Climb within a template's linear form. Return it moved, its log posterior, and the move's chi-squared."""
        peaks = self.peaks(observation, template.shape)
        heard = peaks.snrs >= np.minimum(_HEARD, peaks.snrs.max(axis=1, keepdims=True))
        observation = Observation(observation.data, observation.whitening * heard[..., None], observation.triggers)
        start, times, damping = template.coordinates, peaks.times, np.ones((len(template), 1))
        template = template.moved(np.zeros_like(start))
        weights, weighted = self._match(observation, template.shape, times)
        height = weights.sum(axis=(1, 2)) - prior_penalty(start)
        for _ in range(3):
            step = damping * self._step(template, weights, weighted)
            tried, tried_times = template.moved(step[:, -4:]), times + step[:, :-4]
            tried_weights, tried_weighted = self._match(observation, tried.shape, tried_times)
            tried_height = tried_weights.sum(axis=(1, 2)) - prior_penalty(tried.coordinates)
            better = tried_height > height
            template[better], times[better], height[better] = (
                tried[better],
                tried_times[better],
                tried_height[better],
            )
            weights[better], weighted[better] = tried_weights[better], tried_weighted[better]
            damping[~better] /= 3
        move = template.coordinates - start
        information = template.information(weights.sum(axis=1))
        quiet = np.sum((peaks.snrs * ~heard) ** 2, axis=1)
        return template, height + quiet, np.einsum("ei,eij,ej->e", move, information, move)

    def fit(self, observation: Observation) -> Template:
        """Climb from the triggers, making new waveforms for as long as the climbs are long and lead higher."""
        sensitivity = np.sum(np.abs(observation.whitening) ** 2, axis=1)
        start = physical(coordinates_of(observation.triggers))
        best, height, move = self._climb(
            observation, Template.at(self._model, start, sensitivity, np.zeros(len(start)))
        )
        rows = np.flatnonzero(move > _SMALL_MOVE)
        for _ in range(_ROUNDS - 1):
            if not len(rows):
                break
            renewed = Template.at(self._model, physical(best.coordinates[rows]), sensitivity[rows], best.delay[rows])
            climbed, new_height, move = self._climb(observation[rows], renewed)
            # Where a long signal's valley bends, the linear form fits better than the waveform it points to.
            kept = new_height > height[rows] - _SMALL_MOVE
            best[rows[kept]], height[rows[kept]] = climbed[kept], new_height[kept]
            rows = rows[kept & (move > _SMALL_MOVE)]
        return best
