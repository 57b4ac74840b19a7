"""`selfcal measure`: the calibration from the strain of real events."""

from functools import partial
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.commands.console import say, show_notes, show_table
from selfcal_sim.config import locate, parse
from selfcal_sim.files.documents import read_document
from selfcal_sim.reporting.measured_run import MeasuredRun
from selfcal_sim.studies.checks import SettingError
from selfcal_sim.studies.measurement.settings import Measurement
from selfcal_sim.workflow.folder import REPORT_FILE
from selfcal_sim.workflow.measurement import run_measurement


def measure(path: Path, out: Path) -> None:
    """Measure the events in the file `path` into the folder `out`, and print the answer."""
    document = read_document(path)
    settings = parse(Measurement, document.data, document)
    try:
        run_measurement(settings, out, partial(say, stderr=True), [path])
    except SettingError as fault:
        raise InputError(locate(document, fault.place, str(fault))) from None
    run = MeasuredRun.read(out)
    show_notes([*run.provenance["notes"], *run.omitted])
    table = run.calibration_table()
    show_table(table.headings, table.rows, numbers=True)
    say("\n".join(["", run.information_words(), run.error_words(), run.frame_words(), *run.saturated]))
    if not run.result["settled"]:
        say("The iteration did not settle, so the estimate is not to be trusted.")
    say(f"The report is {out / REPORT_FILE}")
