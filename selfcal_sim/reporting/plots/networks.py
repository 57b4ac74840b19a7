"""The events and days that each network needs for the study's targets."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from selfcal_sim.reporting.panels import figure_of_words, log_axis, new_figure
from selfcal_sim.reporting.rounding import rounded
from selfcal_sim.reporting.run import Run
from selfcal_sim.reporting.style import GREY, Look, looks_of
from selfcal_sim.reporting.units import target_words
from selfcal_sim.reporting.wording import conditions

_TARGETS = (
    ("significance", "optimal"),
    ("significance", "bank"),
    ("gain", "optimal"),
    ("phase_deg", "optimal"),
)
_ACROSS = {"events": "Events needed", "days": "Time needed [days]"}
Needs = dict[str, pd.Series | None]


def _reachable(run: Run) -> dict[str, Needs]:
    """Return the networks' requirements by the name of each target that some network can reach."""
    found = {}
    for kind, statistic in _TARGETS:
        needs = {name: run.need(name, kind, statistic) for name in run.plotted}
        if finite := [need for need in needs.values() if need is not None and np.isfinite(need.events)]:
            found[target_words(kind, finite[0].value, statistic)] = needs
    return found


def _draw_need(axes: Axes, y: int, need: pd.Series, across: str, look: Look) -> None:
    value, error = need[across], np.nan_to_num(need[f"{across}_error"])
    axes.errorbar(value, y, xerr=error, fmt=look.marker, color=look.colour, markersize=5, elinewidth=1)
    words = rounded(value, error, whole=across == "events")
    label = axes.annotate(words, (value, y), (0, 4.5), textcoords="offset points", ha="center", fontsize=6.5)
    label.set_in_layout(False)


def _draw_panel(axes: Axes, run: Run, needs: Needs, across: str) -> None:
    for y, (name, need) in enumerate(needs.items()):
        if need is not None and np.isfinite(need.events):
            _draw_need(axes, y, need, across, looks_of(run.networks)[name])
            continue
        nothing_to_see = need is not None and need.kind == "significance" and not run.sees_error(name)
        words = "no error to detect" if nothing_to_see else "out of reach"
        place = axes.get_yaxis_transform()
        axes.text(0.5, y - 0.1, words, transform=place, ha="center", color=GREY, fontsize=6.5)
    axes.set_xlabel(_ACROSS[across], fontsize=7)


def draw_networks(run: Run) -> Figure:
    """Draw one column for each target: events above, and days below if there is a rate."""
    if not (targets := _reachable(run)):
        return figure_of_words("No network can reach a target of this study, so there is nothing to compare.")
    rows, looks = list(_ACROSS)[: 1 + run.has_days], looks_of(run.networks)
    title = f"What half of all runs need: {conditions(run)}"
    figure = new_figure(len(rows) * (0.6 + 0.28 * len(run.plotted)), title)
    grid = figure.subplots(len(rows), len(targets), sharex="row", sharey=True, squeeze=False)
    for across, panels in zip(rows, grid, strict=True):
        for axes, (target, needs) in zip(panels, targets.items(), strict=True):
            _draw_panel(axes, run, needs, across)
            axes.set_title(target)
        values = np.array([n[across] for needs in targets.values() for n in needs.values() if n is not None])
        span = values[np.isfinite(values)].max() / values.min()
        log_axis(panels[0], "x", values, room=max(2, span**0.2), ticks=max(3, 10 // len(targets)))
    grid[0, 0].set_yticks(range(len(run.plotted)), [looks[name].label for name in run.plotted])
    grid[0, 0].set_ylim(len(run.plotted) - 0.6, -0.8)
    return figure
