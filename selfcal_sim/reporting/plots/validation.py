"""Figures that compare a study with its truth: recovered curves, the coverage of intervals, and significance."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.special import bdtrik, ndtri

from selfcal_sim.reporting.numbers import CURVE_NAMES, SIGMA, axis_label, counted, exact, percent, unit_of
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.style import (
    GREY,
    INK,
    PALE,
    Entry,
    Look,
    add_legend,
    figure_of_words,
    line_entry,
    log_axis,
    look_entry,
    looks_of,
    new_figure,
    panel_grid,
    plain,
    say,
)
from selfcal_sim.reporting.wording import conditions, frame_words

MOST_TILES = 40
_COLUMNS = 5
_TITLE_CHARACTERS = 90  # of all the titles in a row
_BLIND: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}
_NOMINAL = 0.9
_TAILS = (0.025, 0.975)
_STATISTICS = {"optimal": "Optimal weights", "equal": "Equal weights"}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8}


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
