"""The response of interferometers to a plane wave, with LAL's conventions.

A detector records (F+ h+ + Fx hx) exp(-2 pi i f delay). With finite arms F+ and Fx are complex and
depend on frequency; the arm transfer function is that of Rakhmanov, Romano & Whelan (arXiv:0808.3805),
without the delay of one arm length that calibration already removes.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import lal
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled
from selfcal_sim.detectors.sites import Site

EARTH_ROTATION = 2 * np.pi / lal.DAYSID_SI  # rad/s
_DAY = 86400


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
    days, day_of = np.unique(gps // _DAY, return_inverse=True)
    at_start = np.array([_sidereal_angle_on(int(day)) for day in days])
    return at_start[day_of] + EARTH_ROTATION * (gps % _DAY)


@compiled
def _sinc(x: float) -> float:
    y = x * x
    if y > 0.25:
        return math.sin(x) / x
    return 1 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880 - y / 39916800))))


@compiled
def _phasor(x: float) -> complex:
    half = 0.5 * x * _sinc(0.5 * x)
    return complex(1 - 2 * half * half, x * _sinc(x))


@compiled
def _arm_transfer(x: float, turn: complex, along: float) -> complex:
    """Return the factor on one arm, for x = pi f L / c, turn = exp(i x), and the wave's cosine to the arm."""
    legs = turn * _sinc(x * (1 + along)) + turn.conjugate() * _sinc(x * (1 - along))
    return 0.5 * legs * _phasor(-x * along)


@compiled
def respond_at(
    geometry: Geometry, detector: int, hour: complex, dec: complex, frequency: float
) -> tuple[complex, complex, float]:
    """Return F+ and Fx at psi = 0, and the delay after the geocentre in s, for one detector.

    `hour` and `dec` are exp(i angle) of the Greenwich hour angle and the declination.
    """
    to_x, to_y, to_z = dec.real * hour.real, -dec.real * hour.imag, dec.imag
    x = math.pi * frequency * geometry.lengths[detector]
    turn = _phasor(x)
    plus = cross = 0j
    for arm in range(2):
        a_x, a_y, a_z = (
            geometry.arms[detector, arm, 0],
            geometry.arms[detector, arm, 1],
            geometry.arms[detector, arm, 2],
        )
        west = -hour.imag * a_x - hour.real * a_y
        north = dec.imag * (hour.imag * a_y - hour.real * a_x) + dec.real * a_z
        weight = complex(0.5 - arm)
        if x > 0:
            weight *= _arm_transfer(x, turn, -(to_x * a_x + to_y * a_y + to_z * a_z))
        plus += weight * (west * west - north * north)
        cross += weight * (2 * west * north)
    at = geometry.vertices
    return plus, cross, -(to_x * at[detector, 0] + to_y * at[detector, 1] + to_z * at[detector, 2])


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
    for e in range(events):
        at_merger = complex(math.cos(hour_angle[e]), math.sin(hour_angle[e]))
        declination = complex(math.cos(dec[e]), math.sin(dec[e]))
        cos_psi, sin_psi = math.cos(2 * psi[e]), math.sin(2 * psi[e])
        for k in range(bins):
            hour = at_merger * _phasor(-EARTH_ROTATION * lead[e, k])
            for d in range(detectors):
                plus, cross, delays[e, d, k] = respond_at(geometry, d, hour, declination, frequencies[k])
                patterns[e, d, 0, k] = cos_psi * plus + sin_psi * cross
                patterns[e, d, 1, k] = cos_psi * cross - sin_psi * plus
    return patterns, delays
