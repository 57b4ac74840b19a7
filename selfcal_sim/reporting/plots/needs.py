"""Figures of what a network needs: accuracy against events, maps over the threshold, and networks side by side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from selfcal_sim.reporting.numbers import (
    CURVE_NAMES,
    amount,
    axis_label,
    exact,
    rounded,
    significant,
    target_words,
    unit_of,
)
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import (
    COLOUR_MAP,
    GREY,
    INK,
    PALE,
    Look,
    add_legend,
    figure_of_words,
    line_entry,
    log_axis,
    look_entry,
    looks_of,
    new_figure,
    panel_grid,
    say,
)
from selfcal_sim.reporting.wording import conditions, listed

_ACROSS = {"events": "Number of events", "days": "Observing time [days]"}
_FULL_SCALE = {"gain": 1.0, "phase_deg": np.degrees(1.0)}
_TARGET: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--"}
_MOST_COLUMNS, _MOST_ROWS = 12, 8  # of a longer sweep, evenly spaced points are shown
_COLUMNS_FOR_HALF_PAGE = 6
_TARGETS = (
    ("significance", "optimal"),
    ("significance", "bank"),
    ("gain", "optimal"),
    ("phase_deg", "optimal"),
)
_NEEDED = {"events": "Events needed", "days": "Time needed [days]"}
Needs = dict[str, pd.Series | None]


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


def _draw_bars(axes: Axes, run: Run, needs: Needs, across: str) -> None:
    for y, (name, need) in enumerate(needs.items()):
        if need is not None and np.isfinite(need.events):
            _draw_need(axes, y, need, across, looks_of(run.networks)[name])
            continue
        nothing_to_see = need is not None and need.kind == "significance" and not run.sees_error(name)
        words = "no error to detect" if nothing_to_see else "out of reach"
        place = axes.get_yaxis_transform()
        axes.text(0.5, y - 0.1, words, transform=place, ha="center", color=GREY, fontsize=6.5)
    axes.set_xlabel(_NEEDED[across], fontsize=7)


def draw_networks(run: Run) -> Figure:
    """Draw one column for each target: events above, and days below if there is a rate."""
    if not (targets := _reachable(run)):
        return figure_of_words("No network can reach a target of this study, so there is nothing to compare.")
    rows, looks = list(_NEEDED)[: 1 + run.has_days], looks_of(run.networks)
    title = f"What half of all runs need: {conditions(run)}"
    figure = new_figure(len(rows) * (0.6 + 0.28 * len(run.plotted)), title)
    grid = figure.subplots(len(rows), len(targets), sharex="row", sharey=True, squeeze=False)
    for across, panels in zip(rows, grid, strict=True):
        for axes, (target, needs) in zip(panels, targets.items(), strict=True):
            _draw_bars(axes, run, needs, across)
            axes.set_title(target)
        values = np.array([n[across] for needs in targets.values() for n in needs.values() if n is not None])
        span = values[np.isfinite(values)].max() / values.min()
        log_axis(panels[0], "x", values, room=max(2, span**0.2), ticks=max(3, 10 // len(targets)))
    grid[0, 0].set_yticks(range(len(run.plotted)), [looks[name].label for name in run.plotted])
    grid[0, 0].set_ylim(len(run.plotted) - 0.6, -0.8)
    return figure
