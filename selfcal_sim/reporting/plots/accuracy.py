"""The standard error of the worst detector against the number of events, and against days."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from selfcal_sim.reporting.panels import add_legend, line_entry, log_axis, look_entry, new_figure, say
from selfcal_sim.reporting.rounding import exact
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import GREY, looks_of
from selfcal_sim.reporting.units import CURVE_NAMES, axis_label, unit_of
from selfcal_sim.reporting.wording import conditions, listed

_ACROSS = {"events": "Number of events", "days": "Observing time [days]"}
_FULL_SCALE = {"gain": 1.0, "phase_deg": np.degrees(1.0)}
_TARGET: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--"}


def _worst(run: Run, parameter: str) -> pd.DataFrame:
    """Return the worst detectors' rows. An error beyond full scale determines nothing, and counts as infinite."""
    rows = pd.concat([run.worst_accuracy(name, parameter) for name in run.plotted])
    rows = rows.assign(sigma=rows.sigma.where(rows.sigma <= _FULL_SCALE[parameter], np.inf))
    return where(rows, snr_threshold=run.threshold)


def _draw_panel(axes: Axes, run: Run, parameter: str, across: str) -> None:
    every, scale, name = _worst(run, parameter), unit_of(parameter).scale, CURVE_NAMES[parameter]
    finite, target = every[np.isfinite(every.sigma)], run.target(parameter)
    if not len(finite):
        say(axes, f"{name} is " + ("not determined by these events" if len(every) else "not fitted"))
        return
    for network, rows in finite.groupby("network", sort=False):
        look = looks_of(run.networks)[network]
        axes.plot(rows[across], scale * rows.sigma, color=look.colour, marker="_" * (len(rows) == 1), ms=12)
        axes.plot(rows[across], scale * rows.scatter, look.marker, color=look.colour, fillstyle="none")
    if target:
        axes.axhline(scale * target, **_TARGET)
    log_axis(axes, "x", finite[across])
    log_axis(axes, "y", scale * np.array([*finite.sigma, *finite.scatter, target or np.nan]))
    axes.set(xlabel=_ACROSS[across], ylabel=axis_label(f"{name} uncertainty", parameter))


def _remark(run: Run, network: str) -> str:
    rows = where(pd.concat([_worst(run, parameter) for parameter in CURVE_NAMES]), network=network)
    blind = ~np.isfinite(rows.sigma)
    return "" if not blind.any() else " (not determined)" if blind.all() else " (where determined)"


def draw_accuracy(run: Run) -> Figure:
    """Draw gain beside phase: against events, and below against days if there is a rate."""
    pivots = listed(map(exact, sorted({run.networks[name]["pivot_frequency"] for name in run.plotted})))
    rows = list(_ACROSS)[: 1 + run.has_days]
    title = f"Standard error of the worst detector at {pivots} Hz: {conditions(run)}"
    figure, looks = new_figure(2.3 * len(rows), title), looks_of(run.networks)
    for across, pair in zip(rows, figure.subplots(len(rows), 2, squeeze=False), strict=True):
        for parameter, axes in zip(CURVE_NAMES, pair, strict=True):
            _draw_panel(axes, run, parameter, across)
    entries = [look_entry(looks[name], _remark(run, name)) for name in run.plotted]
    entries.append(line_entry("stated error"))
    entries += [line_entry("scatter of runs", marker="o", linestyle="", fillstyle="none")] * (
        run.study["realisations"] > 1
    )
    entries += [line_entry("target", **_TARGET)] * any(map(run.target, CURVE_NAMES))
    add_legend(figure, entries)
    return figure
