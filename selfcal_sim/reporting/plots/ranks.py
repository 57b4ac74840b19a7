"""The P-P figure of a study of ranks."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

from selfcal_sim.reporting.style import COLOURS, GREY, PALE, add_legend, line_entry, panel_grid

_LEVELS = np.linspace(0, 1, 201)


def _shares_below(ranks: pd.Series) -> np.ndarray:
    return np.searchsorted(np.sort(ranks), _LEVELS, side="right") / len(ranks)


def pp_figure(ranks: pd.DataFrame, uniformity: pd.DataFrame) -> Figure:
    """Return a panel for each group of quantities, with how often the truth lies below each of its quantiles."""
    groups, tests = ranks.groupby("group"), uniformity.set_index("group")
    figure, panels = panel_grid(len(groups), 3, 2.2, "Ranks of the truth in the joint posterior")
    for axes, (group, part) in zip(panels, groups, strict=True):
        count = part["injection"].nunique()
        axes.fill_between(_LEVELS, *np.divide(binom.interval(0.95, count, _LEVELS), count), color=PALE)
        for _, own in part.groupby("quantity"):
            axes.plot(_LEVELS, _shares_below(own["rank"]), color=GREY, linewidth=0.4)
        axes.plot(_LEVELS, _shares_below(part["rank"]), color=COLOURS[0], linewidth=1.8)
        title = f"{group}: {count} injections, p = {tests.loc[group, 'p_value']:.2g}"
        axes.set(title=title, xlim=(0, 1), ylim=(0, 1), xlabel="quantile", ylabel="share of truths below it")
    entries = [
        line_entry("one quantity", color=GREY, linewidth=0.4),
        line_entry("all together", color=COLOURS[0], linewidth=1.8),
        line_entry("95% range for one quantity", color=PALE, linewidth=6),
    ]
    add_legend(figure, entries)
    return figure
