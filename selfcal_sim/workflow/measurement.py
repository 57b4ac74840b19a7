"""A measurement from its settings to its folder: check everything, work out the new events, combine, write."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from selfcal_sim.base import tuning
from selfcal_sim.files.results import FILE_NAME, write_provenance, write_table
from selfcal_sim.files.writing import write_text
from selfcal_sim.measurement.checks import (
    Faults,
    check_counted_once,
    check_events,
    check_measurement,
    completed,
    look_up_notes,
)
from selfcal_sim.measurement.event import EventAnalysis, EventRecord
from selfcal_sim.measurement.results import combine, export_names
from selfcal_sim.measurement.settings import Measurement
from selfcal_sim.measurement.strain_data import Prepared, prepare
from selfcal_sim.reporting.measured_run import MeasuredRun
from selfcal_sim.reporting.measurement_report import FIGURE_FILES, write_measurement_report
from selfcal_sim.reporting.page import record_cautions
from selfcal_sim.workflow.digests import code_digest, named_files
from selfcal_sim.workflow.folder import REPORT_FILE
from selfcal_sim.workflow.kept_events import FileDigests, KeptEvents, keep_finding, kept_finding
from selfcal_sim.workflow.measurement_folder import MeasurementFolder

Tell = Callable[[str], None]
_State = tuple[Path, EventRecord | Prepared]  # where an event's finding is kept, and the finding or else its data
_TABLES = ("events.csv", "calibration.csv", "curves.csv")


def _result_names(settings: Measurement) -> list[str]:
    return [FILE_NAME, REPORT_FILE, *_TABLES, *FIGURE_FILES, *export_names(settings.detectors)]


def _input_files(settings: Measurement) -> list[Path]:
    return sorted(set(map(Path, named_files(settings.model_dump(exclude={"downloads"})))))


def _checked_events(settings: Measurement, kept: KeptEvents, digests: FileDigests, faults: Faults) -> list[_State]:
    """Return the findings that were kept and the checked data of the other events, or refuse with all `faults`."""
    states, times, analysis = list[_State](), {}, settings.analysis
    for index, event in enumerate(settings.events):
        if not event.strain:
            continue
        with faults.at("events", index):
            path = kept.path_of(event)
            state = kept_finding(path) or prepare(event, analysis)
            times[index] = (state.kept.source if isinstance(state, EventRecord) else state.region.rough)[
                "geocent_time"
            ][0]
            states.append((path, state))
    check_counted_once(settings, times, digests, faults)
    digests.save()
    faults.refuse()
    return states


def _findings(settings: Measurement, states: Sequence[_State], tell: Tell) -> list[EventRecord]:
    findings, analysis = [], settings.analysis
    for number, (event, (path, state)) in enumerate(zip(settings.events, states, strict=True), 1):
        new = isinstance(state, Prepared)
        tell(f"[{number}/{len(states)}] {event.name}: {'analysing' if new else 'kept from an earlier run'}")
        if isinstance(state, Prepared):
            state = EventAnalysis(event, analysis, state.detectors).analyse(state)
            keep_finding(path, state)
        findings.append(state)
    return findings


def _write(settings: Measurement, findings: Sequence[EventRecord], record: dict[str, object], draft: Path) -> None:
    results = combine(settings, findings)
    for name, table in results.tables.items():
        write_table(draft / f"{name}.csv", table)
    for name, text in results.exports.items():
        write_text(draft / name, text)
    write_provenance(draft, record | {"result": results.result})
    record_cautions(draft, MeasuredRun.read(draft).cautions)
    write_measurement_report(draft)


def run_measurement(settings: Measurement, out: Path, tell: Tell, also_read: Iterable[Path] = ()) -> None:
    """Measure into the folder `out`. `tell` gets a line for each event, and no file in `also_read` is replaced."""
    folder, protected = MeasurementFolder(out), [path.resolve() for path in also_read]
    faults = Faults()
    check_events(settings, faults)
    with folder.locked():
        folder.check(_result_names(settings), protected)  # before any download
        settings, named = completed(settings, faults)
        notes, inputs = check_measurement(settings, faults) + look_up_notes(named), _input_files(settings)
        folder.check(_result_names(settings), [*protected, *inputs])
        digests = FileDigests(folder.work / "digests.json")
        states = _checked_events(
            settings, KeptEvents(folder.work / "events", settings.analysis, digests), digests, faults
        )
        files = {str(path): digests(path) for path in inputs}
        digests.save()
        findings = _findings(settings, states, tell)
        for event, finding in zip(settings.events, findings, strict=True):
            notes += [f"{event.name}: {note}" for note in finding.notes]
        record = {
            "kind": "measurement",
            "seed": settings.seed,
            "measurement": settings.model_dump(mode="json"),
            "broad_prior": tuning.BROAD_PRIOR,
            "files": files,
            **({"gwosc_versions": {name: found.version for name, found in named.items()}} if named else {}),
            "code": code_digest(),
            "notes": notes,
            "tables": _TABLES,
        }
        with folder.replacing() as draft:
            _write(settings, findings, record, draft)
