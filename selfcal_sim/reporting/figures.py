"""Drawing all the figures of a study."""

from pathlib import Path

from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.reporting.plots.accuracy import draw_accuracy
from selfcal_sim.reporting.plots.coverage import draw_coverage
from selfcal_sim.reporting.plots.events_by_threshold import draw_events_by_threshold
from selfcal_sim.reporting.plots.networks import draw_networks
from selfcal_sim.reporting.plots.recovery import draw_recovery
from selfcal_sim.reporting.plots.significance import draw_significance
from selfcal_sim.reporting.run import Run
from selfcal_sim.reporting.saving import save_figure
from selfcal_sim.reporting.style import figure_style

DRAWINGS = {
    "recovery": draw_recovery,
    "significance": draw_significance,
    "accuracy": draw_accuracy,
    "events_by_threshold": draw_events_by_threshold,
    "networks": draw_networks,
    "coverage": draw_coverage,
}


def write_figures(folder: Path) -> None:
    """Write every figure of the study in `folder`. One with nothing to show says why."""
    run = Run.read(folder)
    with figure_style():
        for name in FIGURES:
            save_figure(DRAWINGS[name](run), folder / "figures" / name)
