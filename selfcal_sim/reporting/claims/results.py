"""The folder that a run of the claims writes, read back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.provenance import read_provenance
from selfcal_sim.files.results import read_table

CLAIM_COLUMNS = [
    *("id", "section", "claimed", "measured", "uncertainty", "verdict", "conditions"),
    *("title", "claimed_value", "quantity", "unit", "case", "close_call", "rule"),
]
CHECK_COLUMNS = [
    *("id", "check", "case", "value", "error", "met", "close_call", "decides"),
    *("assumptions", "quantity", "unit", "min", "max", "allow_errors", "cases"),
]


def table_path(folder: Path, claim: str, name: str) -> Path:
    """Return the file of one of a claim's own tables."""
    return folder / "tables" / claim / f"{name}.csv"


def _with_words(path: Path) -> pd.DataFrame:
    table = read_table(path)
    return table.assign(**{name: table[name].astype(object).fillna("").astype(str) for name in ("unit", "case")})


@dataclass(frozen=True, eq=False)
class ClaimResults:
    """claims.csv as `claims`, checks.csv as `checks`, and provenance.json."""

    folder: Path
    claims: pd.DataFrame
    checks: pd.DataFrame
    provenance: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a finished run."""
        provenance = read_provenance(folder)
        if provenance.get("kind") != "claims":
            raise InputError(f"{folder} does not hold the results of the claims")
        return cls(folder, _with_words(folder / "claims.csv"), _with_words(folder / "checks.csv"), provenance)

    @property
    def entries(self) -> dict[str, dict[str, Any]]:
        """Each claim's or study's `statement`, `setup`, `tables` and `panels`, in their order."""
        return self.provenance["claims"]

    def table(self, claim: str, name: str) -> pd.DataFrame:
        """Return one of a claim's own tables."""
        return read_table(table_path(self.folder, claim, name))
