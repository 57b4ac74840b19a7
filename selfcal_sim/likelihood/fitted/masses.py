"""The first step of a fit: masses, spins and any tides, with each detector's amplitude, phase and time left free."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, PerEvent, inverse_root
from selfcal_sim.sources.derivatives import LARGEST_SPIN, at_coordinates, coordinates_of, intrinsic_widths, log_slopes
from selfcal_sim.sources.parameters import SOURCE
from selfcal_sim.sources.signals import SignalModel, power
from selfcal_sim.sources.waveforms import has_tides
from selfcal_sim.strain.binning import Observation

TEMPLATE_DISTANCE = 1000.0  # Mpc
_LOWEST = np.array([-np.inf, 0.01, -0.95, -0.9, 0.0])
_HIGHEST = np.array([np.inf, 0.2499, 0.95, 0.9, tuning.LARGEST_TIDE])
_LARGEST_GROWTH = 2.0  # in ln h; the linear form overshoots past the ringdown
_TRIGGER_WINDOW = 0.04  # s
_TIMES = np.arange(-170, 171) * 5e-4  # s
_TIME_WIDTH = 0.01  # s; damps the step in a detector that hardly sees the signal
_ROUNDS = 4
_SMALL_MOVE = 3.0  # in chi-squared: the linear form holds this far from its waveform


def face_on_sources(coordinates: Array) -> Array:
    """Return SOURCE records (E,) of face-on binaries with intrinsic `coordinates` (E, I): 4, or 5 with tides."""
    sources = at_coordinates(np.zeros(len(coordinates), SOURCE), coordinates)
    sources["luminosity_distance"] = TEMPLATE_DISTANCE
    return sources


def physical(coordinates: Array) -> Array:
    """Cut coordinates (E, I) to the range that waveforms cover."""
    return np.clip(coordinates, _LOWEST[: coordinates.shape[-1]], _HIGHEST[: coordinates.shape[-1]])


def fit_coordinates(model: SignalModel, sources: Array) -> Array:
    """Return the coordinates (E, I) of the templates nearest to SOURCE records. Tides are free if the model has any."""
    return physical(coordinates_of(sources, tides=has_tides(model.approximant)))


def at_limits(source: np.void) -> list[str]:
    """Name the parameters of a fitted SOURCE record that lie at the end of their range, equal masses aside."""
    _, ratio, effective, _ = coordinates_of(np.array([source]))[0]
    reached = {
        "the mass ratio": ratio < 1.001 * _LOWEST[1],
        "chi_eff": abs(effective) > 0.999 * _HIGHEST[2],
        **{name: abs(source[name]) >= LARGEST_SPIN for name in ("chi_1", "chi_2")},
    }
    return [name for name, there in reached.items() if there]


def prior_gradient(coordinates: Array) -> Array:
    """Return the gradient (E, I) of the log prior."""
    count = coordinates.shape[-1]
    centre = np.append(tuning.INTRINSIC_CENTRE, tuning.TIDE_CENTRE)[:count]
    return np.nan_to_num(centre - coordinates) / intrinsic_widths(count) ** 2


def prior_penalty(coordinates: Array) -> Array:
    """Return -2 ln(prior) (E,)."""
    return np.sum((prior_gradient(coordinates) * intrinsic_widths(coordinates.shape[-1])) ** 2, axis=-1)


def bounded_step(covariance: Array, gradient: Array, coordinates: Array) -> Array:
    """Return the Gauss-Newton step (E, N) that keeps the mass ratio physical. Its last entries are the coordinates'."""
    step = (covariance @ gradient[..., None])[..., 0]
    at = 1 - coordinates.shape[1]
    ratio = coordinates[:, 1] + step[:, at]
    excess = ratio - np.clip(ratio, _LOWEST[1], _HIGHEST[1])
    return step - covariance[:, at] * (excess / covariance[:, at, at])[:, None]


@dataclass(frozen=True, eq=False)
class LinearWaveform(PerEvent):
    """`shape` (E, K) is a face-on h+ at `coordinates` (E, I), delayed by `delay` (E,) s.

    `slopes` (E, I, K) are d ln h / d coordinate, less the parts that only scale, turn or delay the signal;
    the delay's part is `delay_slopes` (E, I). So a change of masses leaves the matched filter's peak in place.
    """

    coordinates: Array
    shape: Array
    delay: Array
    slopes: Array
    delay_slopes: Array

    @classmethod
    def at(cls, model: SignalModel, coordinates: Array, sensitivity: Array, delay: Array) -> Self:
        """Make the waveforms. `sensitivity` (E, K) is the squared whitening, summed over the detectors."""
        sources = face_on_sources(coordinates)
        waves = np.nan_to_num(model.waves(sources))
        slopes = log_slopes(model, sources, waves[:, :1], tides=has_tides(model.approximant))[:, :, 0]
        omega = 2 * np.pi * model.grid.frequencies
        weights = sensitivity * np.abs(waves[:, 0]) ** 2 + 1e-100
        weights /= weights.sum(axis=1, keepdims=True)
        centred = omega - weights @ omega[:, None]
        slopes -= slopes @ weights[..., None]
        delay_slopes = (
            slopes.imag @ (weights * centred)[..., None] / np.sum(weights * centred**2, axis=1)[:, None, None]
        )
        slopes -= 1j * delay_slopes * centred[:, None]
        shape = waves[:, 0] * np.exp(-1j * omega * delay[:, None])
        return cls(coordinates, shape, delay, slopes, delay_slopes[..., 0])

    def shape_at(self, step: Array) -> Array:
        """Return the shapes (E, ..., K) a `step` (E, ..., I) away."""
        change = (step.reshape(len(step), -1, step.shape[-1]) @ self.slopes.view(float)).view(complex)
        np.minimum(change.real, _LARGEST_GROWTH, out=change.real)
        return (self.shape[:, None] * np.exp(change)).reshape(*step.shape[:-1], -1)

    def moved(self, step: Array) -> Self:
        """Return the template a `step` (E, I) away, without making new waveforms."""
        delay = self.delay + np.sum(step * self.delay_slopes, axis=1)
        return type(self)(self.coordinates + step, self.shape_at(step), delay, self.slopes, self.delay_slopes)

    def information(self, weights: Array) -> Array:
        """Return the Fisher matrix plus the prior's precision (E, I, I), given SNR^2 per bin (E, K)."""
        weighted = (self.slopes * weights[:, None]).view(float)
        return weighted @ self.slopes.view(float).swapaxes(1, 2) + np.diag(
            intrinsic_widths(self.slopes.shape[1]) ** -2.0
        )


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

    def _step(self, template: LinearWaveform, weights: Array, weighted: Array) -> Array:
        """Return the Gauss-Newton step in the D times and the coordinates (E, D + I)."""
        events, detectors, _ = weights.shape
        slopes = np.concatenate([np.broadcast_to(-1j * self._omega, (events, 1, len(self._omega))), template.slopes], 1)
        mean = weights @ slopes.swapaxes(1, 2) / (weights.sum(axis=2, keepdims=True) + 1e-100)
        centred = slopes[:, None] - mean[..., None]
        each = (centred * weights[:, :, None]).view(float) @ centred.view(float).swapaxes(2, 3)
        gradients = (centred.view(float) @ weighted.view(float)[..., None])[..., 0]
        count = template.slopes.shape[1]
        precision, times, rest = np.zeros((events, *[detectors + count] * 2)), slice(detectors), slice(detectors, None)
        precision[:, times, times] = (each[:, :, 0, 0] + _TIME_WIDTH**-2)[..., None] * np.eye(detectors)
        precision[:, times, rest], precision[:, rest, times] = each[:, :, 0, 1:], each[:, :, 0, 1:].swapaxes(1, 2)
        prior = np.diag(intrinsic_widths(count) ** -2)
        precision[:, rest, rest] = each[:, :, 1:, 1:].sum(axis=1) * (1 + 1e-12 * np.eye(count)) + prior
        gradient = np.concatenate(
            [gradients[..., 0], gradients[..., 1:].sum(axis=1) + prior_gradient(template.coordinates)], axis=1
        )
        root = inverse_root(precision)
        return bounded_step(root.swapaxes(1, 2) @ root, gradient, template.coordinates)

    def _climb(self, observation: Observation, template: LinearWaveform) -> tuple[LinearWaveform, Array, Array]:
        """Climb within a template's linear form. Return it moved, its log posterior, and the move's chi-squared."""
        peaks = self.peaks(observation, template.shape)
        heard = peaks.snrs >= np.minimum(tuning.SNR_USED_FOR_MASSES, peaks.snrs.max(axis=1, keepdims=True))
        observation = Observation(observation.data, observation.whitening * heard[..., None], observation.triggers)
        start, times, damping = template.coordinates, peaks.times, np.ones((len(template), 1))
        template = template.moved(np.zeros_like(start))
        weights, weighted = self._match(observation, template.shape, times)
        twice_log_posterior = weights.sum(axis=(1, 2)) - prior_penalty(start)
        for _ in range(3):
            step = damping * self._step(template, weights, weighted)
            later, change = np.split(step, [times.shape[1]], axis=1)
            tried, tried_times = template.moved(change), times + later
            tried_weights, tried_weighted = self._match(observation, tried.shape, tried_times)
            tried_posterior = tried_weights.sum(axis=(1, 2)) - prior_penalty(tried.coordinates)
            better = tried_posterior > twice_log_posterior
            template[better], times[better], twice_log_posterior[better] = (
                tried[better],
                tried_times[better],
                tried_posterior[better],
            )
            weights[better], weighted[better] = tried_weights[better], tried_weighted[better]
            damping[~better] /= 3
        move = template.coordinates - start
        information = template.information(weights.sum(axis=1))
        quiet = np.sum((peaks.snrs * ~heard) ** 2, axis=1)
        return template, twice_log_posterior + quiet, np.einsum("ei,eij,ej->e", move, information, move)

    def fit(self, observation: Observation) -> LinearWaveform:
        """Climb from the triggers, making new waveforms for as long as the climbs are long and lead higher."""
        sensitivity = np.sum(np.abs(observation.whitening) ** 2, axis=1)
        start = fit_coordinates(self._model, observation.triggers)
        best, twice_log_posterior, move = self._climb(
            observation, LinearWaveform.at(self._model, start, sensitivity, np.zeros(len(start)))
        )
        rows = np.flatnonzero(move > _SMALL_MOVE)
        for _ in range(_ROUNDS - 1):
            if not len(rows):
                break
            renewed = LinearWaveform.at(
                self._model, physical(best.coordinates[rows]), sensitivity[rows], best.delay[rows]
            )
            climbed, new_posterior, move = self._climb(observation[rows], renewed)
            # For a long signal the linear form can fit better than the real waveform at its coordinates.
            kept = new_posterior > twice_log_posterior[rows] - _SMALL_MOVE
            best[rows[kept]], twice_log_posterior[rows[kept]] = climbed[kept], new_posterior[kept]
            rows = rows[kept & (move > _SMALL_MOVE)]
        return best
