"""The report of a study: one HTML file that needs no other."""

from pathlib import Path

from selfcal_sim.reporting import study_tables, wording
from selfcal_sim.reporting.answer import answer_for, empty_thresholds
from selfcal_sim.reporting.cautions import cautions
from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.reporting.page import embedded_png, write_page
from selfcal_sim.reporting.plots.coverage import coverages
from selfcal_sim.reporting.plots.events_by_threshold import mapped_quantity
from selfcal_sim.reporting.run import Run, where


def write_report(folder: Path) -> None:
    """Write report.html from the tables and the figures in `folder`."""
    run = Run.read(folder)
    write_page(
        folder / "report.html",
        "study.html",
        run=run,
        study=run.study,
        words=wording,
        tables=study_tables,
        answers={name: answer_for(run, name) for name in run.networks},
        cautions=cautions(run),
        images={name: embedded_png(folder / "figures" / f"{name}.png") for name in FIGURES},
        renamed={name: label for name, label in run.short_names.items() if label != name},
        mapped=mapped_quantity(run),
        outside=coverages(run).outside.tolist(),
        without_bank=where(run.significance, bank="continuous").network.unique().tolist(),
        notes=[*run.provenance["notes"], *empty_thresholds(run)],
    )
