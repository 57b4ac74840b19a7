"""The last stage of a study: its cases' tables put together, with events.parquet and provenance.json."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import FILE_NAME, write_provenance, write_table
from selfcal_sim.files.writing import whole_file, write_text
from selfcal_sim.reporting.page import record_cautions
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import BLOCK, catalogue_events, events_table, summarise_catalogue
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.tables import join_tables
from selfcal_sim.workflow.digests import check_unchanged
from selfcal_sim.workflow.folder import TABLE_FILES, stamp_of, withdraw_results
from selfcal_sim.workflow.stages import read_case_tables, summed_events

_ROWS_AT_ONCE = 50_000
_REPEATED = ["network", "population"]  # a dictionary for the other columns only costs time


def _pool_tables(case: Case, paths: Sequence[Path]) -> Iterator[pd.DataFrame]:
    start = 0
    for events, snr_residual in summed_events(paths, _ROWS_AT_ONCE // BLOCK):
        yield events_table(case, events, start + np.arange(len(events)), snr_residual)
        start += len(events)


def _batches(tables: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    held: list[pd.DataFrame] = []
    for table in tables:
        if sum(map(len, held)) >= _ROWS_AT_ONCE:
            yield pd.concat(held)
            held = []
        held.append(table)
    yield from [pd.concat(held)] if held else []


def _write_events(path: Path, cases: Sequence[Case], tables: Iterator[pd.DataFrame]) -> None:
    snrs = [
        *dict.fromkeys(f"snr_{name}" for case in cases for name in case.network.names),
        "snr_network",
        "snr_residual",
    ]
    with whole_file(path) as scratch, ExitStack() as stack:
        writer = None
        for batch in _batches(tables):
            columns = [*(name for name in batch if name not in snrs), *snrs]
            table = pa.Table.from_pandas(batch.reindex(columns=columns), preserve_index=False)
            writer = writer or stack.enter_context(pq.ParquetWriter(scratch, table.schema, use_dictionary=_REPEATED))
            writer.write_table(table)


def _describe(case: Case) -> dict[str, Any]:
    return {
        "name": case.network.name,
        "detectors": case.network.names,
        "noise": [curve.label for curve in case.curves],
        "duty": case.duties,
        "band": case.band,
        "frequency_bins": len(case.model.grid.frequencies),
        "relative_to": case.problem.relative_to(),
        "pivot_frequency": case.problem.pivot,
    }


def _record_cautions(folder: Path) -> None:
    from selfcal_sim.reporting.run import Run
    from selfcal_sim.reporting.study_report import cautions  # the plotting libraries are slow to import

    record_cautions(folder, cautions(Run.read(folder)))


def collect(folder: Path, record: Path, case_files: Sequence[Path], event_files: Sequence[Path]) -> None:
    """Write a study's tables. `record` holds the resolved study; `event_files` are its lowest pools."""
    withdraw_results(folder)
    recorded = json.loads(record.read_text(encoding="utf-8"))
    study = Study.model_validate(recorded["study"])
    cases = [Case(study, network, study.sweep.snr_threshold[0]) for network in study.networks]
    notes = recorded["notes"]
    if cases[0].catalogue:
        read = [catalogue_events(case) for case in cases]
        notes = list(dict.fromkeys(notes + [note for _, found in read for note in found]))
        events = (summarise_catalogue(case, found) for case, (found, _) in zip(cases, read, strict=True) if len(found))
    else:
        each = len(event_files) // len(cases)
        events = (t for at, case in enumerate(cases) for t in _pool_tables(case, event_files[at * each :][:each]))
    tables = join_tables(read_case_tables(path) for path in case_files)
    if not len(tables["recovery"]):
        raise InputError("\n".join(["no event of the catalogue passes any SNR threshold", *notes]))
    _write_events(folder / "events.parquet", cases, events)
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    described = [_describe(case) for case in cases]
    written = [name for name in TABLE_FILES if name != FILE_NAME]
    about = {"kind": "study", "seed": study.seed, "tables": written}
    check_unchanged(recorded["files"])
    write_provenance(folder, {**about, **recorded, "notes": notes, "networks": described})
    _record_cautions(folder)
    write_text(stamp_of(record), "")
