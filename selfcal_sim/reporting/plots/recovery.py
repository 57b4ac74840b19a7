"""Recovered gain and phase against frequency, with the injected truth."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from selfcal_sim.reporting.panels import Entry, add_legend, line_entry, log_axis, new_figure, say
from selfcal_sim.reporting.rounding import counted, exact
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import GREY, INK, Look, looks_of, plain
from selfcal_sim.reporting.units import CURVE_NAMES, axis_label, unit_of
from selfcal_sim.reporting.wording import conditions, frame_words

MOST_TILES = 40
_COLUMNS = 5
_TITLE_CHARACTERS = 90  # of all the titles in a row
_BLIND: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}


def _tiles(run: Run) -> list[pd.DataFrame]:
    """Return the curves of each detector of each network, at the network's largest count."""
    tiles = []
    for name in run.plotted:
        rows = run.headline(run.curves, name)
        if run.study["realisations"] == 1:  # one run has no scatter, so its own interval takes the band's place
            half = (ndtri(0.95) * rows.sigma).where(np.isfinite(rows.sigma))
            rows = rows.assign(lower_90=rows["mean"] - half, upper_90=rows["mean"] + half)
        tiles += [tile for _, tile in where(rows, events=rows.events.max()).groupby("detector", sort=False)]
    return tiles


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    """Hold the truth and the narrower part of the band: at the ends of the band a spline's is vast."""
    measured = where(rows, status="measured")
    rows = measured if len(measured) else rows
    spread = np.fmax(rows.upper_90 - rows.lower_90, 2 * rows.sigma)
    narrow = rows[spread <= 4 * spread.quantile(0.3, interpolation="higher")]
    values = pd.concat([rows.injected, narrow.lower_90, narrow.upper_90, narrow.example, pd.Series([0.0])])
    margin = 0.2 * (values.max() - values.min()) or 0.01
    return values.min() - margin, values.max() + margin


def _hatch_unmeasured(axes: Axes, rows: pd.DataFrame) -> None:
    frequencies = rows.frequency.to_numpy()
    edges = np.concatenate([frequencies[:1], np.sqrt(frequencies[1:] * frequencies[:-1]), frequencies[-1:]])
    changes = np.flatnonzero(np.diff(np.concatenate([[0], rows.status != "measured", [0]])))
    for start, stop in changes.reshape(-1, 2):
        axes.axvspan(edges[start], edges[stop], **_BLIND)


def _draw_curve(axes: Axes, rows: pd.DataFrame, parameter: str, look: Look) -> None:
    scale, frequency = unit_of(parameter).scale, rows.frequency
    band = scale * rows.lower_90, scale * rows.upper_90
    axes.fill_between(frequency, *band, color=look.colour, alpha=0.25, linewidth=0)
    axes.plot(frequency, scale * rows["mean"], color=look.colour, linewidth=1.6)
    axes.plot(frequency, scale * rows.example, color=look.colour, linewidth=0.8, linestyle=":")
    axes.plot(frequency, scale * rows.injected, color=INK, linewidth=0.9, linestyle=(0, (4, 3)))
    _hatch_unmeasured(axes, rows)
    axes.set_ylim(*(scale * limit for limit in _limits(rows)))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))


def _count_of(tile: pd.DataFrame) -> str:
    return counted(exact(tile.events.iloc[0]), "event")


def _tile_title(tile: pd.DataFrame, name: str, width: int, *, with_count: bool) -> str:
    """Return the lines above a tile, none of them longer than `width` characters."""
    first = tile.iloc[0]
    lines = [f"{name}: {first.detector}", frame_words(first.relative_to), *[_count_of(tile)] * with_count]
    return plain("\n".join(textwrap.fill(line, width) for line in lines))  # wrapping could split an escape


def _draw_tile(pair: list[Axes], tile: pd.DataFrame, look: Look, band: list[float], column: int, columns: int) -> None:
    for axes, (parameter, name) in zip(pair, CURVE_NAMES.items(), strict=True):
        if not len(rows := where(tile, parameter=parameter)):
            say(axes, f"{name} is not fitted")
            continue
        _draw_curve(axes, rows, parameter, look)
        log_axis(axes, "x", band, room=1, ticks=3 if columns == _COLUMNS else 4)
        if column == 0:
            axes.set_ylabel(axis_label(name, parameter))
    lowest = pair[1] if pair[1].axison else pair[0]
    pair[0].tick_params(labelbottom=lowest is pair[0])
    lowest.set_xlabel("Frequency [Hz]", fontsize=7, labelpad=1)


def _entries(run: Run, tiles: list[pd.DataFrame]) -> list[Entry]:
    entries = [line_entry("injected", linestyle=(0, (4, 3)), linewidth=0.9)]
    band = Patch(color=GREY, alpha=0.25, linewidth=0)
    if run.study["realisations"] == 1:
        entries += [line_entry("the only run", color=GREY), (band, "its 90% interval")]
    else:
        entries += [line_entry("mean of runs", color=GREY), line_entry("one run", color=GREY, linestyle=":")]
        entries.append((band, "90% of runs"))
    if any((tile.status != "measured").any() for tile in tiles):
        entries.append((Patch(**_BLIND), "not measured"))
    return entries


def draw_recovery(run: Run) -> Figure:
    """Draw one tile, gain above phase, for each detector of each network."""
    every, looks = _tiles(run), looks_of(run.networks)
    tiles = every[:MOST_TILES]
    cut = f", the first {MOST_TILES} detectors of {len(every)}" * (len(tiles) < len(every))
    rows = math.ceil(len(tiles) / _COLUMNS)
    columns = math.ceil(len(tiles) / rows)
    counts = set(map(_count_of, tiles))
    heading = "Recovered calibration error" + f" after {min(counts)}" * (len(counts) == 1)
    figure = new_figure(max(2.25 * rows, 3.2), f"{heading}: {conditions(run)}{cut}")
    grid = figure.add_gridspec(2 * rows, columns)
    for at, tile in enumerate(tiles):
        (row, column), name = divmod(at, columns), tile.network.iloc[0]
        pair = [figure.add_subplot(grid[2 * row + part, column]) for part in range(2)]
        _draw_tile(pair, tile, looks[name], run.networks[name]["band"], column, columns)
        title = _tile_title(tile, run.short_names[name], _TITLE_CHARACTERS // columns, with_count=len(counts) > 1)
        pair[0].set_title(title, fontsize=7)
    figure.align_ylabels()
    add_legend(figure, _entries(run, tiles))
    return figure
