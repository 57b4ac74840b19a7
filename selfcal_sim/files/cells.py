"""Cells of a text table: how a line splits into them, and how they spell numbers."""

import csv
import re
import unicodedata
from collections.abc import Sequence

from selfcal_sim.files.text import SAVE_AS_UTF8, UNDECODED

SPACES = " "  # as a separator: any run of spaces and tabs
BLANKS = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014"})

_OTHER_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e", ",": ".", "\u221e": "inf"})
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|(\S+)')
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def split_cells(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without their quotes and padding."""
    if '"' not in line:
        cells = line.split(None if separator == SPACES else separator)
    elif separator == SPACES:
        cells = [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def without_trailing_blanks(cells: list[str]) -> list[str]:
    """Drop the empty cells that trailing separators leave."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def parse_number(cell: str) -> float | None:
    """Return the number in a cell, or None. A comma is a decimal mark; see `comma_doubt`."""
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        # Spreadsheets put an apostrophe before a number that is stored as text.
        return float(unicodedata.normalize("NFKC", cell).strip("'").translate(_OTHER_SPELLINGS))
    except ValueError:
        return None


def why_not_a_number(cell: str) -> str:
    """Return the cause to give for a cell that `parse_number` refused."""
    if UNDECODED in cell:
        return SAVE_AS_UTF8
    if not cell:
        return "the cell is empty"
    grouped = re.fullmatch(r"[-+]?\d{1,3}([ ,.'\u2019]\d{3})+([.,]\d*)?", cell)
    return f"{cell[:40]!r} is not a number" + ("; remove the thousands separators" if grouped else "")


def comma_doubt(cells: Sequence[str]) -> tuple[int, str] | None:
    """Return the index of a number whose comma may not be a decimal mark and the cause, or None."""
    with_comma = [index for index, cell in enumerate(cells) if "," in cell]
    if not with_comma:
        return None
    first = with_comma[0]
    fix = "write numbers with a decimal point and no thousands separators"
    if with_point := next((cell for cell in cells if "." in cell), None):
        return first, f"'{cells[first]}' has a comma but '{with_point}' has a point; {fix}"
    if all(_MAYBE_THOUSANDS.fullmatch(cells[index]) for index in with_comma):
        return first, f"the comma in '{cells[first]}' may mark decimals or thousands; {fix}"
    return None
