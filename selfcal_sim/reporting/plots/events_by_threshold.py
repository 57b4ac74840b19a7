"""A map of significance or accuracy over the event count and the SNR threshold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from selfcal_sim.reporting.panels import figure_of_words, log_axis, panel_grid
from selfcal_sim.reporting.rounding import exact, significant
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import COLOUR_MAP, INK, PALE, looks_of
from selfcal_sim.reporting.units import CURVE_NAMES, amount, axis_label, unit_of
from selfcal_sim.reporting.wording import conditions

_MOST_COLUMNS, _MOST_ROWS = 12, 8  # of a longer sweep, evenly spaced points are shown
_COLUMNS_FOR_HALF_PAGE = 6


class Cell(NamedTuple):
    """A value in the reader's unit, NaN if there is none, and the words on it."""

    value: float
    words: str


def mapped_quantity(run: Run) -> str:
    """Return what colours the map: `significance` if there is an error to see, else `gain` or `phase_deg`."""
    if any(map(run.sees_error, run.plotted)):
        return "significance"
    return "gain" if (run.curves.parameter == "gain").any() else "phase_deg"


def _thinned(values: Sequence[float], most: int) -> list[float]:
    return [values[at] for at in np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def _values(run: Run, network: str, quantity: str) -> pd.DataFrame:
    if quantity == "significance":
        rows = where(run.significance, network=network, statistic="optimal")
        return rows.assign(value=rows.expected)
    rows = run.worst_accuracy(network, quantity)
    return rows.assign(value=unit_of(quantity).scale * rows.sigma)


def _cell(rows: pd.DataFrame, column: float, quantity: str, by_days: bool) -> Cell:
    """Return the cell for a count or a span of days, from the rows of one threshold."""
    if not len(rows):
        return Cell(np.nan, "no\nevents")
    row = rows.iloc[np.abs(np.log(rows["days" if by_days else "events"] / column)).argmin()]
    days = [f"{significant(row.days)} d"] if np.isfinite(row.days) else []
    # A span holds a whole number of events, so a short one may stand for quite another span.
    below = [f"{exact(row.events)} ev", *days * int(abs(row.days / column - 1) > 0.1)] if by_days else days
    if not 0 < row.value < np.inf:
        return Cell(np.nan, "\n".join(["no error" if row.value == 0 else "unknown", *below]))
    return Cell(row.value, "\n".join([unit_of(quantity).after(significant(row.value)), *below]))


def _draw_cell(axes: Axes, at: tuple[int, int], cell: Cell, scale: ScalarMappable, *, reached: bool) -> None:
    colour = scale.to_rgba(np.array([cell.value]))[0] if np.isfinite(cell.value) else None
    corner = at[0] - 0.5, at[1] - 0.5
    axes.add_artist(Rectangle(corner, 1, 1, facecolor=PALE if colour is None else colour, edgecolor="white"))
    ink = "white" if colour is not None and colour[:3] @ [0.3, 0.59, 0.11] < 0.5 else INK
    text = axes.text(*at, cell.words, ha="center", va="center", fontsize=6, color=ink)
    text.set_in_layout(False)
    if reached:
        inner = corner[0] + 0.05, corner[1] + 0.08
        for edge, width in (("white", 1.8), (INK, 0.8)):  # one look on dark cells and on bright ones
            axes.add_artist(Rectangle(inner, 0.9, 0.84, fill=False, edgecolor=edge, linewidth=width))


def _draw_map(axes: Axes, run: Run, cells: list[list[Cell]], scale: ScalarMappable) -> None:
    quantity = mapped_quantity(run)
    goal = unit_of(quantity).scale * (run.target(quantity) or np.nan)
    for y, row in enumerate(cells):
        for x, cell in enumerate(row):
            reached = cell.value >= goal if quantity == "significance" else cell.value <= goal
            _draw_cell(axes, (x, y), cell, scale, reached=reached)
    axes.set(xlim=(-0.5, len(cells[0]) - 0.5), ylim=(-0.5, len(cells) - 0.5), frame_on=False)
    axes.grid(visible=False)
    axes.tick_params(length=0)


def _add_colour_bar(figure: Figure, values: np.ndarray, quantity: str) -> ScalarMappable:
    """Add the scale, on which brighter is always better."""
    detects = quantity == "significance"
    colours = colormaps[COLOUR_MAP] if detects else colormaps[COLOUR_MAP].reversed()
    room = max(1.01, np.sqrt(6 * values.min() / values.max()))
    scale = ScalarMappable(LogNorm(values.min() / room, values.max() * room), colours)
    words = "Expected significance" if detects else f"{CURVE_NAMES[quantity]} uncertainty, worst detector"
    bar = figure.colorbar(scale, ax=figure.axes, location="bottom", aspect=45, shrink=0.7, pad=0.04)
    log_axis(bar.ax, "x", [values.min() / room, values.max() * room], room=1)
    bar.set_label(axis_label(words, quantity))
    return scale


def _title(run: Run, quantity: str) -> str:
    target = run.target(quantity)
    framed = f"; framed cells reach {amount(quantity, target)}" if target else ""
    return f"Events against threshold: {conditions(run, one_threshold=False)}{framed}"


def draw_events_by_threshold(run: Run) -> Figure:
    """Draw one map for each network. Cells also give the days, or in a sweep over days the events."""
    quantity, days = mapped_quantity(run), run.study["sweep"]["days"]
    columns = _thinned(days or sorted(set(run.significance.events)), _MOST_COLUMNS)
    thresholds = _thinned(sorted(set(run.rates.snr_threshold)), _MOST_ROWS)
    maps = [
        [[_cell(where(rows, snr_threshold=y), x, quantity, bool(days)) for x in columns] for y in thresholds]
        for rows in (_values(run, name, quantity) for name in run.plotted)
    ]
    values = np.array([cell.value for cells in maps for row in cells for cell in row])
    if not np.isfinite(values).any():
        return figure_of_words("There is no error to detect, and too few events to determine every detector.")
    across = 1 if len(columns) > _COLUMNS_FOR_HALF_PAGE else 2
    figure, panels = panel_grid(len(maps), across, 0.65 + 0.4 * len(thresholds), _title(run, quantity))
    figure.set_figheight(figure.get_figheight() + 0.3)
    scale = _add_colour_bar(figure, values[np.isfinite(values)], quantity)
    for axes, name, cells in zip(panels, run.plotted, maps, strict=True):
        _draw_map(axes, run, cells, scale)
        axes.set_xticks(range(len(columns)), map(exact, columns))
        axes.set_yticks(range(len(thresholds)), map(exact, thresholds))
        axes.set(title=looks_of(run.networks)[name].label, ylabel="SNR threshold")
        axes.set_xlabel("Observing time [days]" if days else "Number of events")
    return figure
