"""The jobs of one recorded event. They import nothing that reports, so that only the analysis's code renews them."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.files.writing import read_blocks, write_blocks
from selfcal_sim.likelihood.bayesian.sampler import Run
from selfcal_sim.measurement.event import EventAnalysis, EventRecord
from selfcal_sim.measurement.sampling import EventSampler
from selfcal_sim.measurement.strain_data import prepare
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.jobs import Job, logger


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


def sample(folder: RunFolder, job: Job) -> Iterator[dict[str, Array]]:
    """Do one run of the sampler. It is kept after each stage, so that a killed one goes on from there."""
    told, record = job.arguments, read_record(folder.path / job.inputs[0])
    checkpoint, loudness = folder.path / f"{job.output}.checkpoint", np.sum(record.kept.snrs**2)
    if record.fault:
        yield {"skipped": np.ones(1)}
        return

    def keep(run: Run) -> None:
        write_blocks(checkpoint, [run.to_arrays()])
        if run.progress <= 1:  # these stages are about even in the logarithm of the tempered SNR^2
            goal, done = "the posterior", np.log1p(run.progress * loudness) / np.log1p(loudness)
        else:
            goal, done = "the Bayes factor", run.progress - 1
        logger.info("about %.0f%% of the way to %s", 100 * done, goal)

    if resumed := kept_arrays(checkpoint):
        logger.info("going on from an earlier run")
    yield EventSampler(told["event"], told["analysis"], told["sampling"], record).run(told["number"], resumed, keep)
    checkpoint.unlink(missing_ok=True)


def refit(folder: RunFolder, job: Job) -> Iterator[dict[str, Array]]:
    """Sum the event up again, with its detectors corrected by `factors`."""
    told, record = job.arguments, read_record(folder.path / job.inputs[0])
    yield EventAnalysis(told["event"], told["analysis"], record.detectors).refit(record, told["factors"]).to_arrays()
