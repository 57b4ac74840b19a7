"""Numbers in words, with no more digits than their Monte Carlo error supports."""

import math

NO_VALUE = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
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


def _to_place(value: float, place: int) -> str:
    """Write a value whose last digit stands for 10 ** place."""
    value = round(value, -place) + 0.0
    if not value and place < _PLAIN_POWERS.start:
        return "0"
    power = _power(value, 15)
    if value and power not in _PLAIN_POWERS:
        return f"{_to_place(value / 10.0**power, place - power)}{_TIMES}{power_of_ten(power)}"
    return f"{value:,.{max(-place, 0)}f}".replace("-", MINUS)


def significant(value: float, digits: int = 2) -> str:
    """Write a value to some significant digits."""
    if not math.isfinite(value):
        return NO_VALUE if math.isnan(value) else "∞"
    return _to_place(value, _power(value, digits) - digits + 1) if value else "0"


def exact(value: float) -> str:
    """Write a setting or a count as it is."""
    return f"{value:,.10g}".replace("-", MINUS)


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
