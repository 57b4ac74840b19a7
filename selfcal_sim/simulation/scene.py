"""Everything that an engine needs to know besides the sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selfcal_sim.analysis.problem import Problem
from selfcal_sim.analysis.templates import Templates
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.injected import InjectedErrors
from selfcal_sim.sources.signals import SignalModel

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Scene:
    """A network with its signal model, its true errors, and what is to be measured of them."""

    model: SignalModel
    errors: InjectedErrors
    problem: Problem

    @property
    def null(self) -> bool:
        """Whether only the null space is used."""
        return self.problem.view == "relative"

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
        at = frequencies if self.null else self.model.grid.frequencies
        return self.problem.common(self.errors.factors(at), at, frequencies)

    def templates(self, frequencies: Array) -> Templates:
        """Return the family's templates. The probe has the true error's shape, if there is an error."""
        if not self.error_size:
            return self.problem.templates(frequencies)
        visible = self.errors.factors(frequencies) / self.common(frequencies) - 1
        return self.problem.templates(frequencies, visible / self.error_size)
