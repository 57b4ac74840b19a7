"""The columns of a table of sources, found under any of their names and checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.tables import read_named_table
from selfcal_sim.files.text import SAVE_AS_UTF8, UNDECODED, file_format
from selfcal_sim.sources.column_names import LABELS, QUANTITIES, meaning


@dataclass(eq=False)
class Columns:
    """Columns keyed by the names in QUANTITIES and LABELS, in our units."""

    path: Path
    count: int
    lines: Sequence[int] | None = None  # each row's line in a text file
    numbers: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)  # the file's own name for each of the above
    unknown: list[str] = field(default_factory=list)
    commented_out: Sequence[int] = ()

    def __getitem__(self, quantity: str) -> Array:
        """Return the values (count,), NaN where a cell is blank or the file has no such column."""
        return self.numbers[quantity] if quantity in self.numbers else np.full(self.count, np.nan)

    def place(self, row: int, *quantities: str) -> str:
        """Name a row, and the columns of those quantities that the file has, for a message."""
        where = f"row {row} (from 0)" if self.lines is None else f"line {self.lines[row]}"
        names = [f"'{self.headers[quantity]}'" for quantity in quantities if quantity in self.headers]
        return f"{self.path}, {where}" + (f", column {' and '.join(names)}" if names else "")

    def refuse(self, faulty: Array, cause: str, *quantities: str) -> None:
        """Raise an InputError at the first row where `faulty` (count,) is true, if there is one."""
        if faulty.any():
            raise InputError(f"{self.place(int(faulty.argmax()), *quantities)}: {cause}")


def read_columns(path: Path) -> Columns:
    """Read a Parquet file, or a text table with a header."""
    if file_format(path, limits.TABLE_BYTES) == "Parquet":
        return columns_from_arrays(path, _parquet_arrays(path))
    table = read_named_table(path, lambda header: meaning(header) is not None)
    return _collect(
        Columns(path, len(table.rows), table.lines, commented_out=table.commented_out),
        table.header,
        table.numbers,
        lambda index: [row[index] for row in table.rows],
    )


def columns_from_arrays(path: Path, arrays: Mapping[str, Array]) -> Columns:
    """Take the columns from one-dimensional arrays that were read from `path`."""
    names = list(arrays)
    lengths = {arrays[name].shape for name in names if meaning(name)}
    if not lengths:
        raise InputError(f"{path}: has no column of source parameters, only: {', '.join(names[:12])}")
    if len(lengths) > 1 or len(shape := lengths.pop()) != 1:
        raise InputError(f"{path}: the parameters are not one-dimensional arrays of one length")
    return _collect(
        Columns(path, shape[0]),
        names,
        lambda indices: np.array([_floats(path, names[index], arrays[names[index]]) for index in indices]).T,
        lambda index: ["" if cell is None else str(cell) for cell in arrays[names[index]]],
    )


def _floats(path: Path, name: str, values: Array) -> Array:
    try:
        if values.dtype.kind in "fiuOU":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{path}, column '{name}': holds values that are not real numbers")


def _parquet_arrays(path: Path) -> dict[str, Array]:
    import pyarrow  # slow to import
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            _check_count(path, file.metadata.num_rows)
            names = file.schema_arrow.names
            table = file.read([name for name in names if meaning(name)])
            known = {name: table[name].to_numpy() for name in table.column_names}
    except (pyarrow.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or cut short ({error})") from None
    return {name: known.get(name, np.empty(0)) for name in names}


def _check_count(path: Path, count: int) -> None:
    if not count:
        raise InputError(f"{path}: has a header but no rows")
    if count > limits.POOL:
        raise InputError(f"{path}: has {count} rows, more than the limit of {limits.POOL}")


def _collect(
    columns: Columns,
    headers: list[str],
    numbers: Callable[[list[int]], Array],
    texts: Callable[[int], list[str]],
) -> Columns:
    _check_count(columns.path, columns.count)
    chosen = _choose(columns.path, headers)
    columns.headers = {quantity: headers[index] for quantity, (index, _) in chosen.items()}
    columns.unknown = [header for header in headers if header and not meaning(header)]
    for label in LABELS.keys() & chosen.keys():
        columns.labels[label] = texts(chosen.pop(label)[0])
        columns.refuse(np.array([UNDECODED in text for text in columns.labels[label]]), SAVE_AS_UTF8, label)
    values = numbers([index for index, _ in chosen.values()]).T
    for (quantity, (_, unit)), column in zip(chosen.items(), values, strict=True):
        columns.numbers[quantity] = _in_our_units(columns, quantity, column, unit)
    return columns


def _choose(path: Path, headers: list[str]) -> dict[str, tuple[int, str]]:
    """Return the index and unit of each quantity's column; of several names, the preferred one counts."""
    found: dict[tuple[str, int], tuple[int, str]] = {}
    for index, header in enumerate(headers):
        if known := meaning(header):
            quantity, rank, unit = known
            earlier, earlier_unit = found.setdefault((quantity, rank), (index, unit))
            if earlier != index and earlier_unit == unit:
                raise InputError(f"{path}: the column '{header}' repeats '{headers[earlier]}'")
    return {quantity: found[quantity, rank] for quantity, rank in sorted(found, reverse=True)}


def _in_our_units(columns: Columns, quantity: str, values: Array, unit: str) -> Array:
    kind = QUANTITIES[quantity][0]
    if unit and kind.units and unit not in kind.units:
        cause = SAVE_AS_UTF8 if UNDECODED in unit else f"has an unknown unit; expected {kind.expected}"
        raise InputError(f"{columns.path}: the header '{columns.headers[quantity]}' {cause}")
    converted = values * kind.units.get(unit, 1.0)
    if (faulty := (converted < kind.low) | (converted > kind.high)).any():
        hint = "; for degrees, add (deg) to the column's name" * ("deg" in kind.units and not unit)
        columns.refuse(faulty, f"{values[faulty][0]:g} is not {kind.expected}{hint}", quantity)
    return converted
