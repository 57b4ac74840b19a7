"""Reading back the tables that a run wrote."""

from pathlib import Path

import pandas as pd

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.provenance import read_provenance
from selfcal_sim.files.results import read_table


def _read(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path) if path.suffix == ".parquet" else read_table(path)
    except (OSError, ValueError):
        raise InputError(f"{path} is missing or damaged; run the study again") from None


def read_results(folder: str | Path) -> dict[str, pd.DataFrame]:
    """Return the tables of a finished run by name, such as `recovery` or `events`."""
    listed = read_provenance(Path(folder)).get("tables")
    paths = [Path(folder, name) for name in listed] if listed else sorted(Path(folder).glob("*.csv"))
    return {path.stem: _read(path) for path in paths}
