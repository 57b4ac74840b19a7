"""Tables of sources as files store them: text, ECSV, Parquet, HDF5, JSON and LIGO_LW."""

import pickletools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.containers import as_text, load_array, open_hdf5, open_ligolw, read_ecsv, read_json
from selfcal_sim.files.tables import read_named_table
from selfcal_sim.files.text import count_rows, file_format, unsupported_format
from selfcal_sim.sources.column_names import meaning, plain, split_unit

PANDAS_HDF5 = "pandas HDF5"
# Columns that say something about another, and those that only one code's layout gives a meaning.
_AUXILIARY = re.compile(
    r".*(units?|lower|upper)|theta|phi|tcoal|phicoal|chis|chia|lambdatilde|deltalambda|geocentendtimens"
)
_POSTERIOR_PLACE = re.compile(r"/samples(/|$)|posterior")
_UNREAD = np.empty(0)


@dataclass(frozen=True, eq=False)
class SourceTable:
    """A file's columns, under its own names and in its own units."""

    path: Path
    headers: list[str]
    count: int
    numbers: Callable[[list[int]], Array]  # the values (rows, columns) of some columns, NaN where blank
    texts: Callable[[int], list[str]]  # the cells of one column
    units: Mapping[str, str] = field(default_factory=dict)  # those that the file declares apart from its headers
    form: str = ""
    lines: Sequence[int] | None = None  # each row's line in a text file
    preamble: Sequence[str] = ()
    commented_out: Sequence[int] = ()


def read_source_table(path: Path) -> SourceTable:
    """Read a table of sources in any of the known formats, which is told from the file's content."""
    form = file_format(path, limits.TABLE_BYTES)
    if form not in _READERS:
        raise unsupported_format(path, form, "CSV, ECSV, Parquet or HDF5")
    if form in ("text", "ECSV", "LIGO_LW"):
        _check_count(path, count_rows(path))
    try:
        return _READERS[form](path)
    except MemoryError:
        raise InputError(f"{path}: the table does not fit into memory; use fewer rows, or Parquet") from None


def table_of_arrays(path: Path, arrays: Mapping[str, Array], units: Mapping[str, str] | None = None) -> SourceTable:
    """Take the columns from one-dimensional arrays that were read from `path`."""
    names = list(arrays)
    shapes = {arrays[name].shape for name in names if meaning(name)}
    if not shapes:
        raise InputError(f"{path}: has no column of source parameters, only: {', '.join(names[:12])}")
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
        raise InputError(f"{path}: the parameters are not one-dimensional arrays of one length")
    _check_count(path, shape[0])

    def column(index: int) -> Array:
        if (values := arrays[names[index]]).shape != shape:
            raise InputError(f"{path}, column '{names[index]}': does not have one value for each row")
        return values

    return SourceTable(
        path,
        names,
        shape[0],
        lambda indices: np.array([_floats(path, names[index], column(index)) for index in indices]).T,
        lambda index: ["" if cell is None or cell != cell else as_text(cell) for cell in column(index)],
        units or {},
    )


def _is_wanted(name: str) -> bool:
    return bool(meaning(name) or _AUXILIARY.fullmatch(plain(split_unit(name)[0])))


def _check_count(path: Path, count: int) -> None:
    if count > limits.POOL:
        raise InputError(f"{path}: has {count} rows, more than the limit of {limits.POOL}")


def _floats(path: Path, name: str, values: Array) -> Array:
    try:
        if values.dtype.kind in "fiuOUS":
            return values.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{path}, column '{name}': holds values that are not real numbers")


def _read_text(path: Path) -> SourceTable:
    table = read_named_table(path, lambda header: meaning(header) is not None)
    return SourceTable(
        path,
        table.header,
        len(table.rows),
        table.numbers,
        lambda index: [row[index] for row in table.rows],
        lines=table.lines,
        preamble=table.preamble,
        commented_out=table.commented_out,
    )


def _read_ecsv(path: Path) -> SourceTable:
    table = read_ecsv(path)
    return replace(table_of_arrays(path, table.columns, table.units), lines=table.lines)


def _astropy_units(path: Path, header: Iterable[str]) -> dict[str, str]:
    """Return the units in the YAML that astropy stores beside a table in Parquet or HDF5."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml  # slow to import

    try:
        columns = get_header_from_yaml(header)["datatype"]
        return {column["name"]: str(column["unit"]) for column in columns if "unit" in column}
    except (YamlParseError, KeyError, TypeError):
        raise InputError(f"{path}: astropy's record of the columns' units is damaged") from None


def _read_parquet(path: Path) -> SourceTable:
    import pyarrow  # slow to import
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            _check_count(path, file.metadata.num_rows)
            schema = file.schema_arrow
            table = file.read([name for name in schema.names if _is_wanted(name)])
            known = {name: table[name].to_numpy() for name in table.column_names}
    except (pyarrow.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or cut short ({error})") from None
    units = {column.name: _unit_among(column.metadata or {}) for column in schema}
    if header := (schema.metadata or {}).get(b"table_meta_yaml"):
        units |= _astropy_units(path, as_text(header).split("\n"))
    return table_of_arrays(path, {name: known.get(name, _UNREAD) for name in schema.names}, units)


def _unit_among(attributes: Mapping[Any, Any], column: str = "") -> str:
    """Return the attribute `unit` or `units`; with `column`, one such as `distance_unit`."""
    keys = (f"{plain(column)}unit", f"{plain(column)}units")
    return next((as_text(np.ravel(attributes[key])[0]) for key in attributes if plain(as_text(key)) in keys), "")


def _read_hdf5(path: Path) -> SourceTable:
    """Read datasets side by side (PyCBC, gwfast), a pandas frame (GWFish) or a table of records (astropy)."""
    with open_hdf5(path) as file:
        if (kind := as_text(file.attrs.get("injtype", "cbc"))) != "cbc":
            raise InputError(f"{path}: holds PyCBC's {kind} injections, not those of compact binaries")
        item = _find_hdf5_table(path, file)
        if "pandas_type" in item.attrs:
            return replace(table_of_arrays(path, _pandas_columns(path, item)), form=PANDAS_HDF5)
        arrays = hdf5_columns(path, item)
        count = max((values.size for name, values in arrays.items() if meaning(name)), default=1)
        for name in _static_names(item):
            arrays[name] = np.full(count, item.attrs[name]) if _is_wanted(name) else _UNREAD
        return table_of_arrays(path, arrays, hdf5_units(path, item))


def _static_names(item: Any) -> list[str]:
    """Return the parameters that all of PyCBC's injections share, and that it stores as attributes."""
    return [as_text(name) for name in item.attrs.get("static_args", ())]


def _column_names(item: Any) -> list[str]:
    if hasattr(item, "dtype"):
        return list(item.dtype.names or ())
    return [name for name in item if hasattr(item.get(name), "dtype")]


def _find_hdf5_table(path: Path, file: Any) -> Any:
    def is_table(item: Any) -> bool:
        names = _column_names(item) + _static_names(item)
        return "pandas_type" in item.attrs or sum(meaning(name) is not None for name in names) >= 2

    if is_table(file):
        return file
    places: list[str] = []
    file.visit(places.append)
    tables = [item for item in map(file.get, places) if is_table(item)]
    tables = [item for item in tables if "pandas_type" not in item.parent.attrs]
    if any(_POSTERIOR_PLACE.search(item.name) for item in tables):
        raise InputError(f"{path}: holds the posterior samples of one event, not a catalogue")
    if len(tables) > 1:
        raise InputError(f"{path}: holds several tables ({', '.join(item.name for item in tables[:12])}); keep one")
    if not tables:
        raise InputError(f"{path}: the HDF5 file has no table of source parameters, only: {', '.join(places[:12])}")
    return tables[0]


def load_dataset(path: Path, dataset: Any) -> Array:
    """Return the values of an h5py dataset, unless they are too many."""
    _check_count(path, max(dataset.shape or (), default=0))
    return np.atleast_1d(load_array(path, dataset))


def hdf5_columns(path: Path, item: Any) -> dict[str, Array]:
    """Return the columns of an h5py group or dataset of records. Those without a meaning are left empty."""
    if hasattr(item, "dtype"):
        rows = load_dataset(path, item)
        return {name: rows[name] for name in _column_names(item)}
    return {name: load_dataset(path, item[name]) if _is_wanted(name) else _UNREAD for name in _column_names(item)}


def hdf5_units(path: Path, item: Any) -> dict[str, str]:
    """Return the units that attributes, or astropy's own record, declare for the columns of `hdf5_columns`."""
    units = {name: _unit_among(item.attrs, name) for name in _column_names(item) + _static_names(item)}
    if not hasattr(item, "dtype"):
        return units | {name: unit for name in _column_names(item) if (unit := _unit_among(item[name].attrs))}
    if (header := item.file.get(f"{item.name}.__table_column_meta__")) is not None:
        units |= _astropy_units(path, map(as_text, load_dataset(path, header)))
    return units


def _pandas_columns(path: Path, group: Any) -> dict[str, Array]:
    """Return the numeric columns of a frame. pandas' own reader would run any pickle that the file holds."""
    blocks = []
    if "table" in group:
        rows = load_dataset(path, group["table"])
        for block in (rows.dtype.names or ())[1:]:  # the first is the index
            steps = pickletools.genops(bytes(group["table"].attrs[f"{block}_kind"]))
            blocks.append(([word for _, word, _ in steps if isinstance(word, str)], rows[block].reshape(len(rows), -1)))
    for number in range(int(group.attrs.get("nblocks", 0))):
        names, values = [as_text(name) for name in group[f"block{number}_items"]], group[f"block{number}_values"]
        if values.ndim == 2:  # text is stored as one pickle
            blocks.append((names, load_dataset(path, values)))
    return {name: column for names, values in blocks for name, column in zip(names, values.T, strict=True)}


def json_columns(path: Path, table: Any) -> dict[str, Array]:
    """Return the columns of bilby's encoded frame, of a mapping of names to values, or of a list of such rows."""
    try:
        if isinstance(table, list):
            table = {name: [row.get(name) for row in table] for name in {name: 0 for row in table for name in row}}
        columns = table.get("content", table)
        return {name: _json_array(values) if _is_wanted(name) else _UNREAD for name, values in columns.items()}
    except (TypeError, AttributeError, ValueError):
        raise InputError(f"{path}: the JSON is not a table of sources in bilby's layout") from None


def _json_array(values: Any) -> Array:
    if isinstance(values, dict):  # bilby's encoded array, or pandas' mapping of rows to values
        values = values.get("content", list(values.values()))
    return np.atleast_1d(values)


def _read_injection_json(path: Path) -> SourceTable:
    table = read_json(path)
    if isinstance(table, dict):
        table = table.get("injections", table)
    return table_of_arrays(path, json_columns(path, table))


def _read_sim_inspiral(path: Path) -> SourceTable:
    with open_ligolw(path) as document:
        tables = document.getElementsByTagName("Table")
        found = [table for table in tables if table.Name == "sim_inspiral"]
        if len(found) != 1:
            others = ", ".join(table.Name for table in tables) or "no table"
            raise InputError(f"{path}: a LIGO_LW catalogue needs one sim_inspiral table, but this has: {others}")
        arrays, units = {}, {}
        for column in found[0].getElementsByTagName("Column"):
            values = list(column)
            # Writers fill all of the table's columns, and leave zeros in those that they do not use.
            if _is_wanted(column.Name) or any(values):
                arrays[column.Name] = np.array(values)
                units[column.Name] = column.Unit if column.hasAttribute("Unit") else ""
    return table_of_arrays(path, arrays, units)


_READERS: dict[str, Callable[[Path], SourceTable]] = {
    "text": _read_text,
    "ECSV": _read_ecsv,
    "Parquet": _read_parquet,
    "HDF5": _read_hdf5,
    "JSON": _read_injection_json,
    "LIGO_LW": _read_sim_inspiral,
}
