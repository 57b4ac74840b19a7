"""The jobs of one recorded event. They import nothing that reports, so that only the analysis's code renews them."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from selfcal_sim.base.arrays import Array
from selfcal_sim.files.writing import read_blocks
from selfcal_sim.measurement.event import EventAnalysis, EventRecord
from selfcal_sim.measurement.strain_data import prepare
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.jobs import Job


def kept_arrays(path: Path) -> dict[str, Array] | None:
    """Return the arrays of an event's job, or None if there are none. A damaged file is removed, to be made again."""
    try:
        return next(read_blocks([path]))
    except (OSError, ValueError, KeyError, TypeError, EOFError, StopIteration, zipfile.BadZipFile):
        path.unlink(missing_ok=True)
        return None


def read_record(path: Path) -> EventRecord:
    """Read what `analyse` made."""
    return EventRecord.from_arrays(next(read_blocks([path])))


def analyse(folder: RunFolder, job: Job) -> Iterator[dict[str, Array]]:
    """Find and fit the event's source, and sum it up."""
    event, analysis = job.arguments["event"], job.arguments["analysis"]
    prepared = prepare(event, analysis)
    yield EventAnalysis(event, analysis, prepared.detectors).analyse(prepared).to_arrays()


def refit(folder: RunFolder, job: Job) -> Iterator[dict[str, Array]]:
    """Sum the event up again, with its detectors corrected by `factors`."""
    told, record = job.arguments, read_record(folder.path / job.inputs[0])
    yield EventAnalysis(told["event"], told["analysis"], record.detectors).refit(record, told["factors"]).to_arrays()
