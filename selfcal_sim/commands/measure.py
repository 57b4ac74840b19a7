"""`selfcal measure`: the calibration from the strain of real events."""

from functools import partial
from pathlib import Path

from selfcal_sim.commands.console import say, show_cautions, show_notes, show_table
from selfcal_sim.commands.events_file import events_file
from selfcal_sim.reporting.measured_run import MeasuredRun
from selfcal_sim.workflow.folder import REPORT_FILE
from selfcal_sim.workflow.measurement import run_measurement


def measure(path: Path, out: Path) -> None:
    """Measure the events in the file `path` into the folder `out`, and print the answer."""
    with events_file(path) as settings:
        run_measurement(settings, out, partial(say, stderr=True), [path])
    run = MeasuredRun.read(out)
    show_notes(run.provenance["notes"])
    show_cautions(run.provenance["cautions"][: len(run.omitted)])
    table = run.calibration_table()
    show_table(table.headings, table.rows, numbers=True)
    say("\n".join(["", run.information_words(), run.error_words(), run.frame_words()]))
    show_cautions(run.provenance["cautions"][len(run.omitted) :], stderr=False)  # these stay with the numbers
    say(f"The report is {out / REPORT_FILE}")
