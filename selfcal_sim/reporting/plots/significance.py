"""Significance, and the share of runs in which the bank finds the error, against the number of events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from selfcal_sim.reporting.panels import add_legend, line_entry, log_axis, look_entry, new_figure
from selfcal_sim.reporting.plots.coverage import sampling_band
from selfcal_sim.reporting.rounding import SIGMA, percent
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import GREY, PALE, looks_of
from selfcal_sim.reporting.wording import conditions

_STATISTICS = {"optimal": "Optimal weights", "equal": "Equal weights"}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}


def _draw_true_template(axes: Axes, run: Run, statistic: str, names: list[str]) -> None:
    for name in names:
        rows, look = run.headline(run.significance, name, statistic=statistic), looks_of(run.networks)[name]
        axes.plot(rows.events, rows.expected, color=look.colour, marker="_" if len(rows) == 1 else "", ms=12)
        errors = rows.scatter.fillna(1) / np.sqrt(run.study["realisations"])
        axes.errorbar(
            rows.events, rows["mean"], errors, fmt=look.marker, color=look.colour, elinewidth=0.7, fillstyle="none"
        )


def _draw_detected(axes: Axes, run: Run, statistic: str) -> None:
    for name in run.plotted:
        rows, look = run.headline(run.significance, name, statistic=statistic), looks_of(run.networks)[name]
        axes.plot(rows.events, 100 * rows.detected_fraction, color=look.colour, marker=look.marker, fillstyle="none")
    axes.axhline(100 * run.study["bank"]["false_alarm"], linestyle=":", **_GUIDE)
    axes.set(ylim=(-4, 104), xlabel="Number of events")


def _show_false_alarms(panels: Sequence[Axes], run: Run, most_detected: float) -> None:
    """Close in on the false-alarm probability, and shade what sampling error allows about it."""
    false_alarm = run.study["bank"]["false_alarm"]
    low, high = map(float, sampling_band(run, run.study["realisations"], false_alarm))
    top = 120 * max(most_detected, high, false_alarm)
    for axes in panels:
        axes.axhspan(100 * low, 100 * high, color=PALE, linewidth=0, zorder=0)
        axes.set_ylim(-0.04 * top, min(top, 104))


def draw_significance(run: Run) -> Figure:
    """Draw the true template's statistic above the bank's detections, for both weightings."""
    seeing = [name for name in run.plotted if run.sees_error(name)]
    heading = "Detecting the error" if seeing else "No error to detect, so noise alone"
    figure = new_figure(4.4, f"{heading}: {conditions(run)}")
    upper, lower = figure.subplots(2, 2, sharex=True, sharey="row")
    shown = where(run.significance[run.significance.network.isin(run.plotted)], snr_threshold=run.threshold)
    target = run.target("significance") if seeing else None
    for top, bottom, (statistic, title) in zip(upper, lower, _STATISTICS.items(), strict=True):
        _draw_true_template(top, run, statistic, seeing or run.plotted)
        _draw_detected(bottom, run, statistic)
        top.set_title(f"{title}, " + ("shape of the error known" if seeing else "one template"))
        bottom.set_title(f"{title}, search with the bank")
        if target:
            top.axhline(target, linestyle="--", **_GUIDE)
    log_axis(lower[0], "x", shown.events)
    if seeing:
        with_error = shown[shown.network.isin(seeing)]
        means = with_error["mean"].clip(lower=with_error.expected.min() / 4)  # a mean may be negative
        log_axis(upper[0], "y", [*with_error.expected, *means, target or np.nan])
    else:
        _show_false_alarms(lower, run, shown.detected_fraction.max())
    upper[0].set_ylabel(f"Significance [{SIGMA}]")
    lower[0].set_ylabel("Runs with a detection [%]")
    _add_key(figure, run, seeing, target)
    return figure


def _add_key(figure: Figure, run: Run, seeing: list[str], target: float | None) -> None:
    looks, false_alarm = looks_of(run.networks), percent(run.study["bank"]["false_alarm"])
    blind = [name for name in run.plotted if seeing and name not in seeing]
    entries = [look_entry(looks[name], " (no error)" * (name in blind)) for name in run.plotted]
    entries += [line_entry("target", linestyle="--", **_GUIDE)] * bool(target)
    entries.append(line_entry(f"{false_alarm} false alarms", linestyle=":", **_GUIDE))
    add_legend(figure, entries + [(Patch(color=PALE), "sampling error (95%)")] * (not seeing))
