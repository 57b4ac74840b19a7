"""The calibration against time, for a study and for a measurement."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from selfcal_sim.reporting.numbers import axis_label, parameter_words, significant, unit_of
from selfcal_sim.reporting.style import (
    GREY,
    INK,
    Look,
    add_legend,
    line_entry,
    look_entry,
    looks_of,
    panel_grid,
)

MOST_PANELS = 30
_DASHED = (0, (4, 3))
_MARKER: dict[str, Any] = {"fillstyle": "none", "linestyle": "", "elinewidth": 0.9}
_STAGGER = 0.4  # of an epoch's length, over which the detectors' markers are spread


def _draw_panel(axes: Axes, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    first, names = rows.iloc[0], rows.detector.unique().tolist()
    scale = unit_of(first.parameter).scale
    for start, end in rows[["start", "end"]].drop_duplicates().to_numpy()[1::2]:
        axes.axvspan(start, end, color=GREY, alpha=0.08, linewidth=0)
    axes.grid(False, axis="x")
    axes.set_xlim(rows.start.min(), rows.end.max())
    for place, name in enumerate(names):
        own, look = rows[rows.detector == name], looks[name]
        middle = own.start + (own.end - own.start) * (0.5 + _STAGGER * ((place + 0.5) / len(names) - 0.5))
        edges = np.column_stack([own.start, own.end]).ravel()
        axes.plot(edges, scale * own.line.repeat(2), color=look.colour, linewidth=0.9, linestyle=_DASHED)
        style = _MARKER | {"color": look.colour, "marker": look.marker}
        axes.errorbar(middle, scale * own.value, scale * own.error, markersize=4.5 if len(own) < 30 else 2, **style)
    words = parameter_words(first.parameter)
    if np.isfinite(first.frequency):
        words = f"{words.split()[0]} at {significant(first.frequency, 3)} Hz"
    axes.set(title=first.heading, ylabel=axis_label(words[0].upper() + words[1:], first.parameter))


def draw_against_time(
    rows: pd.DataFrame,
    detectors: Iterable[str],
    title: str,
    time_label: str,
    legend: tuple[str, str],
    changes: list[float] | None = None,
) -> Figure:
    """Draw one panel for each `heading` and `parameter` of the rows, with a series for each `detector`.

    A row is an epoch from `start` to `end`, with a `value`, its `error` and a `line` to compare it with. `legend`
    names the first and the last of these. `changes` are times to mark. The `detectors` get their colours in order.
    """
    panels = [panel for _, panel in rows.groupby(["heading", "parameter"], sort=False)]
    cut = f" (the first {MOST_PANELS} of {len(panels)} parameters)" * (len(panels) > MOST_PANELS)
    panels = panels[:MOST_PANELS]
    figure, all_axes = panel_grid(len(panels), 3, 1.9, title + cut)
    looks = looks_of(detectors)
    for axes, panel in zip(all_axes, panels, strict=True):
        _draw_panel(axes, panel, looks)
        axes.set_xlabel(time_label)
        for time in changes or ():
            axes.axvline(time, color=INK, linewidth=0.8, linestyle=":")
    entries = [
        *(look_entry(looks[name]) for name in pd.concat(panels).detector.unique()),
        line_entry(legend[0], color=GREY, marker="|", linestyle="", markersize=9),
        line_entry(legend[1], color=GREY, linewidth=0.9, linestyle=_DASHED),
        *[line_entry("the change", linewidth=0.8, linestyle=":")] * bool(changes),
    ]
    add_legend(figure, entries)
    return figure
