"""The fast engine with fitted sources: noisy data on a coarse grid, and the trigger that a search would give."""

from dataclasses import replace
from functools import partial

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, inverse_root, random_directions
from selfcal_sim.likelihood.coherent import given_sources
from selfcal_sim.likelihood.filters import EventFilter
from selfcal_sim.likelihood.fitted.events import FittedEvents, fit_and_select
from selfcal_sim.likelihood.fitted.fitter import Fitter
from selfcal_sim.likelihood.fitted.masses import LinearWaveform, face_on_sources, fit_coordinates, physical
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.likelihood.treatments import TREATMENTS, Treatment
from selfcal_sim.simulation.binned_signals import binned_waves
from selfcal_sim.simulation.scene import Observed, Scene
from selfcal_sim.sources.derivatives import LocalModel
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import SignalModel, power
from selfcal_sim.strain.binning import Observation

BANK_MISMATCH = 0.03
_WORST_MATCH = 0.93
_TIME_ERROR = 0.01  # s, each way
_CONTROLS_AT_ONCE = 16


def draw_triggers(model: SignalModel, sources: Array, whitening: Array, rng: np.random.Generator) -> Array:
    """Return SOURCE records (E,) that hold only a template's masses and spins, and a time.

    Each template lies in a random direction from its source, at the largest mismatch of a search's bank.
    """
    sensitivity, count = np.sum(np.abs(whitening) ** 2, axis=1), len(sources)
    true = LinearWaveform.at(model, fit_coordinates(model, sources), sensitivity, np.zeros(count))
    unit = np.sqrt(sensitivity) * true.shape
    unit /= np.sqrt(power(unit) + 1e-100)[:, None]
    root = inverse_root(true.information(np.abs(unit) ** 2 / (2 * BANK_MISMATCH)))
    step = (random_directions(count, root.shape[1], rng)[:, None] @ root)[:, 0]
    step *= np.where(true.coordinates[:, 1] + step[:, 1] > 0.25, -1, 1)[:, None]
    rows, triggers = np.arange(count), face_on_sources(true.coordinates)
    delay = np.zeros(count)
    while len(rows):  # the metric holds only nearby; where the true match is lower, a bank is denser
        coordinates = physical(true.coordinates[rows] + step[rows])
        triggers[rows] = face_on_sources(coordinates)
        delay[rows] = np.sum((coordinates - true.coordinates[rows]) * true.delay_slopes[rows], axis=1)
        shape = model.waves(triggers[rows])[:, 0] * np.exp(-2j * np.pi * np.outer(delay[rows], model.grid.frequencies))
        shape *= np.sqrt(sensitivity[rows])
        match = np.abs(np.sum(shape.conj() * unit[rows], axis=1)) / np.sqrt(power(shape) + 1e-100)
        rows = rows[~(match > _WORST_MATCH) & (np.abs(step[rows]).max(axis=1) > 1e-6)]
        step[rows] /= 2
    triggers["geocent_time"] = sources["geocent_time"] + delay + rng.uniform(-_TIME_ERROR, _TIME_ERROR, count)
    return triggers


def faintest_selected(threshold: float) -> float:
    """Return the optimal SNR below which noise lifts too few events over `threshold` to matter."""
    added, lifted = tuning.FAINTEST_SELECTED
    return max(np.sqrt(max(threshold**2 - added, 0)) - lifted, 0.0)


class FastFittedEngine:
    """Simulates data on the fitter's grid, with the scene's waveform, and selects on the measured SNR."""

    def __init__(self, scene: Scene, fitter: Fitter, threshold: float) -> None:
        grid = fitter.model.grid
        self._fitter, self._treatment, self._threshold = fitter, scene.treatment, threshold
        self._waveform = scene.model.approximant
        self._factors = scene.errors.factors(grid.frequencies)
        self._templates = scene.templates(grid.frequencies).for_fits(grid.whitening)
        self._correlate = partial(scene.correlate, frequencies=grid.frequencies)
        self._middle = np.abs(grid.frequencies - scene.problem.pivot).argmin()
        self.batch = max(4, 150_000 // grid.whitening.size)

    def _waves(self, events: Events) -> Array:
        return binned_waves(events.sources, events.network_snr, self._fitter.model.grid.frequencies, self._waveform)

    def _signals(self, events: Events, waves: Array, treatment: Treatment) -> LocalModel:
        """Return the events' miscalibrated signals, with the tangents of what a treatment leaves free."""
        whitening = events.on[:, :, None] * (self._fitter.model.grid.whitening * self._factors)
        model = replace(self._fitter.model, approximant=self._waveform)
        return given_sources(model, events.sources, waves, whitening, treatment)

    def _record(
        self, events: Events, true: LocalModel, noise: Array, along_signal: Array, rng: np.random.Generator
    ) -> Observation:
        """Add the signals to `noise` (E, D, K), whose component along each is replaced by `along_signal` (E,)."""
        grid, sources, on = self._fitter.model.grid, events.sources, events.on[:, :, None]
        whitening = on * grid.whitening.astype(complex)
        triggers = draw_triggers(self._fitter.model, sources, whitening, rng)
        arrival = true.arrival(grid.frequencies, sources["geocent_time"] - triggers["geocent_time"])
        unit = true.signal / np.sqrt(power(true.signal).sum(axis=1))[:, None, None]
        replaced = along_signal - np.sum(unit.conj() * noise, axis=(1, 2)).real
        data = true.signal * arrival + self._correlate((noise + replaced[:, None, None] * unit) * arrival) * on
        return Observation(self._templates.to_fit(data, whitening != 0), whitening, triggers)

    def _control(self, events: Events, waves: Array, noise: Array) -> Summaries | None:
        """Filter the noise at the true sources."""
        if not len(events) or self._treatment.plugs_in:  # plug-in filters follow the control too loosely
            return None
        parts = []
        for rows in (slice(at, at + _CONTROLS_AT_ONCE) for at in range(0, len(events), _CONTROLS_AT_ONCE)):
            local = self._signals(events[rows], waves[rows], self._treatment)
            filters = EventFilter(local, self._templates, null=self._treatment.null)
            arrival, heard = local.arrival(self._fitter.model.grid.frequencies), events.on[rows, :, None]
            recorded = self._templates.to_fit(local.signal * arrival + self._correlate(noise[rows] * arrival), heard)
            parts.append(filters.summaries(recorded / arrival))
        return Summaries.join(parts)

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Observed:
        """Simulate, fit and select."""
        shape = len(events), *self._factors.shape, 2
        noise = noise_sign * rng.normal(size=shape).view(complex)[..., 0]  # aligned to each signal's arrival
        # The noise along the signal is drawn apart, so that hopeless events need no waveform.
        along_signal = noise_sign * rng.normal(size=len(events))
        at_best = np.linalg.norm(events.snrs * np.abs(self._factors).max(axis=1), axis=1) + along_signal
        rows = np.flatnonzero(at_best**2 + tuning.MOST_A_FIT_ADDS >= self._threshold**2)
        if not len(rows):
            return Observed(rows, rows)
        events, noise, along_signal = events[rows], noise[rows], along_signal[rows]
        waves = self._waves(events)
        true = self._signals(events, waves, TREATMENTS["known", "null_stream"])
        observation = self._record(events, true, noise, along_signal, rng)
        selected, failed, data = fit_and_select(self._fitter, observation, self._threshold, rng)
        fitted = FittedEvents(self._fitter, self._templates, self._treatment, rng, data) if data else None
        # The control's events are chosen by the one component of the noise that its filters ignore.
        snr = np.linalg.norm(events.snrs * np.abs(self._factors[:, self._middle]), axis=1) + along_signal
        likely = snr**2 + tuning.A_FIT_ADDS >= self._threshold**2
        control = self._control(events[likely], waves[likely], noise[likely])
        return Observed(rows[selected], rows[failed], fitted, rows[likely], control)
