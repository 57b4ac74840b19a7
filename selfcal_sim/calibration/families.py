"""Families of calibration errors to fit.

A curve is written as gain(f) + i phase(f), its "polar form", with 1 + c = (1 + gain) exp(i phase) and the
phase in rad. To first order the polar form is c itself.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.interpolate import CubicSpline

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import choose
from selfcal_sim.base.settings import ONE_OR_MORE, Count, DetectorName, Positive, Settings, one_of

DEGREE = np.pi / 180
MICROSECOND = 1e-6
FLAT_PARAMETERS = ("gain", "phase_deg", "delay_us")
PHYSICAL_PARAMETERS = ("optical_gain", "cavity_pole", "actuation", "delay_us")
Nodes = Annotated[Count, Field(ge=2, le=limits.NODES)]

# The value of each kind of parameter that changes the strain by its own size (a delay: at 100 Hz).
_FULL_SCALE = {"gain": 1.0, "phase_deg": 1 / DEGREE, "delay_us": 1 / (200 * np.pi * MICROSECOND)}


def factor_of(polar: Array) -> Array:
    """Return 1 + c from the polar form."""
    return (1 + polar.real) * np.exp(1j * polar.imag)


def polar_of(factor: Array) -> Array:
    """Return the polar form of 1 + c, with the phase unwrapped along the last axis."""
    return np.abs(factor) - 1 + 1j * np.unwrap(np.angle(factor))


def flat_shapes(frequencies: Array) -> Array:
    """Return the polar form (3, K) of a unit of each of FLAT_PARAMETERS."""
    ones = np.ones(len(frequencies))
    return np.array([ones, 1j * DEGREE * ones, -2j * np.pi * MICROSECOND * frequencies])


def spline_shapes(nodes: Array, frequencies: Array) -> Array:
    """Return the not-a-knot cubic splines in ln f (N, K) that are 1 at one node and 0 at the others."""
    return CubicSpline(np.log(nodes), np.eye(len(nodes)))(np.log(frequencies)).T


class Loop(Settings):
    """The nominal arm-length control loop: the sensing function's pole and the unity-gain frequency, Hz."""

    pole_hz: Positive = 420.0
    unity_gain_hz: Positive = 50.0

    def factor(self, values: Array, frequencies: Array) -> Array:
        """Return 1 + c (..., K) for the true values (..., 4) of PHYSICAL_PARAMETERS less the nominal ones.

        Strain is reconstructed with the response R = 1 / C + D A (Sun et al., arXiv:2005.02531), so
        1 + c is the nominal R over the true one. The first three values are fractions.
        """
        gain, pole, actuation, delay = np.moveaxis(values, -1, 0)[..., None]
        x = 1j * frequencies / self.pole_hz
        sensing = (1 + gain) * (1 + x) / (1 + x / (1 + pole)) * np.exp(delay * flat_shapes(frequencies)[2])
        falling = self.unity_gain_hz / (1j * frequencies)
        open_loop = falling * (1 + falling / 2) / np.hypot(1, 0.5)
        return (1 + open_loop) / (1 / sensing + (1 + actuation) * open_loop)


class Family:
    """Curves with m real parameters, the same in every detector. This base is linear in the polar form."""

    names: list[str]
    kinds: list[str]  # one of FLAT_PARAMETERS each: the parameter's unit
    nodes: Array | None = None  # Hz (m,), where a parameter is a curve's value at one frequency
    is_linear = True

    @property
    def scales(self) -> Array:
        """The size (m,) at which each parameter changes the strain wholly."""
        return np.array([_FULL_SCALE[kind] for kind in self.kinds])

    def basis(self, frequencies: Array) -> Array:
        """Return dc / d parameter at no error (m, K)."""
        raise NotImplementedError

    def polar(self, values: Array, frequencies: Array) -> Array:
        """Return the curve (..., K) for parameters (..., m)."""
        return values @ self.basis(frequencies)


class FlatFamily(Family):
    """A gain, a phase and a delay, or some of them."""

    def __init__(self, parameters: tuple[str, ...] = FLAT_PARAMETERS) -> None:
        self.names = self.kinds = [name for name in FLAT_PARAMETERS if name in parameters]

    def basis(self, frequencies: Array) -> Array:
        """Return the shapes of the chosen parameters."""
        return flat_shapes(frequencies)[[FLAT_PARAMETERS.index(name) for name in self.names]]


class SplineFamily(Family):
    """Gain and phase at nodes that are even in ln f across the band."""

    def __init__(self, band: tuple[float, float], count: int) -> None:
        self._nodes = np.geomspace(*band, count)
        self.nodes = np.tile(self._nodes, 2)
        self.kinds = ["gain"] * count + ["phase_deg"] * count
        self.names = [f"{kind}_{index % count}" for index, kind in enumerate(self.kinds)]

    def basis(self, frequencies: Array) -> Array:
        """Return the splines of the gain, then those of the phase."""
        shapes = spline_shapes(self._nodes, frequencies)
        return np.concatenate([shapes, 1j * DEGREE * shapes])


class WithClock(Family):
    """A linear family, and a delay besides."""

    def __init__(self, family: Family) -> None:
        self.family, self.names, self.kinds = family, [*family.names, "delay_us"], [*family.kinds, "delay_us"]
        self.nodes = None if family.nodes is None else np.append(family.nodes, np.nan)

    def basis(self, frequencies: Array) -> Array:
        """Return the family's shapes, then that of the delay."""
        return np.vstack([self.family.basis(frequencies), flat_shapes(frequencies)[2]])


class PhysicalFamily(Family):
    """Errors in the parts of the control loop."""

    is_linear = False

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self.names, self.kinds = list(PHYSICAL_PARAMETERS), ["gain", "gain", "gain", "delay_us"]

    def basis(self, frequencies: Array) -> Array:
        """Return central differences of the curve."""
        steps = 1e-5 * self.scales
        change = self.polar(np.diag(steps), frequencies) - self.polar(-np.diag(steps), frequencies)
        return change / (2 * steps[:, None])

    def polar(self, values: Array, frequencies: Array) -> Array:
        """Return the curve, which is not linear in the parameters."""
        return polar_of(self._loop.factor(values, frequencies))


class ModelSettings(Loop):
    """The `model` of a study. Detectors that `detectors` leaves out are taken to be perfect."""

    family: Annotated[Literal["flat", "spline", "physical"], one_of("family", "flat", "spline", "physical")] = "flat"
    nodes: Nodes = 5
    parameters: Annotated[
        tuple[Annotated[str, BeforeValidator(lambda word: choose(str(word), FLAT_PARAMETERS, "parameter"))], ...],
        ONE_OR_MORE,
        Field(min_length=1),
    ] = FLAT_PARAMETERS
    detectors: Annotated[tuple[DetectorName, ...], ONE_OR_MORE] = ()

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        """Take a bare word as the family."""
        return {"family": value} if isinstance(value, str) else value

    def build(self, band: tuple[float, float]) -> Family:
        """Return the family for a band in Hz."""
        if self.family == "spline":
            return SplineFamily(band, self.nodes)
        return PhysicalFamily(self) if self.family == "physical" else FlatFamily(self.parameters)
