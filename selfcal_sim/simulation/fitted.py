"""The fast engine with fitted sources: noisy data on a coarse frequency grid, for the analysis to fit."""

from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.analysis.fitting.fitter import Fitter
from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.fitting.scores import FittedEvents, Method
from selfcal_sim.analysis.iteration import Correction
from selfcal_sim.analysis.local_model import local_model
from selfcal_sim.analysis.summaries import Summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.simulation.triggers import draw_triggers
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import power

# A fit adds a chi-squared of about ten degrees of freedom to SNR^2, and hardly ever more than this.
_MOST_A_FIT_ADDS = 36.0


def faintest_selected(threshold: float) -> float:
    """Return the optimal SNR below which noise lifts too few events over `threshold` to matter."""
    return max(np.sqrt(max(threshold**2 - 12, 0)) - 3.3, 0.0)


@dataclass(frozen=True, eq=False)
class Searched:
    """Fitted events, with their rows counted among all the events that were simulated."""

    selected: Array
    failed: Array
    fitted: FittedEvents | None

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
        self.batch = max(4, 150_000 // grid.whitening.size)

    def simulate(
        self, events: Events, rng: np.random.Generator, noise_sign: int
    ) -> tuple[Array, Observation | None]:
        """Return the rows of the events that have any chance of selection, and what the analysis gets of them."""
        grid = self._fitter.model.grid
        noise = rng.normal(size=(len(events), *grid.whitening.shape, 2)).view(complex)[..., 0]
        along_signal = noise_sign * rng.normal(size=len(events))
        at_best = np.linalg.norm(events.snrs * np.abs(self._factors).max(axis=1), axis=1) + along_signal
        rows = np.flatnonzero(at_best**2 + _MOST_A_FIT_ADDS >= self._threshold**2)
        if not len(rows):
            return rows, None
        sources, on = events.sources[rows], events.on[rows, :, None]
        whitening = on * grid.whitening.astype(complex)
        triggers = draw_triggers(self._fitter.model, sources, whitening, rng)
        local = local_model(self._true_model, sources, whitening * self._factors, "nothing")
        signal = local.signal * local.arrival(
            grid.frequencies, sources["geocent_time"] - triggers["geocent_time"]
        )
        # The noise along the signal was drawn first, so that hopeless events need no waveform.
        unit, noise = (
            signal / np.sqrt(power(signal).sum(axis=1))[:, None, None],
            noise_sign * noise[rows] * on,
        )
        replaced = along_signal[rows] - np.sum(unit.conj() * noise, axis=(1, 2)).real
        return rows, Observation(signal + noise + replaced[:, None, None] * unit, whitening, triggers)

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Searched:
        """Simulate, fit and select."""
        rows, observation = self.simulate(events, rng, noise_sign)
        if observation is None:
            return Searched(rows, rows, None)
        fitted = FittedEvents(self._fitter, observation, self._templates, self._method, self._threshold, rng)
        return Searched(rows[fitted.selected], rows[fitted.failed], fitted)
