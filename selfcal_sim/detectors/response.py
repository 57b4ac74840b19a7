"""The response of interferometers to a plane wave, with LAL's conventions.

A detector records (F+ h+ + Fx hx) exp(-2 pi i f delay). With finite arms F+ and Fx are complex and
depend on frequency; the arm transfer function is that of Rakhmanov, Romano & Whelan (arXiv:0808.3805),
without the delay of one arm length that calibration already removes.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Literal, NamedTuple

import lal
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.base.settings import (
    one_of,
)
from selfcal_sim.detectors.sites import Site

Response = Annotated[Literal["full", "long_wavelength"], one_of("response", "full", "long_wavelength")]

EARTH_ROTATION = 2 * np.pi / lal.DAYSID_SI  # rad/s
_DAY = 86400
Vector = tuple[float, float, float]


class Geometry(NamedTuple):
    """Vertices (D, 3) and arm lengths (D,) in light-seconds, and the arms' unit vectors (D, 2, 3)."""

    vertices: Array
    arms: Array
    lengths: Array


def geometry_of(sites: Sequence[Site], *, finite_arms: bool) -> Geometry:
    """Pack sites for the response. The long-wavelength limit is that of arms of no length."""
    lengths = np.array([site.length * finite_arms for site in sites]) / lal.C_SI
    vertices = np.array([site.vertex for site in sites]) / lal.C_SI
    return Geometry(vertices, np.array([site.arms for site in sites]), lengths)


@cache
def _sidereal_angle_on(day: int) -> float:
    return lal.GreenwichMeanSiderealTime(day * _DAY) % (2 * np.pi)


def sidereal_angle(gps: Array) -> Array:
    """Return Greenwich mean sidereal time in rad at GPS times (E,)."""
    whole = np.floor(gps / _DAY)
    if len(gps) and np.ptp(whole) < min(len(gps), 1000):  # many events in few days need no sorting
        days, day_of = np.arange(whole.min(), whole.max() + 1), (whole - whole.min()).astype(int)
    else:
        days, day_of = np.unique(whole, return_inverse=True)
    at_start = np.array([_sidereal_angle_on(int(day)) for day in days])
    return at_start[day_of] + EARTH_ROTATION * (gps - whole * _DAY)


@inlined
def cos_sin(x: float) -> tuple[float, float]:
    """Return cos and sin for |x| up to about 10, by a series and doubling: unlike a library call, it vectorises."""
    small = x / 16
    y = small * small
    sin = small * (1 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880 - y / 39916800)))))
    cos = 1 + y * (-1 / 2 + y * (1 / 24 + y * (-1 / 720 + y * (1 / 40320 + y * (y / 479001600 - 1 / 3628800)))))
    for _ in range(4):
        cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return cos, sin


@inlined
def _sinc(x: float, sin: float) -> float:
    y = x * x
    return sin / x if y > 1e-3 else 1 + y * (-1 / 6 + y * (1 / 120 - y / 5040))


@inlined
def _arm_transfer(x: float, cos: float, sin: float, along: float) -> tuple[float, float]:
    """Return the real and imaginary factor on one arm, given x = pi f L / c, its cos and sin, and the wave's cosine."""
    lag_cos, lag_sin = cos_sin(x * along)
    inward = _sinc(x * (1 + along), sin * lag_cos + cos * lag_sin)
    outward = _sinc(x * (1 - along), sin * lag_cos - cos * lag_sin)
    real, imag = 0.5 * cos * (inward + outward), 0.5 * sin * (inward - outward)
    return real * lag_cos + imag * lag_sin, imag * lag_cos - real * lag_sin


@inlined
def _on_the_sky(vector: Vector, hour_cos: float, hour_sin: float, dec: complex) -> Vector:
    """Return an Earth-fixed vector's components to the west and north of a source, and along its wave."""
    in_meridian = hour_cos * vector[0] - hour_sin * vector[1]
    west = -hour_sin * vector[0] - hour_cos * vector[1]
    return west, dec.real * vector[2] - dec.imag * in_meridian, -dec.real * in_meridian - dec.imag * vector[2]


@inlined
def _vectors(geometry: Geometry, d: int) -> tuple[Vector, Vector, Vector]:
    at, arms = geometry.vertices, geometry.arms
    x_arm, y_arm = (
        (arms[d, 0, 0], arms[d, 0, 1], arms[d, 0, 2]),
        (arms[d, 1, 0], arms[d, 1, 1], arms[d, 1, 2]),
    )
    return (at[d, 0], at[d, 1], at[d, 2]), x_arm, y_arm


@inlined
def _patterns(first: Vector, second: Vector, x: float, cos: float, sin: float) -> tuple[float, float, float, float]:
    """Return the real and imaginary parts of F+ and of Fx at psi = 0, from the two arms as seen on the sky."""
    real_1, imag_1 = _arm_transfer(x, cos, sin, first[2])
    real_2, imag_2 = _arm_transfer(x, cos, sin, second[2])
    plus_1, plus_2 = 0.5 * (first[0] ** 2 - first[1] ** 2), 0.5 * (second[0] ** 2 - second[1] ** 2)
    cross_1, cross_2 = first[0] * first[1], second[0] * second[1]
    return (
        real_1 * plus_1 - real_2 * plus_2,
        imag_1 * plus_1 - imag_2 * plus_2,
        real_1 * cross_1 - real_2 * cross_2,
        imag_1 * cross_1 - imag_2 * cross_2,
    )


@inlined
def respond_at(
    geometry: Geometry, detector: int, hour: complex, dec: complex, frequency: float
) -> tuple[complex, complex, float]:
    """Return F+ and Fx at psi = 0, and the delay after the geocentre in s, for one detector.

    `hour` and `dec` are exp(i angle) of the Greenwich hour angle and the declination.
    """
    vertex, x_arm, y_arm = _vectors(geometry, detector)
    x = math.pi * frequency * geometry.lengths[detector]
    cos, sin = cos_sin(x)
    first, second = (
        _on_the_sky(x_arm, hour.real, hour.imag, dec),
        _on_the_sky(y_arm, hour.real, hour.imag, dec),
    )
    parts = _patterns(first, second, x, cos, sin)
    delay = _on_the_sky(vertex, hour.real, hour.imag, dec)[2]
    return complex(parts[0], parts[1]), complex(parts[2], parts[3]), delay


@compiled
def _across_band(vectors: tuple[Vector, Vector, Vector], hour: Array, dec: complex, arm: Array, out: Array) -> None:
    """Fill `out` (5, K) with `_patterns` and the delay, given the hour's cos, sin (2, K) and x with its own (3, K)."""
    vertex, x_arm, y_arm = vectors
    for k in range(out.shape[1]):
        cos, sin = hour[0, k], hour[1, k]
        first, second = _on_the_sky(x_arm, cos, sin, dec), _on_the_sky(y_arm, cos, sin, dec)
        parts = _patterns(first, second, arm[0, k], arm[1, k], arm[2, k])
        out[0, k], out[1, k], out[2, k], out[3, k] = parts
        out[4, k] = _on_the_sky(vertex, cos, sin, dec)[2]


@inlined
def _mixed(parts: Array, k: int, plus: float, cross: float) -> complex:
    return complex(plus * parts[0, k] + cross * parts[2, k], plus * parts[1, k] + cross * parts[3, k])


@compiled
def antenna_patterns(
    geometry: Geometry, hour_angle: Array, dec: Array, psi: Array, frequencies: Array, lead: Array
) -> tuple[Array, Array]:
    """Return the patterns (E, D, 2, K) and the delays after the geocentre (E, D, K) in s.

    The angles (E,) are in rad and hold at the merger. The signal passes each of `frequencies` (K,), in
    Hz, `lead` (E, K) seconds earlier, when the Earth had not yet turned as far.
    """
    events, bins = lead.shape
    detectors = len(geometry.lengths)
    patterns = np.empty((events, detectors, 2, bins), np.complex128)
    delays = np.empty((events, detectors, bins))
    arms, hour, parts = np.empty((detectors, 3, bins)), np.empty((2, bins)), np.empty((5, bins))
    for d in range(detectors):
        for k in range(bins):
            x = math.pi * geometry.lengths[d] * frequencies[k]
            arms[d, 0, k], arms[d, 1, k], arms[d, 2, k] = x, math.cos(x), math.sin(x)
    for e in range(events):
        declination = complex(math.cos(dec[e]), math.sin(dec[e]))
        cos_psi, sin_psi = math.cos(2 * psi[e]), math.sin(2 * psi[e])
        for k in range(bins):
            angle = hour_angle[e] - EARTH_ROTATION * lead[e, k]
            hour[0, k], hour[1, k] = cos_sin(angle - 2 * math.pi * np.rint(angle / (2 * math.pi)))
        for d in range(detectors):
            _across_band(_vectors(geometry, d), hour, declination, arms[d], parts)
            for k in range(bins):
                patterns[e, d, 0, k] = _mixed(parts, k, cos_psi, sin_psi)
                patterns[e, d, 1, k] = _mixed(parts, k, -sin_psi, cos_psi)
                delays[e, d, k] = parts[4, k]
    return patterns, delays
