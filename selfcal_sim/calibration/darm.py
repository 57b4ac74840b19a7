"""A real arm-length (DARM) control loop, and the calibration error that follows from errors in its parts.

Strain is reconstructed with the response R = 1 / C + D (A_tst + A_pum + A_uim), of the sensing function C, the digital
filter D and three stages of actuation (Sun et al., arXiv:2005.02531). So 1 + c is the model's R over the true one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.noise import covers, table_band

STAGES = ("tst", "pum", "uim")  # the test mass, the penultimate mass and the upper intermediate mass
# Each is the true value over the model's, less 1.
DARM_PARAMETERS = ("kappa_c", "cavity_pole", "spring_frequency", "spring_q", *(f"kappa_{stage}" for stage in STAGES))


class Spring(NamedTuple):
    """The optical spring of a detuned cavity: its `frequency` in Hz, its quality factor, and its kind."""

    frequency: float
    q: float
    is_pro: bool

    def terms(self, frequencies: Array) -> tuple[Array, Array]:
        """Return its stiffness and its damping (K,). 1 / C is proportional to 1 plus the two, as in pyDARM."""
        sign, ratio = -1 if self.is_pro else 1, self.frequency / frequencies
        return sign * ratio**2, -1j * sign * ratio / self.q


@dataclass(frozen=True, eq=False)
class ControlLoop:
    """A loop's model at rising `frequencies` (N,) in Hz: the `terms` (4, N) of R, which are 1 / C and D A of STAGES.

    `cavity_pole` (Hz) and `spring` are those within C, where they are known. `label` names the model in messages.
    """

    label: str
    frequencies: Array
    terms: Array
    cavity_pole: float | None = None
    spring: Spring | None = None

    @cached_property
    def parameters(self) -> list[str]:
        """Those of DARM_PARAMETERS that this model has."""
        present = True, self.cavity_pole, self.spring, self.spring, *(stage.any() for stage in self.terms[1:])
        return [name for name, has in zip(DARM_PARAMETERS, present, strict=True) if has]

    def check_band(self, band: tuple[float, float]) -> None:
        """Refuse a band in Hz that the model does not cover."""
        low, high = table_band(self.frequencies)
        if not covers((low, high), band):
            raise InputError(
                f"the band {band[0]:g} to {band[1]:g} Hz reaches outside the control loop {self.label}, which covers "
                f"{low:g} to {high:g} Hz; narrow the `band`"
            )

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(np.log(self.frequencies), self.terms / self.terms.sum(axis=0), axis=1)

    def shares(self, frequencies: Array) -> Array:
        """Return each term over R (4, K), held at its last value outside the table.

        The terms span many decades and have poles. Their shares have neither, so those are what is interpolated.
        """
        return self._spline(np.log(np.clip(frequencies, *self.frequencies[[0, -1]])))

    def factor(self, changes: Mapping[str, Array | float], frequencies: Array) -> Array:
        """Return 1 + c (..., K) for `changes` (...,) in some of the `parameters`."""
        true = {name: 1 + np.asarray(changes.get(name, 0.0))[..., None] for name in DARM_PARAMETERS}
        sensing, *actuation = self.shares(frequencies)
        if self.cavity_pole:
            x = 1j * frequencies / self.cavity_pole
            sensing = sensing * (1 + x / true["cavity_pole"]) / (1 + x)
        if self.spring:
            (stiffness, damping), ratio = self.spring.terms(frequencies), true["spring_frequency"]
            sensing = sensing * (1 + ratio * (ratio * stiffness + damping / true["spring_q"]))
            sensing = sensing / (1 + stiffness + damping)
        driven = sum(true[f"kappa_{stage}"] * share for stage, share in zip(STAGES, actuation, strict=True))
        return 1 / (sensing / true["kappa_c"] + driven)

    def slopes(self, frequencies: Array) -> dict[str, Array]:
        """Return dc / d parameter (K,) at no error, for each of DARM_PARAMETERS that the model may have."""
        sensing, *actuation = self.shares(frequencies)
        slopes = {f"kappa_{stage}": -share for stage, share in zip(STAGES, actuation, strict=True)}
        slopes["kappa_c"] = sensing
        if self.cavity_pole:
            slopes["cavity_pole"] = sensing * frequencies / (frequencies - 1j * self.cavity_pole)
        if self.spring:
            stiffness, damping = self.spring.terms(frequencies)
            sensing = sensing / (1 + stiffness + damping)
            slopes |= {"spring_frequency": -sensing * (2 * stiffness + damping), "spring_q": sensing * damping}
        return slopes
