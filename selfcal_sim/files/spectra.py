"""Tables whose first column is a frequency."""

import re
from pathlib import Path

import numpy as np

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.tables import NumberTable, read_number_table

_FREQUENCY_NAME = re.compile(r"(f|freq\w*) ?([(\[/].*)?", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(?<![a-z])([kmg]hz|rad/s)", re.IGNORECASE)


def read_spectrum_table(path: Path) -> NumberTable:
    """Read a table against frequency in Hz, and sort its rows by frequency. Repeated rows stay."""
    table = read_number_table(path)
    _check_header(table)
    frequencies = table.values[:, 0]
    table.refuse(~np.isfinite(frequencies) | (frequencies < 0), "the frequency is negative or not finite")
    if frequencies.max() < 1e-6:
        raise InputError(f"{path}: column 1 must be the frequency in Hz, but it is all below 1e-6")
    order = np.argsort(frequencies, kind="stable")
    return NumberTable(path, table.preamble, table.header, table.values[order], table.lines[order])


def _check_header(table: NumberTable) -> None:
    named = [index for index, name in enumerate(table.header) if _FREQUENCY_NAME.fullmatch(name)]
    if named and named[0] > 0 and _counts_rows(table):
        raise InputError(
            f"{table.path}: column 1 must be the frequency, but it counts the rows and the header puts "
            f"the frequency in column {named[0] + 1}; remove the columns before it"
        )
    if table.header and (unit := _OTHER_UNIT.search(table.header[0])):
        raise InputError(f"{table.path}: the header gives the frequency in {unit[0]}; it must be in Hz")


def _counts_rows(table: NumberTable) -> bool:
    """Tell whether column 1 is an index, as pandas and R write one."""
    first = table.values[:, 0]
    return bool(np.all(first == np.round(first)))
