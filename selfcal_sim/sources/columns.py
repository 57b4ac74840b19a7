"""The columns of a table of sources, found under any of their names, put into our units and checked."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import pi

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import SAVE_AS_UTF8, UNDECODED
from selfcal_sim.sources.column_names import LABELS, LOOSE_NAMES, QUANTITIES, Kind, meaning, plain, split_unit
from selfcal_sim.sources.formats import SourceTable

_MOST_DECIMALS = 6
_SAME_VALUE = 0.01  # relative for masses and distances, else absolute; beyond it and rounding, two names disagree
_SAME_TIME = 1.0  # s; a trigger's time may stand beside the merger's


@dataclass(eq=False)
class Columns:
    """Columns keyed by the names in QUANTITIES and LABELS, in our units."""

    table: SourceTable
    numbers: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)  # the file's own name for each of the above
    declared: set[str] = field(default_factory=set)  # the headers whose unit is known, and not merely assumed
    unknown: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # sentences on how the columns were understood

    @property
    def count(self) -> int:
        """The number of rows."""
        return self.table.count

    def __getitem__(self, quantity: str) -> Array:
        """Return the values (count,), NaN where a cell is blank or the file has no such column."""
        return self.numbers[quantity] if quantity in self.numbers else np.broadcast_to(np.nan, self.count)

    def line(self, row: int) -> str:
        """Name a row for a message."""
        return f"row {row} (from 0)" if self.table.lines is None else f"line {self.table.lines[row]}"

    def named(self, *quantities: str) -> str:
        """Name the columns of those quantities that the file has."""
        return " and ".join(f"'{self.headers[quantity]}'" for quantity in quantities if quantity in self.headers)

    def refuse(self, faulty: Array, cause: str, *quantities: str) -> None:
        """Raise an InputError at the first row where `faulty` (count,) is true, if there is one."""
        if faulty.any():
            names = self.named(*quantities)
            place = f"{self.table.path}, {self.line(int(faulty.argmax()))}" + f", column {names}" * bool(names)
            raise InputError(f"{place}: {cause}")

    def other(self, name: str) -> int | None:
        """Return the index of the column with this name, whatever its case, joining marks and unit."""
        names = [plain(split_unit(header)[0]) for header in self.table.headers]
        return names.index(plain(name)) if plain(name) in names else None

    def take(self, name: str, kind: Kind) -> Array | None:
        """Return the values of a column that QUANTITIES lacks, if the file has it. It then counts as used."""
        if (index := self.other(name)) is None:
            return None
        header = self.table.headers[index]
        self.unknown = [other for other in self.unknown if other != header]
        return _in_our_units(self, index, kind, self.table.numbers([index])[:, 0], split_unit(header)[1])


def collect_columns(table: SourceTable, renamed: Mapping[str, str]) -> Columns:
    """Return a table's known columns. `renamed` gives the quantity of those headers that have an unusual meaning."""
    if not table.count:
        raise InputError(f"{table.path}: has a header but no rows")
    found = _by_quantity(table, renamed)
    columns = Columns(table, headers={quantity: table.headers[places[0][0]] for quantity, places in found.items()})
    columns.unknown = [header for header in table.headers if header and not meaning(header)]
    for label in LABELS.keys() & found.keys():
        columns.labels[label] = table.texts(found.pop(label)[0][0])
        columns.refuse(np.array([UNDECODED in text for text in columns.labels[label]]), SAVE_AS_UTF8, label)
    values = table.numbers([places[0][0] for places in found.values()]).T
    for (quantity, ((index, unit), *repeats)), column in zip(found.items(), values, strict=True):
        columns.numbers[quantity] = _in_our_units(columns, index, QUANTITIES[quantity][0], column, unit)
        for repeat in repeats:
            _compare_spellings(columns, quantity, rounding(column), *repeat)
    return columns


def rounding(values: Array) -> Array:
    """Return the largest relative error (rows,) that the last digit of a column's values allows."""
    known = values[np.isfinite(values)][:1000]
    decimals = next((n for n in range(_MOST_DECIMALS) if (np.round(known, n) == known).all()), _MOST_DECIMALS)
    return 0.5 * 10.0**-decimals / np.maximum(np.abs(values), 1e-30)


def factor_between(a: float, b: float) -> str:
    """Say for a message how far apart two positive values are."""
    return f"a factor of {float(f'{max(a / b, b / a):.3g}'):g}"


def _by_quantity(table: SourceTable, renamed: Mapping[str, str]) -> dict[str, list[tuple[int, str]]]:
    """Return the index and the header's unit of each quantity's columns, the preferred name first."""
    found: dict[tuple[str, int, str], tuple[int, str]] = {}
    for index, header in enumerate(table.headers):
        if known := (renamed[header], 0, "") if header in renamed else meaning(header):
            quantity, rank, unit = known
            earlier, _ = found.setdefault((quantity, rank, plain(unit)), (index, unit))
            if earlier != index:
                raise InputError(f"{table.path}: the column '{header}' repeats '{table.headers[earlier]}'")
    places: dict[str, list[tuple[int, str]]] = {}
    for key in sorted(found, key=lambda key: key[:2]):
        places.setdefault(key[0], []).append(found[key])
    return places


def _compare_spellings(columns: Columns, quantity: str, rounded: Array, index: int, unit: str) -> None:
    """Refuse a second column of one quantity that has other values than the first."""
    header, kind, first = columns.table.headers[index], QUANTITIES[quantity][0], columns[quantity]
    try:
        given = columns.table.numbers([index])[:, 0]
        second = _in_our_units(columns, index, kind, given, unit)
    except InputError:  # such as a time of day beside the GPS time
        columns.unknown.append(header)
        return
    gap = np.abs(first - second)
    if quantity == "q":
        gap = np.fmin(gap, np.abs(first - 1 / second))
    elif kind.unit == "rad":
        period = pi if quantity == "psi" else 2 * pi
        gap = np.minimum(gap % period, -gap % period)
    allowed = {"s": _SAME_TIME, "rad": _SAME_VALUE, "": _SAME_VALUE}.get(kind.unit, _SAME_VALUE * first)
    digits = np.minimum(rounded, 0.05) * np.abs(first) + np.minimum(rounding(given), 0.05) * np.abs(second)
    if not (faulty := gap > allowed + digits).any():
        return
    if plain(header) in LOOSE_NAMES:
        columns.unknown.append(header)
        return
    a, b = first[faulty][0], second[faulty][0]
    size = factor_between(a, b) if kind.unit in ("solMass", "Mpc") else f"{abs(a - b):.4g}"
    cause = f"is {a:.12g}, but '{header}' names the same quantity and is {b:.12g}; they disagree by {size}"
    columns.refuse(faulty, f"{cause}. Correct or delete one of them", quantity)


def _declared_units(columns: Columns, index: int, kind: Kind, in_header: str) -> Array:
    """Return each row's unit, or one for all: from the header, the file's metadata, a column of units or a comment."""
    table, header = columns.table, columns.table.headers[index]
    if not kind.unit and plain(in_header) not in ("%", "km/s", "deg", "rad"):
        in_header = ""  # a remark, as in "q (m2/m1)"
    stated = [in_header, table.units.get(header, "")]
    name = "distances?" if kind.unit == "Mpc" else re.escape(header)
    phrase = rf"(?<![a-z])(?:{re.escape(header)}|{name})\b(?: is| are)?(?: given)?(?: in |\s*[:=(\[]\s*)(\w+)\b(?!\^)"
    remarks = re.findall(phrase, "\n".join(table.preamble), re.IGNORECASE)
    stated = [unit for unit in stated if unit] or [unit for unit in remarks if plain(unit) in kind.units][:1]
    cells = [""]
    for suffix in ("unit", "units"):
        if (beside := columns.other(f"{split_unit(header)[0]}_{suffix}")) is not None:
            cells = table.texts(beside)
    for unit in {*stated[1:], *cells} - {""} if stated else ():
        sizes = [kind.convert(np.ones(1), each) for each in (stated[0], unit)]
        if sizes[0] is not None and (sizes[1] is None or not np.allclose(sizes[0], sizes[1], rtol=1e-6, atol=0)):
            raise InputError(f"{table.path}: the column '{header}' is declared both in '{stated[0]}' and in '{unit}'")
    # Rows without a unit of their own follow the others, if those agree.
    others = set(cells) - {""}
    usual = stated[0] if stated else others.pop() if len(others) == 1 else ""
    return np.array([cell or usual for cell in cells])


def _in_our_units(columns: Columns, index: int, kind: Kind, values: Array, in_header: str) -> Array:
    path, header = columns.table.path, columns.table.headers[index]
    units = _declared_units(columns, index, kind, in_header)
    converted = np.empty_like(values)
    for unit in np.unique(units).tolist():
        rows = np.broadcast_to(units == unit, values.shape)
        if (part := kind.convert(values[rows], unit)) is None:
            cause = SAVE_AS_UTF8 if UNDECODED in unit else f"has an unknown unit, '{unit}'; expected {kind.expected}"
            raise InputError(f"{path}: the column '{header}' {cause}")
        converted[rows] = part
    if declared := (units != "").all():
        columns.declared.add(header)
    if (faulty := (converted < kind.low) | (converted > kind.high)).any():
        hint = "; for degrees, add (deg) to the column's name" * (kind.unit == "rad" and not declared)
        place = f"{path}, {columns.line(int(faulty.argmax()))}, column '{header}'"
        raise InputError(f"{place}: {values[faulty][0]:g} is not {kind.expected}{hint}")
    return converted
