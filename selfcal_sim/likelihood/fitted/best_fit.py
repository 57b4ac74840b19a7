"""The likelihood's peak, with all parameters at once, and that peak in the field's own parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from selfcal_sim.base.arrays import Array, PerEvent, as_real, inverse_root, precision_of
from selfcal_sim.detectors.response import sidereal_angle
from selfcal_sim.likelihood.fitted.masses import (
    TEMPLATE_DISTANCE,
    LinearWaveform,
    bounded_step,
    face_on_sources,
    physical,
    prior_gradient,
    prior_penalty,
)
from selfcal_sim.likelihood.one_detector import detectors_on, unseen_amplitude_prior, without_unseen_polarisation
from selfcal_sim.sources.derivatives import Freedom, LocalModel, Pointing, dominant_mode_changes, linearise
from selfcal_sim.sources.signals import SignalModel, power
from selfcal_sim.strain.binning import Observation

_WORTH_ANOTHER_STEP = 0.3  # in SNR^2
_MOST_STEPS = 8
_ROUNDS = 6
_FIRMNESS = 10.0  # an SNR^2 so low that the prior damps each round's step


@dataclass(frozen=True, eq=False)
class Point(PerEvent):
    """A source for each event: `hour`, `dec`, `time` (E,) as in SkySamples, and its `template`.

    `amplitudes` (E, 2) are the best ones there, and `signal` (E, D, K) is what they give, as recorded.
    """

    hour: Array
    dec: Array
    time: Array
    lead: Array
    template: LinearWaveform
    amplitudes: Array
    signal: Array

    @classmethod
    def at(
        cls, model: SignalModel, observation: Observation, template: LinearWaveform, pointing: Pointing, time: Array
    ) -> Self:
        """Solve for the two complex amplitudes, in which the signal is linear."""
        response, delays = model.response(pointing.hour, pointing.dec, pointing.psi, pointing.lead)
        arrival = np.exp(-2j * np.pi * model.grid.frequencies * (delays + time[:, None, None]))
        filters = (observation.whitening * template.shape[:, None] * arrival)[:, None] * response.swapaxes(1, 2)
        flat = filters.reshape(len(filters), 2, -1)
        products = flat.conj() @ flat.swapaxes(1, 2)
        products += (1e-10 * np.einsum("eii->e", products) + 1e-100)[:, None, None] * np.eye(2)
        outputs = flat.conj() @ observation.data.reshape(len(flat), -1, 1)
        if (alone := detectors_on(observation.whitening) == 1).any():
            products[alone] += unseen_amplitude_prior(products[alone], outputs[alone, :, 0])
        amplitudes = np.linalg.solve(products, outputs)[..., 0]
        signal = (amplitudes[:, None] @ flat).reshape(observation.data.shape)
        return cls(
            pointing.hour.copy(),
            pointing.dec.copy(),
            time.copy(),
            pointing.lead,
            template,
            amplitudes,
            signal,
        )

    @property
    def pointing(self) -> Pointing:
        """Where the source is."""
        return Pointing(self.hour, self.dec, np.zeros(len(self)), self.lead)

    @property
    def waves(self) -> Array:
        """The polarisations (E, 2, K) in the frame of psi = 0."""
        return self.amplitudes[..., None] * self.template.shape[:, None]

    @property
    def per_bin(self) -> Array:
        """The SNR^2 in each bin (E, K)."""
        return np.sum(np.abs(self.signal) ** 2, axis=1)

    @property
    def snr(self) -> Array:
        """The coherent matched-filter SNR (E,)."""
        return np.sqrt(power(self.signal).sum(axis=1))

    @property
    def twice_log_posterior(self) -> Array:
        """Twice the log posterior (E,)."""
        return self.snr**2 - prior_penalty(self.template.coordinates)

    def local_model(self, model: SignalModel, observation: Observation, free: Freedom) -> LocalModel:
        """Return the local model, with the tangents of what is `free`."""
        frequencies, waves = model.grid.frequencies, self.waves
        changes = dominant_mode_changes(waves, self.template.slopes, frequencies) if free == "everything" else None
        whitening = observation.whitening
        local = linearise(model, whitening, self.pointing, waves, free_sky=free != "nothing", changes=changes)
        return without_unseen_polarisation(local)


def _step(model: SignalModel, observation: Observation, point: Point, *, masses: bool) -> Array:
    """Return the Gauss-Newton step (E, 7 + I): sky (2), amplitudes (4), time and intrinsic coordinates."""
    local = point.local_model(model, observation, "everything")
    tangents = as_real(local.tangents, 2)
    tangents[:, 7:] *= masses
    left = (observation.data - point.signal) * local.arrival(model.grid.frequencies, point.time).conj()
    gradient = (tangents @ as_real(left, 2)[..., None])[..., 0]
    gradient[:, 7:] += prior_gradient(point.template.coordinates) * masses
    root = inverse_root(precision_of(tangents, local.widths))
    return bounded_step(root.swapaxes(1, 2) @ root, gradient, point.template.coordinates)


def climb(model: SignalModel, observation: Observation, point: Point, *, masses: bool = True) -> Point:
    """Move `point` uphill, in place, until little is left to gain."""
    rows, damping = np.arange(len(point)), np.ones((len(point), 1))
    for _ in range(_MOST_STEPS):
        data, here = observation[rows], point[rows]
        step = damping[rows] * _step(model, data, here, masses=masses)
        moved = here.pointing.moved(step[:, 0], step[:, 1])
        tried = Point.at(model, data, here.template.moved(step[:, 7:]), moved, here.time + step[:, 6])
        gain = tried.twice_log_posterior - here.twice_log_posterior
        point[rows[gain > 0]] = tried[gain > 0]
        damping[rows[~(gain > 0)]] /= 4
        rows = rows[np.abs(gain) > _WORTH_ANOTHER_STEP]
        if not len(rows):
            break
    return point


def _nearest_waveform(model: SignalModel, observation: Observation, target: LinearWaveform) -> LinearWaveform:
    """Return a real waveform close to a template's linear form, which strays from real ones for long signals."""
    sensitivity, omega = (
        np.sum(np.abs(observation.whitening) ** 2, axis=1),
        2 * np.pi * model.grid.frequencies,
    )
    weights = sensitivity * np.abs(target.shape) ** 2 + 1e-100
    weights *= _FIRMNESS / weights.sum(axis=1, keepdims=True)
    centred = omega - weights @ omega[:, None] / _FIRMNESS
    template = LinearWaveform.at(model, physical(target.coordinates), sensitivity, target.delay)
    for _ in range(_ROUNDS):
        lag = np.unwrap(np.angle(target.shape * template.shape.conj()))
        information = template.information(weights)
        gradient = (template.slopes.imag @ (weights * lag)[..., None])[..., 0]
        root = inverse_root(information)
        moved = template.moved(bounded_step(root.swapaxes(1, 2) @ root, gradient, template.coordinates))
        later = -np.sum(weights * centred * lag, axis=1) / np.sum(weights * centred**2, axis=1)
        template = LinearWaveform.at(model, physical(moved.coordinates), sensitivity, moved.delay + later)
    return template


def _circular(amplitudes: Array) -> tuple[Array, Array]:
    """Return the right and left circular parts of amplitudes (..., 2) of the plus and cross patterns.

    They are A (1 +- cos inclination)^2 / 2 x exp(2 i (phase +- psi)).
    """
    return amplitudes[..., 0] + 1j * amplitudes[..., 1], amplitudes[..., 0] - 1j * amplitudes[..., 1]


def inclination_cosine(amplitudes: Array) -> Array:
    """Return cos(inclination) (...,) of a dominant mode with the amplitudes (..., 2)."""
    right, left = np.sqrt(np.abs(_circular(amplitudes)))
    return (right - left) / (right + left)


def best_fit_sources(model: SignalModel, observation: Observation, best: Point) -> Array:
    """Return SOURCE records (E,) whose signals are the best fits. Their redshifts are left at zero.

    One detector leaves the position, the orientation and the distance open, and two leave a ring on the sky. The record
    is then one of many that give the same signal.
    """
    template = _nearest_waveform(model, observation, best.template)
    point = climb(model, observation, Point.at(model, observation, template, best.pointing, best.time), masses=False)
    sources = face_on_sources(point.template.coordinates)
    sources["geocent_time"] = observation.triggers["geocent_time"] + point.time + point.template.delay
    over_the_pole = np.cos(point.dec) < 0  # half a turn of the sky's frame, which the patterns do not feel
    sources["dec"] = np.arcsin(np.sin(point.dec))
    sources["ra"] = (sidereal_angle(sources["geocent_time"]) - point.hour + np.pi * over_the_pole) % (2 * np.pi)

    right, left = _circular(point.amplitudes)
    sources["theta_jn"] = np.arccos(inclination_cosine(point.amplitudes))
    sources["luminosity_distance"] = 2 * TEMPLATE_DISTANCE / (np.sqrt(np.abs(right)) + np.sqrt(np.abs(left))) ** 2
    sources["psi"] = (np.angle(right) - np.angle(left)) / 4 % np.pi
    sources["phase"] = (np.angle(right) + np.angle(left)) / 4 % np.pi
    return sources
