"""What the jobs of each stage of a case do. Stages hand their work on in NumPy archives."""

import io
import json
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.files.writing import read_blocks
from selfcal_sim.simulation.pool import PoolBlock, summarise
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.design import Design, Pool
from selfcal_sim.studies.events import weighted_blocks
from selfcal_sim.studies.realisations import join
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.tables import Tables, case_tables, empty_case_tables, realise
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.jobs import Job

Record = TypeVar("Record", Events, PoolBlock)
log = logging.getLogger(__name__)


def _unpack(kind: type[Record], block: dict[str, Array]) -> Record:
    return kind(**{field.name: block[field.name] for field in fields(kind)})


def summed_blocks(paths: Sequence[Path]) -> Iterator[tuple[Events, PoolBlock]]:
    """Read the files of the `summaries` stage."""
    return ((_unpack(Events, block), _unpack(PoolBlock, block)) for block in read_blocks(paths))


def summed_events(paths: Sequence[Path], blocks_at_once: int) -> Iterator[tuple[Events, Array]]:
    """Read the files of the `summaries` stage without their matrices: plain events (E,), and their residual SNRs."""
    blocks = read_blocks(paths, {"snr_residual", *(field.name for field in fields(Events))})
    while batch := list(islice(blocks, blocks_at_once)):
        events = Events.join([_unpack(Events, block) for block in batch])
        yield events.plain(), np.concatenate([block["snr_residual"] for block in batch])[~events.extra]


def read_case_tables(path: Path) -> Tables:
    """Read a file of the `cases` stage."""
    return {name: pd.read_parquet(io.BytesIO(data.tobytes())) for name, data in next(read_blocks([path])).items()}


def _design(case: Case, paths: Sequence[Path]) -> Design | None:
    pool = Pool.read(case, lambda: summed_blocks(paths))
    return Design(case, pool) if pool else None


def _draw_events(case: Case, chunk: range, inputs: Sequence[Path]) -> Iterator[dict[str, Array]]:
    for events in weighted_blocks(case, chunk):
        log.info("drew %d events", len(events))
        yield vars(events)


def _summarise(case: Case, chunk: range, inputs: Sequence[Path]) -> Iterator[dict[str, Array]]:
    for block in read_blocks(inputs):
        yield block | vars(summarise(case.scene, _unpack(Events, block)))
        log.info("summed up %d events", len(block["sources"]))


def _realise(case: Case, chunk: range, inputs: Sequence[Path]) -> Iterator[dict[str, Array]]:
    if design := _design(case, inputs):
        log.info("event counts %s; %d observable directions", design.counts.tolist(), design.bank.dimensions)
        yield realise(design, chunk)


def _tabulate(case: Case, chunk: range, inputs: Sequence[Path]) -> Iterator[dict[str, Array]]:
    design, realisations = _design(case, inputs[: len(chunk)]), inputs[len(chunk) :]
    tables = case_tables(design, join(read_blocks(realisations))) if design else empty_case_tables(case)
    yield {name: np.frombuffer(table.to_parquet(index=False), np.uint8) for name, table in tables.items()}


_WORK_OF: dict[str, Callable[[Case, range, Sequence[Path]], Iterator[dict[str, Array]]]] = {
    "events": _draw_events,
    "summaries": _summarise,
    "realisations": _realise,
    "cases": _tabulate,
}


def run_stage(folder: RunFolder, job: Job) -> Iterator[dict[str, Array]]:
    """Do one chunk of a stage, knowing only the settings that the stage depends on."""
    (case,) = cases_of(Study.model_validate(json.loads(job.arguments["study"])))
    return _WORK_OF[job.arguments["stage"]](case, job.arguments["chunk"], [folder.path / name for name in job.inputs])
