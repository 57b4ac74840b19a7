"""Where interferometers are and where their arms point, in Earth-fixed coordinates."""

from dataclasses import dataclass
from functools import cache

import lal
import numpy as np

from selfcal_sim.base.arrays import Array

OPENING_ANGLES = {"L": 90.0, "V": 60.0, "triangle": 60.0}  # degrees
_FROM_LAL = ("H1", "L1", "V1", "K1", "I1", "G1")


@dataclass(frozen=True, eq=False)
class Site:
    """One interferometer: its vertex (3,) in m, unit vectors along its arms (2, 3), and their length in m."""

    vertex: Array
    arms: Array
    length: float


def _direction(latitude: float, longitude: float, azimuth: float, altitude: float = 0.0) -> Array:
    """Return the unit vector at `azimuth` clockwise from north and `altitude` above the horizon (rad)."""
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    up = np.array([np.cos(longitude), np.sin(longitude), 0.0]) * np.cos(latitude)
    up[2] = np.sin(latitude)
    level = np.cos(azimuth) * np.cross(up, east) + np.sin(azimuth) * east
    return np.cos(altitude) * level + np.sin(altitude) * up


def _surface_point(latitude: float, longitude: float) -> Array:
    """Return the point on the WGS-84 ellipsoid, in m."""
    major, minor = lal.AWGS84_SI, lal.BWGS84_SI
    radius = major**2 / np.hypot(major * np.cos(latitude), minor * np.sin(latitude))
    ring = radius * np.cos(latitude)
    height = radius * (minor / major) ** 2 * np.sin(latitude)
    return np.array([ring * np.cos(longitude), ring * np.sin(longitude), height])


def site_at(latitude: float, longitude: float, azimuth: float, length: float, opening: float = 90.0) -> Site:
    """Return a level interferometer. Angles are in degrees and the length in m.

    The x arm points `azimuth` clockwise from north; the y arm lies `opening` anticlockwise from it.
    """
    place = np.radians(latitude), np.radians(longitude)
    arms = [_direction(*place, np.radians(angle)) for angle in (azimuth, azimuth - opening)]
    return Site(_surface_point(*place), np.array(arms), length)


def close_triangle(first: Site) -> list[Site]:
    """Return the three interferometers of the triangle that has `first` at one corner.

    The second stands at the end of the first one's x arm, as in LAL.
    """
    corners = [first.vertex, *(first.vertex + first.length * first.arms)]
    sites = []
    for index, corner in enumerate(corners):
        arms = np.array([corners[(index + step) % 3] - corner for step in (1, 2)])
        sites.append(Site(corner, arms / np.linalg.norm(arms, axis=1, keepdims=True), first.length))
    return sites


def _lal_site(prefix: str) -> Site:
    detector = lal.cached_detector_by_prefix[prefix]
    frame = detector.frDetector
    place = frame.vertexLatitudeRadians, frame.vertexLongitudeRadians
    x_arm = _direction(*place, frame.xArmAzimuthRadians, frame.xArmAltitudeRadians)
    y_arm = _direction(*place, frame.yArmAzimuthRadians, frame.yArmAltitudeRadians)
    return Site(np.array(detector.location), np.array([x_arm, y_arm]), 2 * frame.xArmMidpoint)


@cache
def known_sites() -> dict[str, Site]:
    """Return the sites that need only a name."""
    sites = {prefix: _lal_site(prefix) for prefix in _FROM_LAL}
    # LAL's E1 to E3 miss closure by their single precision, so only E1 is taken from there.
    corner = _lal_site("E1")
    x_arm, y_arm = corner.arms
    across = y_arm - (y_arm @ x_arm) * x_arm
    y_arm = 0.5 * x_arm + np.sqrt(0.75) * across / np.linalg.norm(across)
    triangle = close_triangle(Site(corner.vertex, np.array([x_arm, y_arm]), corner.length))
    sites |= dict(zip(("E1", "E2", "E3"), triangle, strict=True))
    # Neither project has a site yet. Cosmic Explorer stands in at Hanford and Livingston, and the two
    # L shapes in Sardinia and the Meuse-Rhine region, 45 degrees apart.
    sites["CE1"] = Site(sites["H1"].vertex, sites["H1"].arms, 40e3)
    sites["CE2"] = Site(sites["L1"].vertex, sites["L1"].arms, 40e3)
    sites["ET1"] = site_at(40.52, 9.42, 90.0, 10e3)
    sites["ET2"] = site_at(50.72, 5.92, 42.5, 10e3)
    return sites
