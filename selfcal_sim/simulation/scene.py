"""What an engine needs to know besides the sources, and what it hands on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.injected import InjectedErrors
from selfcal_sim.inference.problem import Problem
from selfcal_sim.likelihood.fitted.events import FittedEvents
from selfcal_sim.likelihood.known import SummedEvents
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.likelihood.treatments import Treatment
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import SignalModel

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Scene:
    """A network with its signal model, its true errors, what is to be measured of them, and how."""

    model: SignalModel
    errors: InjectedErrors
    problem: Problem
    treatment: Treatment

    @cached_property
    def factors(self) -> Array:
        """The true 1 + c (D, K) on the model's grid."""
        return self.errors.factors(self.model.grid.frequencies)

    @cached_property
    def visible(self) -> Array:
        """The part of the true c (D, K) that the analysis can see."""
        return self.problem.visible(self.factors, self.model.grid.frequencies)

    @cached_property
    def error_size(self) -> float:
        """The largest visible error: the true error is the probe template times this."""
        size = float(np.abs(self.visible).max())
        return size if size > _ROUNDING else 0.0

    def common(self, frequencies: Array) -> Array:
        """Return the factor (1, K or 1) that cannot be told from the source, and so counts as part of it."""
        at = frequencies if self.treatment.null else self.model.grid.frequencies
        return self.problem.common(self.errors.factors(at), at, frequencies)

    def templates(self, frequencies: Array) -> ErrorTemplates:
        """Return the family's templates. The probe has the true error's shape, if there is an error."""
        if not self.error_size:
            return self.problem.templates(frequencies)
        visible = self.errors.factors(frequencies) / self.common(frequencies) - 1
        return self.problem.templates(frequencies, visible / self.error_size)


class Observed(NamedTuple):
    """Some events after their data have been simulated and searched.

    `selected` are the rising rows of those that are kept as `events`, and `failed` those that were loud enough but
    whose fit failed. The `control` is pure noise, filtered at the true sources of the `control_rows`. Its mean is
    exactly zero and it follows the fitted summaries' noise closely, so it is subtracted where a bias is measured.
    No estimate uses it.
    """

    selected: Array
    failed: Array
    events: FittedEvents | SummedEvents | None = None
    control_rows: Array | None = None
    control: Summaries | None = None


class Engine(Protocol):
    """Turns events into noisy, miscalibrated data and hands them to the analysis."""

    batch: int  # events to observe at once

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Observed:
        """Simulate events. The same `rng` with the other `noise_sign` gives exactly the opposite noise."""
