"""A measurement from its settings to its folder: check everything, work out the new events, combine, write."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.provenance import FILE_NAME, write_provenance
from selfcal_sim.files.results import write_table
from selfcal_sim.files.writing import write_text
from selfcal_sim.reporting.measurement import FIGURE_FILES, write_measurement_report
from selfcal_sim.studies.checks import at_setting
from selfcal_sim.studies.measurement import tables
from selfcal_sim.studies.measurement.checks import check_counted_once, check_events, check_measurement, completed
from selfcal_sim.studies.measurement.combination import BROAD_PRIOR, combine
from selfcal_sim.studies.measurement.event import EventAnalysis, Finding
from selfcal_sim.studies.measurement.settings import Measurement
from selfcal_sim.studies.measurement.strain_data import Prepared, prepare
from selfcal_sim.workflow.digests import code_digest, named_files
from selfcal_sim.workflow.folder import REPORT_FILE
from selfcal_sim.workflow.kept_events import FileDigests, KeptEvents, keep_finding, kept_finding
from selfcal_sim.workflow.measurement_folder import MeasurementFolder

Tell = Callable[[str], None]
_TABLES = ("events.csv", "calibration.csv", "curves.csv")
_REASONS_SHOWN = 10


def _result_names(settings: Measurement) -> list[str]:
    return [FILE_NAME, REPORT_FILE, *_TABLES, *FIGURE_FILES, *tables.export_names(settings.detectors)]


def _input_files(settings: Measurement) -> list[Path]:
    return sorted(set(map(Path, named_files(settings.model_dump(exclude={"downloads"})))))


def _checked_events(settings: Measurement, paths: Sequence[Path], digests: FileDigests) -> list[Finding | Prepared]:
    """Return the findings that were kept, and the checked data of the other events."""
    states: list[Finding | Prepared] = []
    for index, (event, path) in enumerate(zip(settings.events, paths, strict=True)):
        with at_setting("events", index):
            states.append(kept_finding(path) or prepare(event, settings.analysis))
    sources = [state.source if isinstance(state, Finding) else state.region.rough for state in states]
    check_counted_once(settings, [source["geocent_time"][0] for source in sources], digests)
    return states


def _findings(settings: Measurement, folder: Path, digests: FileDigests, tell: Tell) -> list[Finding]:
    kept = KeptEvents(folder, settings.analysis, digests)
    paths = [kept.path_of(event) for event in settings.events]
    digests.save()
    states, findings = _checked_events(settings, paths, digests), []
    for number, (event, path, state) in enumerate(zip(settings.events, paths, states, strict=True), 1):
        new = isinstance(state, Prepared)
        tell(f"[{number}/{len(paths)}] {event.name}: {'analysing' if new else 'kept from an earlier run'}")
        if isinstance(state, Prepared):
            state = EventAnalysis(event, settings.analysis, state.detectors).find(state)
            keep_finding(path, state)
        findings.append(state)
    return findings


def _write(settings: Measurement, findings: Sequence[Finding], record: dict[str, object], draft: Path) -> None:
    pairs = list(zip(settings.events, findings, strict=True))
    used = [(event, finding) for event, finding in pairs if not tables.reason_to_omit(finding, settings.veto)]
    if not used:
        reasons = [f"{event.name}: {tables.reason_to_omit(finding, settings.veto)}" for event, finding in pairs]
        raise InputError("\n".join(["no event can be used.", *reasons[:_REASONS_SHOWN]]))
    combination = combine(settings, used)
    calibration, curves = tables.calibration_tables(combination)
    for name, table in zip(_TABLES, (tables.events_table(settings, findings), calibration, curves), strict=True):
        write_table(draft / name, table)
    for name, text in tables.exports(settings, curves).items():
        write_text(draft / name, text)
    write_provenance(draft, record | {"result": tables.verdict(combination)})
    write_measurement_report(draft)


def run_measurement(settings: Measurement, out: Path, tell: Tell, also_read: Iterable[Path] = ()) -> None:
    """Measure into the folder `out`. `tell` gets a line for each event, and no file in `also_read` is replaced."""
    folder, protected = MeasurementFolder(out), [path.resolve() for path in also_read]
    check_events(settings)
    with folder.locked():
        folder.check(_result_names(settings), protected)  # before any download
        settings = completed(settings)
        notes, inputs = check_measurement(settings), _input_files(settings)
        folder.check(_result_names(settings), [*protected, *inputs])
        digests = FileDigests(folder.work / "digests.json")
        files = {str(path): digests(path) for path in inputs}
        findings = _findings(settings, folder.work / "events", digests, tell)
        for event, finding in zip(settings.events, findings, strict=True):
            notes += [f"{event.name}: {note}" for note in finding.notes]
        record = {
            "kind": "measurement",
            "seed": settings.seed,
            "measurement": settings.model_dump(mode="json"),
            "broad_prior": BROAD_PRIOR,
            "files": files,
            "code": code_digest(),
            "notes": notes,
            "tables": _TABLES,
        }
        with folder.replacing() as draft:
            _write(settings, findings, record, draft)
