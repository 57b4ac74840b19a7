"""How calibration parameters and targets are named and scaled for readers."""

from typing import NamedTuple

from selfcal_sim.reporting.rounding import SIGMA, exact


class Unit(NamedTuple):
    """A unit's symbol, and the factor from a table's values to it."""

    symbol: str
    scale: float

    def after(self, number: str) -> str:
        """Put the symbol after a number."""
        return f"{number}{self.symbol}" if self.symbol in ("%", "°", SIGMA) else f"{number} {self.symbol}"


CURVE_NAMES = {"gain": "Gain", "phase_deg": "Phase"}


def unit_of(parameter: str) -> Unit:
    """Return the unit of a parameter, such as `gain` or `phase_deg_3`, or of `significance`."""
    starts = {"phase_deg": Unit("°", 1), "delay_us": Unit("µs", 1), "significance": Unit(SIGMA, 1)}
    return next((unit for start, unit in starts.items() if parameter.startswith(start)), Unit("%", 100))


def amount(parameter: str, value: float) -> str:
    """Write a setting with its unit: a `gain` of 0.02 is 2%."""
    unit = unit_of(parameter)
    return unit.after(exact(unit.scale * value))


def parameter_words(parameter: str) -> str:
    """Return a parameter's name without its unit."""
    return parameter.replace("_deg", "").replace("_us", "").replace("_", " ").replace("Hz", " Hz")


def axis_label(words: str, parameter: str) -> str:
    """Return an axis label with a parameter's unit."""
    return f"{words} [{unit_of(parameter).symbol.replace('°', 'deg')}]"


def target_words(kind: str, value: float, statistic: str = "optimal") -> str:
    """Name a target of requirements.csv."""
    if kind != "significance":
        return f"{CURVE_NAMES[kind]} to {amount(kind, value)}"
    search = {"optimal": "shape known", "equal": "shape known, equal weights", "bank": "any shape"}
    return f"{amount(kind, value)}, {search[statistic]}"
