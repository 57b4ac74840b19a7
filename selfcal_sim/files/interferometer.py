"""bilby's .interferometer files: lines of `key = value`, which bilby runs as Python and we only parse."""

import ast
import math
import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
