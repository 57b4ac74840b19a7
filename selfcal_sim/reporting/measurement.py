"""The figures and the report of a measurement."""

from pathlib import Path

from selfcal_sim.reporting.measured_run import MeasuredRun
from selfcal_sim.reporting.page import embedded_png, write_page
from selfcal_sim.reporting.plots.measurement import draw_calibration, draw_events
from selfcal_sim.reporting.saving import save_figure
from selfcal_sim.reporting.style import figure_style

_DRAWINGS = {"calibration": draw_calibration, "event_snrs": draw_events}
FIGURE_FILES = tuple(f"figures/{name}.{kind}" for name in _DRAWINGS for kind in ("pdf", "png"))


def write_measurement_report(folder: Path) -> None:
    """Write the figures and report.html from the tables in `folder`."""
    run = MeasuredRun.read(folder)
    with figure_style():
        for name, draw in _DRAWINGS.items():
            save_figure(draw(run), folder / "figures" / name)
    images = {name: embedded_png(folder / "figures" / f"{name}.png") for name in _DRAWINGS}
    write_page(folder / "report.html", "measurement.html", run=run, settings=run.settings, images=images)
