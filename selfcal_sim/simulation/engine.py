"""What an engine that simulates each event's data must provide."""

from typing import Protocol

import numpy as np

from selfcal_sim.analysis.iteration import Correction
from selfcal_sim.analysis.summaries import Summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.detections import Events


class Observed(Protocol):
    """Some events after their data have been simulated and searched."""

    @property
    def selected(self) -> Array:
        """Rising indices of the events that are kept."""

    @property
    def failed(self) -> Array:
        """Indices of events that were loud enough, but whose fit failed."""

    def summaries(self, count: int, correction: Correction | None) -> Summaries:
        """Sum up the first `count` selected events; with a correction, after fitting their sources again."""


class Engine(Protocol):
    """Turns events into noisy, miscalibrated data and hands them to the analysis."""

    batch: int  # events to observe at once

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Observed:
        """Simulate events. The same `rng` with the other `noise_sign` gives exactly the opposite noise."""
