"""HDF5, LIGO_LW, JSON and ECSV files, opened by their own libraries. Damage becomes a fault in the input."""

import io
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax import SAXException, SAXParseException

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import read_text, read_text_marking_undecoded

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Yield the h5py file. What h5py raises on a damaged or oddly laid out file becomes an InputError."""
    import h5py  # slow to import

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the HDF5 file is damaged, cut short or incomplete ({error})") from None


def datasets(group: Any) -> dict[str, Any]:
    """Return every dataset below an h5py group, by its path from there."""
    names: list[str] = []
    group.visit(names.append)
    return {name: item for name in names if hasattr(item := group[name], "dtype")}


def load_array(path: Path, dataset: Any) -> Array:
    """Return the values of an HDF5 dataset, unless it is too large."""
    if not hasattr(dataset, "dtype"):
        raise InputError(f"{path}: {dataset.name} is a group, not an array")
    if dataset.nbytes > limits.TABLE_BYTES:
        raise InputError(f"{path}: {dataset.name} is larger than the limit of {limits.TABLE_BYTES >> 20} MiB")
    return np.asarray(dataset[()])


def as_text(value: Any) -> str:
    """Return a string that HDF5 stored as bytes or as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@contextmanager
def open_ligolw(path: Path, content_handler: Any = None) -> Iterator[Any]:
    """Yield the document, which may be gzipped. `content_handler` is igwn-ligolw's, such as lal.series' for PSDs.

    What the libraries raise on a damaged or oddly laid out document, here or in the block, becomes an InputError.
    """
    from igwn_ligolw import ligolw, utils  # slow to import

    # The declaration may name an encoding that the text no longer has. Its line ends stay, for the line numbers.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), read_text_marking_undecoded(path))
    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which LIGO_LW documents do not use")
    handler = content_handler or ligolw.LIGOLWContentHandler
    try:
        yield utils.load_fileobj(io.BytesIO(text.encode()), compress=False, contenthandler=handler)
    except InputError:
        raise
    except SAXParseException as error:
        cause = f"the XML is damaged or cut short ({error.getMessage()})"
        raise InputError(f"{path}, line {error.getLineNumber()}: {cause}") from None
    except (
        SAXException,
        ligolw.ElementError,
        ArithmeticError,
        AssertionError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: the LIGO_LW document is damaged or incomplete ({error})") from None


def read_json(path: Path) -> Any:
    """Return the content of a JSON file."""
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply, or holds a number that is too long") from None


@dataclass(frozen=True, eq=False)
class EcsvTable:
    """Columns by name. A missing number is NaN, and missing text is empty."""

    columns: dict[str, Array]
    units: dict[str, str]  # of the columns that declare one, as astropy spells it
    lines: list[int] | None  # each row's line number, from 1; None if a cell spans lines


def read_ecsv(path: Path) -> EcsvTable:
    """Read an ECSV file, which may be gzipped."""
    from astropy.table import Table  # slow to import

    lines = read_text_marking_undecoded(path).split("\n")
    titles = next((index for index, line in enumerate(lines) if "%ECSV" in line), 0)
    lines[:titles] = [""] * titles
    try:
        with warnings.catch_warnings(action="ignore"):  # an unknown unit is for the caller to judge
            table = Table.read([line.strip() for line in lines if line.strip()], format="ascii.ecsv")
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: the ECSV table is damaged ({' '.join(str(error).split())[:300]})") from None
    columns, units = {}, {}
    for name, column in table.columns.items():
        if hasattr(column, "gps"):  # astropy's Time
            columns[name], units[name] = np.ma.filled(column.gps, np.nan), "s"
            continue
        if hasattr(column, "icrs"):  # astropy's SkyCoord
            columns |= {"ra": column.icrs.ra.rad, "dec": column.icrs.dec.rad}
            units |= {"ra": "rad", "dec": "rad"}
            continue
        values = np.asarray(column)
        if (missing := np.asarray(getattr(column, "mask", False))).any():
            values = np.where(missing, np.nan if values.dtype.kind in "fiub" else "", values)
        columns[name] = values
        if unit := str(getattr(column, "unit", None) or ""):
            units[name] = unit
    rows = [number for number, line in enumerate(lines, start=1) if line.strip()[:1] not in ("", "#")][1:]
    return EcsvTable(columns, units, rows if len(rows) == len(table) else None)
