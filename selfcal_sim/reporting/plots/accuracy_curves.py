"""A forecast's accuracy against frequency, beside the hardware's and a requirement."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from selfcal_sim.reporting.numbers import CURVE_NAMES, amount, axis_label, counted, exact, significant, unit_of
from selfcal_sim.reporting.style import (
    GREY,
    INK,
    Entry,
    Look,
    add_legend,
    line_entry,
    log_axis,
    looks_of,
    new_figure,
    say,
)
from selfcal_sim.reporting.wording import frame_words, threshold_words

_COLUMNS = 3
_USELESS = {"gain": 100.0, "phase_deg": 60.0}  # percent and degrees; the axes end here, as the linear model does
_SOURCES: dict[str, dict[str, Any]] = {
    "marginalised": {"linestyle": "-"},
    "known": {"linestyle": ":", "linewidth": 1.0},
    "unmodelled": {"linestyle": "--", "linewidth": 1.0},
}
_LEVELS: dict[str, tuple[str, dict[str, Any]]] = {
    "hardware": ("LIGO's hardware, O3a", {"color": GREY, "linestyle": "--"}),
    "required": ("requirement", {"color": INK, "linestyle": "-."}),
}


def _draw_panel(axes: Axes, rows: pd.DataFrame, kind: str, looks: dict[str, Look], shown: pd.Series) -> None:
    scale = unit_of(kind).scale
    if not (scale * rows[kind] < _USELESS[kind]).any():
        say(axes, f"The {CURVE_NAMES[kind].lower()} is {'not measured' if rows[kind].notna().any() else 'not fitted'}.")
        return
    log_axis(axes, "x", rows.frequency, room=1.1, ticks=5)
    log_axis(axes, "y", shown, room=1.3, ticks=6)
    for (sources, detector), own in rows.groupby(["sources", "detector"], sort=False):
        look, values = looks[detector], scale * own[kind].replace(np.inf, np.nan)
        marker = look.marker if sources == "marginalised" else None
        axes.plot(own.frequency, values, color=look.colour, marker=marker, fillstyle="none", **_SOURCES[sources])
    for level, (_, style) in _LEVELS.items():
        held = rows.dropna(subset=f"{level}_{kind}").sort_values("frequency")
        axes.plot(held.frequency, scale * held[f"{level}_{kind}"], **style)


def _level_entries(table: pd.DataFrame) -> list[Entry]:
    entries = []
    for level, (name, style) in _LEVELS.items():
        values = {kind: table[f"{level}_{kind}"].max() for kind in CURVE_NAMES}
        if amounts := [amount(kind, value) for kind, value in values.items() if np.isfinite(value)]:
            entries.append(line_entry(f"{name}: {', '.join(amounts)}", **style))
    return entries


def draw_accuracy_curves(table: pd.DataFrame) -> Figure:
    """Draw the table of a forecast's accuracies: for each network a panel of gains above one of phases."""
    networks, looks, first = looks_of(table.network.unique()), looks_of(table.detector.unique()), table.iloc[0]
    estimators = " and ".join(table.estimator.unique()).replace("_", " ")
    bands = math.ceil(len(networks) / _COLUMNS)
    columns = math.ceil(len(networks) / bands)
    figure = new_figure(
        4.0 * bands,
        f"Standard errors after {counted(exact(first.days), 'day')}: median run, "
        f"{threshold_words(first.snr_threshold)}, {estimators} estimator, {first.family} model",
    )
    grid = figure.add_gridspec(2 * bands, columns)
    for at, (network, rows) in enumerate(table.groupby("network", sort=False)):
        for row, kind in enumerate(CURVE_NAMES):
            axes = figure.add_subplot(grid[2 * (at // columns) + row, at % columns])
            shown = unit_of(kind).scale * pd.concat(
                [table[f"{level}{kind}"] for level in ("", "hardware_", "required_")]
            )
            _draw_panel(axes, rows, kind, looks, shown.clip(upper=_USELESS[kind]))
            axes.set_ylabel(axis_label(CURVE_NAMES[kind], kind) if at % columns == 0 else "")
            if row:
                axes.set_xlabel("Frequency [Hz]")
            else:
                events, frame = significant(rows.events.iloc[0], 3), frame_words(rows.relative_to.iloc[-1])
                if rows.relative_to.nunique() > 1:
                    frame += f"\n({frame_words(rows.relative_to.iloc[0])} if sources are known)"
                axes.set_title(f"{networks[str(network)].label}, {counted(events, 'event')}\n{frame}")
    detectors = [
        line_entry(look.label, color=look.colour, marker=look.marker, fillstyle="none") for look in looks.values()
    ]
    styles = [line_entry(f"sources {name}", **style) for name, style in _SOURCES.items() if name in set(table.sources)]
    add_legend(figure, detectors + styles + _level_entries(table))
    return figure
