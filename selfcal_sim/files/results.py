"""The CSV tables of a run's folder."""

import re
from pathlib import Path

import pandas as pd

from selfcal_sim.files.writing import whole_file

# Columns that hold users' words, which must not be taken for numbers, gaps or a spreadsheet's formulas.
_TEXT_COLUMNS = ("network", "name", "case", "detector", "relative_to")
_FORMULA_START = r"(?='*[=+\-@\t\r])"


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table. A name that a spreadsheet would run as a formula gets an apostrophe in front."""
    guarded = _replace_in_words(table, f"^{_FORMULA_START}", "'")
    with whole_file(path) as scratch:
        guarded.to_csv(scratch, index=False, float_format="%.10g", lineterminator="\n")


def read_table(path: Path) -> pd.DataFrame:
    """Read back what `write_table` wrote. Only an empty cell is a gap: `NA` and `null` are names."""
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    return _replace_in_words(table, f"^'{_FORMULA_START}", "")


def _replace_in_words(table: pd.DataFrame, pattern: str, new: str) -> pd.DataFrame:
    def replaced(cell: object) -> object:
        return re.sub(pattern, new, cell) if isinstance(cell, str) else cell

    return table.assign(**{column: table[column].map(replaced) for column in _TEXT_COLUMNS if column in table})
