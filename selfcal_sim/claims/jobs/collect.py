"""The verdicts: each claim's findings held against its rule, and all tables written out."""

import io
import json
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from selfcal_sim.claims.definition import Rule, judge, verdict_of
from selfcal_sim.claims.jobs.seal import results_of_claims
from selfcal_sim.claims.results import CHECK_COLUMNS, CLAIM_COLUMNS, conditions_in_words, rule_in_words, table_path
from selfcal_sim.files.results import write_provenance, write_table
from selfcal_sim.files.writing import read_blocks, write_text


def _withdraw_results(folder: Path) -> None:
    """Remove what earlier runs wrote, so that none of it can pass for this run's."""
    for path in [*folder.glob("stages/verdicts/*.done"), *results_of_claims(folder)]:
        path.unlink()


def _claim_row(name: str, statement: dict[str, Any], judged: pd.DataFrame) -> dict[str, Any]:
    headline = judged[judged.decides].iloc[0]
    return {
        "id": name,
        **statement,
        **headline[["quantity", "unit", "case"]],
        "measured": headline.value,
        "uncertainty": headline.error,
        "verdict": verdict_of(judged),
        "conditions": conditions_in_words(judged),
        "close_call": judged.close_call.any(),
        "rule": rule_in_words(judged),
    }


def collect_claims(folder: Path, record: Path) -> None:
    """Write claims.csv, checks.csv, each claim's tables and provenance.json, in place of any earlier results."""
    _withdraw_results(folder)
    recorded = json.loads(record.read_text(encoding="utf-8"))
    rows, checks = [], []
    for name, entry in recorded["claims"].items():
        stored, figure = read_blocks([folder / "stages" / entry["findings"]])
        tables = {key: pd.read_parquet(io.BytesIO(data.tobytes())) for key, data in stored.items()}
        entry["tables"] = [key for key, table in tables.items() if len(table)]
        entry["panels"] = json.loads(figure["panels"].item())
        for key in entry["tables"]:
            write_table(table_path(folder, name, key), tables[key])
        if rule := TypeAdapter(Rule).validate_python(entry["statement"]["rule"]):
            judged = judge(rule, tables["measurements"])
            rows.append(_claim_row(name, entry["statement"], judged))
            checks += judged.assign(id=name).to_dict("records")
    write_table(folder / "claims.csv", pd.DataFrame(rows, columns=CLAIM_COLUMNS))
    write_table(folder / "checks.csv", pd.DataFrame(checks, columns=CHECK_COLUMNS))
    write_provenance(folder, {"kind": "claims", **recorded})
    write_text(record.with_suffix(".done"), "")
