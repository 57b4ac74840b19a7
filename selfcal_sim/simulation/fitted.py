"""The fast engine with fitted sources: noisy data on a coarse frequency grid, for the analysis to fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.fitting.fitter import Fitter
from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.fitting.scores import FittedEvents, Method
from selfcal_sim.analysis.iteration import Correction
from selfcal_sim.analysis.local_model import local_model
from selfcal_sim.analysis.summaries import EventFilter, Summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.simulation.triggers import draw_triggers
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import power

_A_FIT_ADDS = 10.0  # to SNR^2, on average: a chi-squared with about as many degrees of freedom
_MOST_A_FIT_ADDS = 36.0


def faintest_selected(threshold: float) -> float:
    """Return the optimal SNR below which noise lifts too few events over `threshold` to matter."""
    return max(np.sqrt(max(threshold**2 - 12, 0)) - 3.3, 0.0)


class Control(NamedTuple):
    """The `summaries` of pure noise, filtered at the true sources of the events in `rows`.

    Their mean is exactly zero, and they follow the fitted summaries' noise closely. So they are subtracted
    where a bias is measured, as a control variate. No estimate uses them.
    """

    rows: Array
    summaries: Summaries


@dataclass(frozen=True, eq=False)
class Searched:
    """Fitted events, with their rows counted among all the events that were simulated."""

    selected: Array
    failed: Array
    fitted: FittedEvents | None
    control: Control | None = None

    def summaries(self, count: int, correction: Correction | None) -> Summaries:
        """Sum up the first `count` selected events."""
        assert self.fitted
        return self.fitted.summaries(count, correction)


class FastFittedEngine:
    """Simulates data on the fitter's grid, with the scene's waveform, and selects on the measured SNR."""

    def __init__(self, scene: Scene, fitter: Fitter, method: Method, threshold: float) -> None:
        grid = fitter.model.grid
        self._fitter, self._method, self._threshold = fitter, method, threshold
        self._true_model = replace(scene.model, grid=grid)
        self._factors, self._templates = (
            scene.errors.factors(grid.frequencies),
            scene.templates(grid.frequencies),
        )
        self._middle = np.abs(grid.frequencies - scene.problem.pivot).argmin()
        self.batch = max(4, 150_000 // grid.whitening.size)

    def _record(self, events: Events, noise: Array, along_signal: Array, rng: np.random.Generator) -> Observation:
        """Add the signals to `noise` (E, D, K), whose component along each is replaced by `along_signal` (E,)."""
        grid, sources, on = self._fitter.model.grid, events.sources, events.on[:, :, None]
        whitening = on * grid.whitening.astype(complex)
        triggers = draw_triggers(self._fitter.model, sources, whitening, rng)
        local = local_model(self._true_model, sources, whitening * self._factors, "nothing")
        arrival = local.arrival(grid.frequencies, sources["geocent_time"] - triggers["geocent_time"])
        unit = local.signal / np.sqrt(power(local.signal).sum(axis=1))[:, None, None]
        replaced = along_signal - np.sum(unit.conj() * noise, axis=(1, 2)).real
        return Observation((local.signal + noise * on + replaced[:, None, None] * unit) * arrival, whitening, triggers)

    def _control(self, events: Events, noise: Array, along_signal: Array) -> Control | None:
        """Filter the noise at the true sources, of events chosen by the one component that the filters ignore."""
        snr = np.linalg.norm(events.snrs * np.abs(self._factors[:, self._middle]), axis=1) + along_signal
        rows = np.flatnonzero(snr**2 + _A_FIT_ADDS >= self._threshold**2)
        if not len(rows) or self._method == "naive":  # plug-in filters follow the control too loosely
            return None
        null = self._method != "coherent"
        whitening = events.on[rows, :, None] * (self._true_model.grid.whitening * self._factors)
        local = local_model(self._true_model, events.sources[rows], whitening, "sky" if null else "everything")
        filters = EventFilter(local, self._templates, null=null)
        return Control(rows, Summaries(filters.outputs(local.signal + noise[rows]), filters.gram))

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Searched:
        """Simulate, fit and select."""
        shape = len(events), *self._factors.shape, 2
        noise = noise_sign * rng.normal(size=shape).view(complex)[..., 0]  # aligned to each signal's arrival
        # The noise along the signal is drawn apart, so that hopeless events need no waveform.
        along_signal = noise_sign * rng.normal(size=len(events))
        at_best = np.linalg.norm(events.snrs * np.abs(self._factors).max(axis=1), axis=1) + along_signal
        rows = np.flatnonzero(at_best**2 + _MOST_A_FIT_ADDS >= self._threshold**2)
        if not len(rows):
            return Searched(rows, rows, None)
        observation = self._record(events[rows], noise[rows], along_signal[rows], rng)
        fitted = FittedEvents(self._fitter, observation, self._templates, self._method, self._threshold, rng)
        control = self._control(events, noise, along_signal)
        return Searched(rows[fitted.selected], rows[fitted.failed], fitted, control)
