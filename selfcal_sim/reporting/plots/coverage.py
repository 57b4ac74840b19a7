"""How often the 90% intervals hold the truth, against what sampling error allows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from scipy.special import bdtrik

from selfcal_sim.reporting.panels import add_legend, figure_of_words, line_entry, log_axis, panel_grid, say
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import GREY, INK, PALE, Look, looks_of
from selfcal_sim.reporting.wording import conditions

_NOMINAL = 0.9
_TAILS = (0.025, 0.975)


def sampling_band(run: Run, realisations: ArrayLike, chance: float = _NOMINAL) -> list[np.ndarray]:
    """Return the binomial limits that hold 95% or more of the shares of runs in which something has a `chance`."""
    trials = np.ceil(np.asarray(realisations) / (2 if run.study["noise_pairs"] else 1))  # a pair counts once
    return [np.clip(np.ceil(bdtrik(tail, trials, chance)), 0, trials) / trials for tail in _TAILS]


def coverages(run: Run) -> pd.DataFrame:
    """Return the measured parameters' rows, and whether each coverage lies `outside` its sampling error."""
    rows = where(run.recovery, status="measured").dropna(subset="coverage_90")
    low, high = sampling_band(run, rows.realisations)
    return rows.assign(outside=(rows.coverage_90 < low - 1e-9) | (rows.coverage_90 > high + 1e-9))


def _draw_panel(axes: Axes, rows: pd.DataFrame, band: list[np.ndarray], look: Look) -> None:
    # Parameters of one count are spread sideways, so that they do not hide each other.
    by_count = rows.groupby("events").events
    spread = (by_count.cumcount() + 0.5) / by_count.transform("size") - 0.5
    x, y = rows.events * 1.35**spread, 100 * rows.coverage_90
    axes.axhspan(*(100 * float(limit) for limit in band), color=PALE, linewidth=0, zorder=0)
    axes.axhline(100 * _NOMINAL, color=GREY, linewidth=0.8)
    axes.plot(x[~rows.outside], y[~rows.outside], look.marker, color=look.colour, ms=3.2, mew=0, alpha=0.8)
    axes.plot(x[rows.outside], y[rows.outside], "x", color=INK, ms=3, mew=0.7)
    log_axis(axes, "x", rows.events, ticks=5)
    axes.set(xlabel="Number of events", ylabel="Coverage [%]")
    axes.set_title(f"{look.label}\n{rows.outside.sum()} of {len(rows)} outside")


def draw_coverage(run: Run) -> Figure:
    """Draw, for each network, the coverage of every measured parameter at every count and threshold."""
    if run.study["realisations"] == 1:
        return figure_of_words("Coverage cannot be measured with one realisation.")
    if not len(every := coverages(run)):
        return figure_of_words("These events measure no parameter, so there is no interval to test.")
    title = f"Coverage of 90% intervals: {conditions(run, one_threshold=False)}"
    figure, panels = panel_grid(len(run.plotted), 3, 2.1, title)
    band = sampling_band(run, run.study["realisations"])
    lowest = 100 * min(every.coverage_90.min(), float(band[0]))
    for axes, name in zip(panels, run.plotted, strict=True):
        look = looks_of(run.networks)[name]
        if len(rows := where(every, network=name)):
            _draw_panel(axes, rows, band, look)
            axes.set_ylim(lowest - 3, 101 + (100 - lowest) / 50)
        else:
            axes.set_title(look.label)
            say(axes, "No parameter is measured")
    entries = [line_entry("one parameter", marker="o", linestyle="", color=GREY, markersize=3)]
    entries += [(Patch(color=PALE), "sampling error (95%)"), line_entry("outside it", marker="x", ls="")]
    add_legend(figure, entries)
    return figure
