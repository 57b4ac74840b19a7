"""`selfcal measure`: the calibration from the strain of real events."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import Place, SettingError
from selfcal_sim.commands.console import JobLines, say, show_cautions, show_notes, show_table
from selfcal_sim.files.documents import Document, listed, read_document, validated
from selfcal_sim.files.results import FILE_NAME
from selfcal_sim.measurement.checks import Faults, check_data
from selfcal_sim.measurement.settings import Event, Measurement
from selfcal_sim.reporting.sampled_run import read_measurement
from selfcal_sim.workflow.driver import Config, Options, launch
from selfcal_sim.workflow.folder import REPORT_FILE, RunFolder
from selfcal_sim.workflow.jobs import Plan
from selfcal_sim.workflow.measurement import plan_measurement

_NO_RESULT = 3  # the exit status
_FOR_THE_DATA = ("events", "band", "psd_seconds", "noise", "waveform", "estimator", "downloads", "sites")
_NOT_FOR_THE_DATA = Measurement.model_fields.keys() - _FOR_THE_DATA


def _lower_keys(mapping: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in mapping.items()}


def _sound_part(
    entry: Any, places: Sequence[Place], parsed: Callable[[Any], Event | None], stand_in: Path
) -> Event | None:
    """Return an event without the detectors that are at fault at `places`, or None if more is wrong with it."""
    if not places:
        return parsed(entry)
    if not all(len(place) > 1 and place[0] in ("strain", "noise") for place in places):
        return None
    entry, faulty = _lower_keys(entry), {str(place[1]) for place in places}
    if not all(isinstance(entry.get(key), dict) for key in ("strain", *(place[0] for place in places))):
        return None
    strain, noise = (_lower_keys(entry.get(key) or {}) for key in ("strain", "noise"))
    for name in map(str.lower, faulty):
        noise.pop(name, None)
        if name in strain:
            strain[name] = str(stand_in)  # so that the event still has three detectors
    event = parsed(entry | {"strain": strain, "noise": noise})
    kept = {name: files for name, files in (event.strain or {}).items() if name not in faulty} if event else {}
    return event.model_copy(update={"strain": kept}) if event and kept else None


def _data_faults(document: Document, places: Sequence[Place]) -> list[SettingError]:
    """Check the data of whatever is sound in a file whose settings are at fault at `places`."""
    if not all(place and (place[0] in _NOT_FOR_THE_DATA or place[0] == "events") for place in places):
        return []
    data = _lower_keys(document.data)
    shared = {key: value for key, value in data.items() if key in _FOR_THE_DATA}
    settings, _ = validated(Measurement, shared | {"events": ["any"]}, document)
    if settings is None or ("events",) in places:
        return []

    def parsed(entry: Any) -> Event | None:
        alone, _ = validated(Measurement, shared | {"events": [entry]}, document)
        return alone.events[0] if alone else None

    faults, entries = Faults(), data["events"] if isinstance(data["events"], list) else [data["events"]]
    by_event: dict[str | int, list[Place]] = {}
    for place in (place for place in places if place[0] == "events"):
        by_event.setdefault(place[1], []).append(place)
    for index, entry in enumerate(entries):
        own = [place[2:] for place in by_event.get(index, ())]
        if event := _sound_part(entry, own, parsed, document.path.resolve()):
            check_data(index, event, settings, faults)
    return faults.found


@contextmanager
def events_file(path: Path, changes: Mapping[str, Any] | None = None) -> Iterator[Measurement]:
    """Yield the settings in a file, with `changes` of whole keys. Faults found later are given their lines too."""
    document, changed = read_document(path), _lower_keys(dict(changes or {}))
    kept = {key: value for key, value in document.data.items() if key.strip().lower() not in changed}
    document, labels = replace(document, data=kept | changed), {key: key for key in changed}
    settings, faults = validated(Measurement, document.data, document)
    if settings is None:
        faults += _data_faults(document, [fault.place for fault in faults])
        raise listed(sorted(faults, key=lambda fault: document.line_of(fault.place) or 0), document, labels)
    try:
        yield settings
    except SettingError as fault:
        raise listed(Faults.within(fault), document, labels) from None


def plan_configured(folder: RunFolder, config: Config) -> Plan:
    """Return the jobs of the measurement that Snakemake was given."""
    path = config.file("measurement", Path("events.yaml"))
    assert path
    with events_file(path, config.changes("measurement")) as settings:
        return plan_measurement(folder, settings, [path])


def measure(path: Path, out: Path, options: Options | None = None) -> None:
    """Measure the events in the file `path` into the folder `out`, and print the answer.

    With `options` the jobs go through Snakemake. Without, this process does them one by one.
    """
    with RunFolder(out, "measurement") as folder:
        with events_file(path, options.changes if options else None) as settings:
            plan = plan_measurement(folder, settings, [path])
        due = {job.arguments["label"] for job in plan.stages if not job.is_done(out)}
        for label in dict.fromkeys(job.arguments["label"] for job in plan.stages):
            if label not in due:
                say(f"{label}: kept from an earlier run", stderr=True)
        if options:
            launch(plan, options, lambda: nullcontext(JobLines()), ["selfcal_sim.reporting.measurement_report"])
        else:
            plan.run_here(started=JobLines().started)
    if plan.jobs["publish"].is_done(out) and (out / FILE_NAME).exists():  # Snakemake's options may have ruled it out
        _show_answer(out)


def _show_answer(out: Path) -> None:
    run = read_measurement(out)
    show_notes(run.provenance["notes"])
    show_cautions(run.provenance["cautions"][: len(run.omitted)])
    withheld = run.result.get("withheld")
    tables = [run.calibration_table()] if run.has_few_parameters and not run.shows_change else []
    tables += [run.epochs_table()] if run.has_few_epochs else []
    for table in [] if withheld else tables:
        show_table(table.headings, table.rows, numbers=True)
    say("\n".join(["", *run.answer()]))
    show_cautions(run.provenance["cautions"][len(run.omitted) :], stderr=False)  # these stay with the numbers
    say(f"The report is {out / REPORT_FILE}")
    if withheld:
        sys.exit(_NO_RESULT)
