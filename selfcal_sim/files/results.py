"""The CSV tables of a run's folder."""

from pathlib import Path

import pandas as pd

from selfcal_sim.files.writing import whole_file

# Columns that hold users' words, which must not be taken for numbers, gaps or a spreadsheet's formulas.
_TEXT_COLUMNS = ("network", "name", "case")
_FORMULA_START = r"^(?='*[=+\-@\t\r])"


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table. A name that a spreadsheet would run as a formula gets an apostrophe in front."""
    words = [column for column in _TEXT_COLUMNS if column in table and len(table)]
    guarded = {column: table[column].astype(object).str.replace(_FORMULA_START, "'", regex=True) for column in words}
    with whole_file(path) as scratch:
        table.assign(**guarded).to_csv(scratch, index=False, float_format="%.10g", lineterminator="\n")


def read_table(path: Path) -> pd.DataFrame:
    """Read back what `write_table` wrote."""
    table = pd.read_csv(path, converters=dict.fromkeys(_TEXT_COLUMNS, str))
    words = [column for column in _TEXT_COLUMNS if column in table and len(table)]
    guard = "^'" + _FORMULA_START[1:]
    return table.assign(**{column: table[column].astype(object).str.replace(guard, "", regex=True) for column in words})
