"""The numbers that are reported of an estimate: parameters, and gain and phase at given frequencies."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import DEGREE, factor_of, polar_of
from selfcal_sim.inference.estimator import STEP, Estimate, Estimator


class Label(NamedTuple):
    """Whose number it is, its name, and its frequency in Hz if it has one."""

    detector: str
    parameter: str
    frequency: float


class Values(NamedTuple):
    """Values, standard errors, and the standard errors from the data alone: (R, Q) each, in their own units."""

    values: Array
    sigmas: Array
    data_sigmas: Array


@dataclass(frozen=True, eq=False)
class Quantities:
    """An estimator's parameters, then each detector's gain, then its phase in degrees, at `frequencies`."""

    estimator: Estimator
    frequencies: Array

    @property
    def labels(self) -> list[Label]:
        """One label for each of the Q quantities."""
        problem = self.estimator.problem
        nodes = np.full(problem.shape[1], np.nan) if problem.family.nodes is None else problem.family.nodes
        parameters = list(zip(problem.family.names, nodes.tolist(), strict=True))
        curve = [(kind, frequency) for kind in ("gain", "phase_deg") for frequency in self.frequencies.tolist()]
        return [Label(name, *entry) for part in (parameters, curve) for name in problem.detectors for entry in part]

    @property
    def is_parameter(self) -> Array:
        """Which quantities (Q,) are parameters."""
        return np.arange(len(self.scales)) < len(self.estimator.problem.scales)

    @property
    def scales(self) -> Array:
        """The full scale of each quantity (Q,)."""
        problem = self.estimator.problem
        curve = np.repeat([1, 1 / DEGREE], len(self.frequencies))
        return np.concatenate([problem.scales, np.tile(curve, problem.shape[0])])

    @property
    def ranges(self) -> Array:
        """The standard error (Q,) beyond which each quantity is undetermined."""
        problem = self.estimator.problem
        return np.append(np.tile(problem.family.ranges, problem.shape[0]), self.scales[~self.is_parameter])

    @cached_property
    def gradients(self) -> Array:
        """The derivatives (Q, P) at no error, all in full scales."""
        problem = self.estimator.problem
        basis = problem.templates(self.frequencies).basis.T
        curves = np.kron(np.eye(problem.shape[0]), np.concatenate([basis.real, basis.imag]))
        gradients = np.concatenate([np.eye(curves.shape[1]), curves])
        if self.estimator.anchors or problem.family.nodes is None:
            return gradients
        return gradients - np.outer(self._levers(problem.pivot), problem.unseen_slope())

    def _levers(self, frequency: float) -> Array:
        """Return how far in Hz each phase of a spline is from a frequency (Q,); zero for gains."""
        return np.array([(label.frequency - frequency) * label.parameter.startswith("phase") for label in self.labels])

    @cached_property
    def _moved_by_unseen_delay(self) -> Array:
        """Which quantities (Q,) a common delay changes while a phase anchor at one frequency reads the same."""
        anchors = [anchor for anchor in self.estimator.anchors if len(anchor.frequencies) == 1]
        fixed = {anchor.frequencies.item() for anchor in anchors if anchor.weights.imag.any()}
        if len(fixed) != 1 or not self.estimator.problem.unseen_slope().any():
            return np.zeros(len(self.scales), bool)
        return self._levers(fixed.pop()) != 0

    @property
    def is_free(self) -> Array:
        """Which quantities (Q,) are estimated, rather than zero by convention."""
        return np.abs(self.gradients @ self.estimator.directions).max(axis=1) > 1e-9

    def _curves(self, values: Array) -> Array:
        """Return the curves (R, D, K) in polar form of parameters (R, P)."""
        estimator = self.estimator
        polar = estimator.polar(values, self.frequencies)
        if estimator.anchors or estimator.problem.family.is_linear:
            return polar
        # The parameters keep the reference's errors at zero only to first order.
        return polar_of(estimator.problem.stated(lambda at: factor_of(estimator.polar(values, at)), self.frequencies))

    def _beyond_first_order(self, values: Array) -> Array:
        """Return what the quantities (R, Q) of parameters (R, P) hold besides their linear terms."""
        polar = self._curves(values)
        curves = np.concatenate([polar.real, polar.imag], axis=-1).reshape(len(polar), -1)
        return np.concatenate([values, curves], axis=1) - values @ self.gradients.T

    def of(self, estimate: Estimate) -> Values:
        """Evaluate an estimate."""
        gradients = self.gradients
        values = estimate.values @ gradients.T
        if not self.estimator.problem.family.is_linear:
            here, steps = self._beyond_first_order(estimate.shrunk), np.moveaxis(estimate.shrinkage_jacobian, -1, 0)
            moved = np.stack([self._beyond_first_order(estimate.shrunk + STEP * step) for step in steps], axis=-1)
            values, gradients = values + here, gradients + (moved - here[..., None]) / STEP
        data_sigmas = np.where(self._moved_by_unseen_delay, np.inf, estimate.data_covariance.sigma(gradients))
        sigmas = estimate.covariance.sigma(gradients) if self.estimator.has_prior else data_sigmas
        return Values(*(part * self.scales for part in (values, sigmas, data_sigmas)))


def status_of(data_sigmas: Array, ranges: Array) -> Array:
    """Name what the data alone say of each quantity: measured, undetermined or unobservable."""
    return np.where(np.isinf(data_sigmas), "unobservable", np.where(data_sigmas > ranges, "undetermined", "measured"))
