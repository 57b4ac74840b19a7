"""Astropy's ECSV tables, with the units that they declare."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.text import read_text_marking_undecoded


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
