"""A measurement's plan of jobs: check all input, work on each event, combine the events, and publish the results."""

import json
import shutil
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.files.results import FILE_NAME, write_provenance, write_table
from selfcal_sim.files.writing import read_blocks, write_text
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.measurement.checks import (
    Faults,
    check_counted_once,
    check_events,
    check_measurement,
    completed,
    look_up_notes,
)
from selfcal_sim.measurement.event import EventRecord
from selfcal_sim.measurement.results import combine, export_names
from selfcal_sim.measurement.settings import Analysis, Event, Measurement
from selfcal_sim.measurement.strain_data import prepare
from selfcal_sim.reporting.names import MEASUREMENT_FIGURES, figure_files
from selfcal_sim.workflow.digests import FileDigests, code_digest, digest_of, input_digests, named_files
from selfcal_sim.workflow.events import analyse, kept_arrays, read_record, refit
from selfcal_sim.workflow.folder import REPORT_FILE, RunFolder
from selfcal_sim.workflow.jobs import BASE_MINUTES, Job, Plan, do_job, logger, name_of
from selfcal_sim.workflow.workers import forked_workers, submit

COMBINED = "stages/combined"  # the results, until they are published
_TABLES = ("events.csv", "calibration.csv", "curves.csv")
_LOGS = ("logs/combine.log", "logs/publish.log")


class EventJob(NamedTuple):
    """A kind of job of which an event has independent `copies`, each after all its jobs of the earlier kinds.

    `function(folder, job)` yields one block of arrays. Its `job.arguments` are the `event`, the `analysis` and its
    `number` among the copies, and `job.inputs` are the archives of the earlier jobs. What it logs reaches the terminal
    every few seconds. A file named `folder.path / f"{job.output}.checkpoint"` is its own, and outlasts a killed run.
    """

    function: str
    doing: str
    copies: Callable[[Analysis, Event], int] = lambda analysis, event: 1
    minutes: int = BASE_MINUTES


EVENT_JOBS = {"analyses": EventJob(name_of(analyse), "analysing")}  # by the name of their rule


def result_names(settings: Measurement) -> list[str]:
    """Return the name of every file that a measurement publishes."""
    return [FILE_NAME, REPORT_FILE, *_TABLES, *figure_files(MEASUREMENT_FIGURES), *export_names(settings.detectors)]


def _jobs_of(event: Event, label: str, analysis: Analysis, digests: FileDigests) -> dict[str, list[Job]]:
    """Return a completed event's jobs by kind. Its files count by their contents, and its name does not count."""
    settings = [event.model_dump(exclude={"name"}), analysis.model_dump()]
    key, files = json.dumps(settings, default=digests, sort_keys=True), input_digests(settings, digests)
    jobs: dict[str, list[Job]] = {}
    for rule, kind in EVENT_JOBS.items():
        key = digest_of(key, code_digest(kind.function.partition(":")[0]))
        count, inputs = kind.copies(analysis, event), [job.output for earlier in jobs.values() for job in earlier]
        jobs[rule] = []
        for number in range(count):
            title = f"{label}: {kind.doing}" + f" ({number + 1} of {count})" * (count > 1)
            told = {"event": event, "analysis": analysis, "number": number, "label": label}
            name = f"{rule}/{key}_{number}"
            jobs[rule].append(Job(name, title, kind.function, told, inputs, files, minutes=kind.minutes))
    return jobs


def _checked_events(
    folder: RunFolder, settings: Measurement, digests: FileDigests, faults: Faults
) -> list[dict[str, list[Job]]]:
    """Return each event's jobs, or refuse with all `faults`. The strain of an event that was kept is not read."""
    jobs, times, analysis = [], {}, settings.analysis
    for index, event in enumerate(settings.events):
        if not event.strain:
            continue
        with faults.at("events", index):
            jobs.append(_jobs_of(event, f"[{index + 1}/{len(settings.events)}] {event.name}", analysis, digests))
            kept, *_ = [kept_arrays(folder.path / job.output) for own in jobs[-1].values() for job in own]
            source = EventRecord.from_arrays(kept).kept.source if kept else prepare(event, analysis).region.rough
            times[index] = source["geocent_time"][0]
    check_counted_once(settings, times, digests, faults)
    digests.save()
    faults.refuse()
    return jobs


def plan_measurement(folder: RunFolder, settings: Measurement, also_read: Iterable[Path] = ()) -> Plan:
    """Lock the folder, check all input, and return the jobs. This may download. No file in `also_read` is replaced."""
    faults, protected = Faults(), list(also_read)
    check_events(settings, faults)
    with folder.lock().must_be_writable():
        folder.check(result_names(settings), protected)  # before any download
        settings, named = completed(settings, faults)
        notes = check_measurement(settings, faults) + look_up_notes(named)
        inputs = sorted(set(named_files(settings.model_dump(exclude={"downloads"}))))
        plan = Plan(folder, result_names(settings))
        folder.check([*plan.results, *_LOGS], [*protected, *inputs])
        digests = FileDigests(folder.path / "stages" / "digests.json")
        events = _checked_events(folder, settings, digests, faults)
        files = input_digests(inputs, digests)
        digests.save()
    record = {
        "kind": "measurement",
        "seed": settings.seed,
        "measurement": settings.model_dump(mode="json"),
        "broad_prior": tuning.BROAD_PRIOR,
        "files": files,
        **({"gwosc_versions": {name: found.version for name, found in named.items()}} if named else {}),
        "code": code_digest(__name__),
        "notes": notes,
        "tables": _TABLES,
    }
    archives = [plan.add(job) for rule in EVENT_JOBS for own in events for job in own[rule]]
    told, key = {"settings": settings, "events": events, "record": record}, digest_of(record, archives)
    read_later = input_digests([entry.model_dump() for entry in settings.prior.values()], digests)
    plan.add(Job("combine", "Combining the events", name_of(combine_events), told, archives, read_later, key))
    plan.add(Job("publish", "Publishing the results", name_of(publish), inputs=[COMBINED], digest=key))
    return plan


def _refits(
    folder: RunFolder, analyses: Sequence[Job], cores: int, indices: Sequence[int], factors: Sequence[Array]
) -> Iterable[Summaries]:
    """Refit some events side by side. Each refit is kept under a digest of its event and its correction."""
    jobs = []
    for own, correction in zip((analyses[index] for index in indices), factors, strict=True):
        name, title = f"refits/{digest_of(own.name, correction.tolist())}", f"{own.arguments['label']}: refitting"
        jobs.append(Job(name, title, name_of(refit), {**own.arguments, "factors": correction}, [own.output]))
    due = [job for job in jobs if not kept_arrays(folder.path / job.output)]
    logger.info("refitting %d of %d events", len(due), len(jobs))
    if (count := min(cores, len(due))) > 1:
        with forked_workers(count), ThreadPoolExecutor(count) as threads:
            for done, _ in enumerate(threads.map(partial(submit, folder, tell=logger.info), due), 1):
                logger.info("refitted %d of %d events", done, len(due))
    else:
        for job in due:
            do_job(folder, job)
    return map(Summaries.from_arrays, read_blocks(folder.path / job.output for job in jobs))


def combine_events(folder: RunFolder, job: Job) -> None:
    """Estimate the calibration, and write all results aside, so that a failure leaves the earlier ones whole."""
    from selfcal_sim.reporting.measured_run import MeasuredRun
    from selfcal_sim.reporting.measurement_report import write_measurement_report  # Matplotlib is slow to import
    from selfcal_sim.reporting.page import record_cautions

    settings, record, draft = job.arguments["settings"], job.arguments["record"], folder.path / COMBINED
    analyses = [own["analyses"][0] for own in job.arguments["events"]]
    records = [read_record(folder.path / each.output) for each in analyses]
    notes = [f"{event.name}: {note}" for event, own in zip(settings.events, records, strict=True) for note in own.notes]
    with folder.must_be_writable():
        results = combine(settings, records, partial(_refits, folder, analyses, job.arguments.get("cores", 1)))
        shutil.rmtree(draft, ignore_errors=True)
        for name, table in results.tables.items():
            write_table(draft / f"{name}.csv", table)
        for name, text in results.exports.items():
            write_text(draft / name, text)
        write_provenance(draft, record | {"notes": record["notes"] + notes, "result": results.result})
        record_cautions(draft, MeasuredRun.read(draft).cautions)
        write_measurement_report(draft)
    folder.check(result_names(settings))  # again, as Snakemake removes files of these names before `publish`


def publish(folder: RunFolder, job: Job) -> None:
    """Put the combined results in the place of the earlier ones."""
    with folder.must_be_writable(), folder.replacing(job.name) as draft:
        hidden = shutil.ignore_patterns(".*")
        shutil.copytree(folder.path / COMBINED, draft, ignore=hidden, copy_function=shutil.copy, dirs_exist_ok=True)
