"""Numbers for readers: their units and names, and no more digits than their errors support."""

import math
from typing import NamedTuple

NO_VALUE = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
CURVE_NAMES = {"gain": "Gain", "phase_deg": "Phase"}
_TIMES = "\N{MULTIPLICATION SIGN}"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN_POWERS = range(-5, 7)
_DAYS_PER_YEAR = 365.25


def _power(value: float, digits: int) -> int:
    """Return the power of ten of the first digit, once the value is rounded to `digits` digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def power_of_ten(power: int) -> str:
    """Return 10 with a raised exponent."""
    return "10" + str(power).translate(_RAISED)


def with_minus(number: str) -> str:
    """Put the minus sign in the place of a hyphen."""
    return number.replace("-", MINUS)


def _to_place(value: float, place: int) -> str:
    """Write a value whose last digit stands for 10 ** place."""
    value = round(value, -place) + 0.0
    if not value and place < _PLAIN_POWERS.start:
        return "0"
    power = _power(value, 15)
    if value and power not in _PLAIN_POWERS:
        return f"{_to_place(value / 10.0**power, place - power)}{_TIMES}{power_of_ten(power)}"
    return with_minus(f"{value:,.{max(-place, 0)}f}")


def significant(value: float, digits: int = 2) -> str:
    """Write a value to some significant digits."""
    if not math.isfinite(value):
        return NO_VALUE if math.isnan(value) else "∞"
    return _to_place(value, _power(value, digits) - digits + 1) if value else "0"


def exact(value: float) -> str:
    """Write a setting or a count as it is."""
    return with_minus(f"{value:,.10g}")


def _last_place(value: float, error: float, digits: int, whole: bool) -> int:
    """Return the place of the error's first digit, or that of the value's last if it is coarser."""
    places = [_power(value, digits) - digits + 1] if value else []
    places += [_power(error, 1)] if 0 < error < math.inf else []
    return max(places + [0] * whole, default=0)


def rounded(value: float, error: float, *, whole: bool = False) -> str:
    """Write a value to the first digit of its error, with one to three digits. `whole` is for counts."""
    if not math.isfinite(value):
        return significant(value)
    return _to_place(value, min(_last_place(value, error, 3, whole), _power(value, 1)))


def with_error(value: float, error: float, *, whole: bool = False) -> str:
    """Write `value ± error`, both to the error's first digit. An unknown or negligible error is left out."""
    if not math.isfinite(value):
        return significant(value)
    place = _last_place(value, error, 6 if error > 0 else 3, whole)
    if not (math.isfinite(error) and round(error, -place)):
        return rounded(value, 0, whole=whole)
    return f"{_to_place(value, place)} ± {_to_place(error, place)}"


def with_interval(value: float, lower: float, upper: float) -> str:
    """Write a value and its interval, to two digits of the interval's length."""
    decimals = max(1 - _power(upper - lower, 7), 0)
    return with_minus(f"{value:.{decimals}f} ({lower:.{decimals}f} to {upper:.{decimals}f})")


def counted(number: str, noun: str) -> str:
    """Put a noun after a number, in the plural unless the number is 1."""
    return f"{number} {noun}{'' if number == '1' else 's'}"


def duration(days: float, error: float) -> str:
    """Write a span in days, and also in hours or years where those are easier to picture."""
    words = counted(rounded(days, error), "day")
    if 1 <= days < 2 * _DAYS_PER_YEAR:
        return words
    unit, per_day = ("hour", 24) if days < 1 else ("year", 1 / _DAYS_PER_YEAR)
    other = days * per_day
    return f"{words} ({counted(rounded(other, max(error * per_day, 10.0 ** (_power(other, 2) - 1))), unit)})"


def percent(share: float) -> str:
    """Write a fraction that is a setting as a percentage."""
    return f"{exact(100 * share)}%"


class Unit(NamedTuple):
    """A unit's symbol, and the factor from a table's values to it."""

    symbol: str
    scale: float

    def after(self, number: str) -> str:
        """Put the symbol after a number."""
        return f"{number}{self.symbol}" if self.symbol in ("%", "°", SIGMA) else f"{number} {self.symbol}"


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
