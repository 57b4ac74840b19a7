"""The report of the claims: one HTML file that needs no other."""

import numbers
from pathlib import Path

import pandas as pd

from selfcal_sim.reporting.claims import wording
from selfcal_sim.reporting.claims.results import ClaimResults
from selfcal_sim.reporting.page import Table, embedded_png, write_page
from selfcal_sim.reporting.rounding import NO_VALUE, significant
from selfcal_sim.studies.trials.rule import CLOSE_CALL

_MOST_ROWS = 60


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value.is_integer() and abs(value) < 1e7 else significant(value, 3)
    return f"{value:,}" if isinstance(value, numbers.Integral) and not isinstance(value, bool) else str(value)


def _as_text(table: pd.DataFrame) -> Table:
    words = table.select_dtypes(exclude="number").fillna(NO_VALUE)
    ordered = pd.concat([words, table.select_dtypes("number")], axis=1)
    rows = [[_cell(value) for value in row] for row in ordered.itertuples(index=False)]
    return Table([name.replace("_", " ") for name in ordered], rows, labels=words.shape[1])


def _short_tables(results: ClaimResults, claim: str) -> dict[str, Table | None]:
    tables = {name: results.table(claim, name) for name in results.entries[claim]["tables"] if name != "measurements"}
    return {name: _as_text(table) if len(table) <= _MOST_ROWS else None for name, table in tables.items()}


def write_claims_report(folder: Path) -> None:
    """Write report.html from the tables and the figures in `folder`."""
    results = ClaimResults.read(folder)
    write_page(
        folder / "report.html",
        "claims.html",
        results=results,
        words=wording,
        close_call=CLOSE_CALL,
        verdicts={row.id: row for row in results.claims.itertuples()},
        checks={
            claim: [list(rows.itertuples()) for _, rows in part.groupby("check", sort=False)]
            for claim, part in results.checks.groupby("id")
        },
        images={claim: embedded_png(folder / "figures" / f"{claim}.png") for claim in results.entries},
        tables={claim: _short_tables(results, claim) for claim in results.entries},
    )
