"""Where interferometers are and where their arms point: by LAL's name, by position, or from a bilby file."""

import ast
import math
import operator
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import lal
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError, choose
from selfcal_sim.files.text import read_text

_LARGEST_FILE = 2**16  # bytes
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS = {"radians": math.radians, "deg2rad": math.radians, "degrees": math.degrees, "rad2deg": math.degrees}
# The least and the greatest value of each number, and its unit
_NUMBERS = {
    "length": (0.1, 100, "km"),
    "latitude": (-90, 90, "degrees"),
    "longitude": (-360, 360, "degrees"),
    "elevation": (-2e4, 2e4, "m"),
    "xarm_azimuth": (-720, 720, "degrees"),
    "yarm_azimuth": (-720, 720, "degrees"),
    "xarm_tilt": (-0.1, 0.1, "rad"),
    "yarm_tilt": (-0.1, 0.1, "rad"),
    "minimum_frequency": (0, 1e6, "Hz"),
    "maximum_frequency": (0, 1e6, "Hz"),
}
_KEYS = ("name", "shape", "power_spectral_density", "calibration_model", *_NUMBERS)
_REQUIRED = ("name", "length", "latitude", "longitude", "elevation", "xarm_azimuth", "yarm_azimuth")
_CURVE_KINDS = {
    "asd_file": "asd",
    "psd_file": "psd",
    "from_amplitude_spectral_density_file": "asd",
    "from_power_spectral_density_file": "psd",
}
OPENING_ANGLES = {"L": 90.0, "V": 60.0, "triangle": 60.0}  # degrees
_FROM_LAL = ("H1", "L1", "V1", "K1", "I1", "G1")
BILBY_TRIANGLE = ("ET1", "ET2", "ET3")
TWO_MEANINGS_OF_ET = (
    "Here ET1 and ET2 are two distant L shapes, and there is no ET3; bilby gives the three names to one triangle."
)
_BILBY_EARTH_RADIUS = 6_378_136.6  # m, of the sphere on which bilby lays out a triangle


@dataclass(frozen=True)
class InterferometerFile:
    """What a file says, in bilby's terms. `curve` is "asd" or "psd" with a file's name, if it names one."""

    name: str
    length: float  # km
    latitude: float  # degrees
    longitude: float
    elevation: float  # m
    xarm_azimuth: float  # degrees anticlockwise from east
    yarm_azimuth: float
    xarm_tilt: float = 0.0  # rad above the horizon
    yarm_tilt: float = 0.0
    minimum_frequency: float = 0.0  # Hz
    maximum_frequency: float = math.inf
    triangle: bool = False
    curve: tuple[str, str] | None = None


def _arithmetic(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_arithmetic(operand))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_arithmetic(left), _arithmetic(right))
        case ast.Attribute(ast.Name("np" | "math"), "pi"):
            return math.pi
        case ast.Call(ast.Attribute(ast.Name("np" | "math"), function), [angle], []) if function in _FUNCTIONS:
            return _FUNCTIONS[function](_arithmetic(angle))
    raise ValueError("write a number, with a decimal point, or arithmetic on numbers")


def _number(key: str, node: ast.expr) -> float:
    if key.endswith("_frequency") and isinstance(node, ast.List) and len(node.elts) == 3:  # one for each corner
        return (max if key == "minimum_frequency" else min)(_number(key, corner) for corner in node.elts)
    value, (least, greatest, unit) = _arithmetic(node), _NUMBERS[key]
    if not least <= value <= greatest:
        raise ValueError(f"it is in {unit}, and {value:g} is not between {least:g} and {greatest:g}")
    return value


def _word(node: ast.expr) -> str:
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.strip():
        return node.value.strip()
    raise ValueError("write text in quotes")


def _curve(node: ast.expr) -> tuple[str, str] | None:
    """Return the kind and the name of the one file that a PowerSpectralDensity is made from, if it is."""
    match node:
        case ast.Call(ast.Attribute(_, kind), [file], []) | ast.Call(_, [], [ast.keyword(str(kind), file)]):
            if kind in _CURVE_KINDS and isinstance(file, ast.Constant):
                return _CURVE_KINDS[kind], _word(file)
    return None


def _entry(line: str) -> tuple[str, Any]:
    """Return the key of a line and its value."""
    typed, equals, text = line.partition("=")
    if not equals:
        raise ValueError("bilby's .interferometer files have one `key = value` on each line")
    key = choose(typed.strip()[:60], _KEYS, "key")
    try:
        node = ast.parse(text.strip().replace("\N{MINUS SIGN}", "-"), mode="eval").body
        if key in _NUMBERS:
            return key, _number(key, node)
        if key == "shape":
            return key, choose(_word(node), ("L", "LIGO", "Triangle", "Triangular"), "shape")
        return key, _word(node) if key == "name" else _curve(node)
    except (SyntaxError, RecursionError, MemoryError, ArithmeticError):
        raise ValueError(f"`{key}`: cannot read {text.strip()[:60]!r}") from None
    except ValueError as fault:
        raise ValueError(f"`{key}`: {fault}") from None


def read_interferometer_file(path: Path) -> InterferometerFile:
    """Read one of bilby's .interferometer files. Nothing in it is run."""
    values: dict[str, Any] = {}
    for number, line in enumerate(read_text(path, _LARGEST_FILE).split("\n"), start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        try:
            key, value = _entry(line)
        except ValueError as fault:
            raise InputError(f"{path}, line {number}: {fault}") from None
        if values.setdefault(key, value) != value:
            raise InputError(f"{path}, line {number}: `{key}` is given a second time, with another value")
    if missing := [key for key in _REQUIRED if key not in values]:
        raise InputError(f"{path}: an .interferometer file also needs {', '.join(missing)}")
    triangle = values.get("shape", "L").startswith("Tri")
    opening = abs((values["yarm_azimuth"] - values["xarm_azimuth"] + 180) % 360 - 180)
    if not 10 <= opening <= 170 or (triangle and abs(opening - 60) > 1):
        needed = "those of a triangle are 60 apart" if triangle else "they must be 10 to 170 apart"
        raise InputError(f"{path}: the arms' azimuths are {opening:.4g} degrees apart, and {needed}")
    numbers = {key: value for key, value in values.items() if key in _NUMBERS}
    return InterferometerFile(values["name"], **numbers, triangle=triangle, curve=values.get("power_spectral_density"))


def curve_beside(path: Path) -> dict[str, Path]:
    """Return {"asd" or "psd": file} for the noise curve that an .interferometer file names."""
    curve = read_interferometer_file(path).curve
    if curve is None:
        raise InputError(f"{path}: names no single `asd_file` or `psd_file`, so give the detector's `noise`")
    kind, name = curve
    for folder in (path.parent, path.parent / "noise_curves", path.parent.parent / "noise_curves"):  # as in bilby
        if os.path.isfile(folder / name):  # noqa: PTH113 (unlike Path's, it takes any name without raising)
            return {kind: folder / name}
    raise InputError(f"{path}: its noise curve {name[:200]} is not beside it. Put it there, or give `noise`.")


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


def _surface_point(latitude: float, longitude: float, elevation: float = 0.0) -> Array:
    """Return the point that lies `elevation` above the WGS-84 ellipsoid, in m."""
    major, minor = lal.AWGS84_SI, lal.BWGS84_SI
    radius = major**2 / np.hypot(major * np.cos(latitude), minor * np.sin(latitude))
    ring = (radius + elevation) * np.cos(latitude)
    height = (radius * (minor / major) ** 2 + elevation) * np.sin(latitude)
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


def _travel(latitude: float, longitude: float, bearing: float, angle: float) -> tuple[float, float]:
    """Return the latitude and longitude at `angle` along the great circle that sets out at `bearing` (all in rad)."""
    x, y, z = _direction(latitude, longitude, bearing, np.pi / 2 - angle)
    return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)


def bilby_sites(file: InterferometerFile, name: str | None = None) -> dict[str, Site]:
    """Return the interferometer of a bilby file, or the three of its triangle, under `name` or the file's own.

    A triangle is laid out as bilby does it. From one corner to the next, its path turns anticlockwise and
    its arms turn clockwise, so the second and third corners have each other's tensors against `close_triangle`.
    """
    name, length = name or file.name, 1e3 * file.length
    place = np.radians(file.latitude), np.radians(file.longitude)
    bearings = np.radians([90 - file.xarm_azimuth, 90 - file.yarm_azimuth])
    corners = []
    for turn in np.radians([0, 240, 480] if file.triangle else [0]):
        tilts = file.xarm_tilt, file.yarm_tilt
        arms = [_direction(*place, bearing - turn, tilt) for bearing, tilt in zip(bearings, tilts, strict=True)]
        corners.append(Site(_surface_point(*place, file.elevation), np.array(arms), length))
        place = _travel(*place, bearings[0] + turn, length / _BILBY_EARTH_RADIUS)
    if file.triangle:
        return {f"{name}{number}": corner for number, corner in enumerate(corners, 1)}
    return {name: corners[0]}


def read_sites(path: Path) -> dict[str, Site]:
    """Return the sites in one of bilby's .interferometer files, under the names that bilby gives them."""
    return bilby_sites(read_interferometer_file(path))


@cache
def _bilby_triangle() -> dict[str, Site]:
    """Return bilby's stock Einstein Telescope, which has a corner and an arm in common with Virgo."""
    latitude, longitude = 43 + 37 / 60 + 53.0921 / 3600, 10 + 30 / 60 + 16.1878 / 3600
    return bilby_sites(InterferometerFile("ET", 10, latitude, longitude, 51.884, 70.5674, 130.5674, triangle=True))


def site_name(typed: str) -> str:
    """Return the name that `typed` means among those that strain may have: the known sites, and ET3."""
    return choose(typed, [*known_sites(), BILBY_TRIANGLE[2]], "detector")


def has_bilby_triangle(names: Iterable[str]) -> bool:
    """Say whether strain of these detectors comes from bilby's triangle, and so has the long-wavelength response."""
    return BILBY_TRIANGLE[2] in names


def sites_named(names: Iterable[str]) -> dict[str, Site]:
    """Return the sites of strain that has these names. With ET3 among them, ET1 to ET3 are bilby's triangle."""
    chosen = [site_name(name) for name in names]
    if not has_bilby_triangle(chosen):
        return {name: known_sites()[name] for name in chosen}
    if both := [name for name in chosen if name in ("E1", "E2", "E3")]:
        raise InputError(f"ET3 belongs to bilby's triangle and {both[0]} to LAL's. Name the corners in one way.")
    return {name: (known_sites() | _bilby_triangle())[name] for name in chosen}
