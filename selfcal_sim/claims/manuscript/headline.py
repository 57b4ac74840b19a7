"""The headline figure: what each network needs, against what the source paper expects."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from selfcal_sim.claims.manuscript.numbers import AbsentError, ManuscriptNumbers
from selfcal_sim.reporting.numbers import SIGMA, exact
from selfcal_sim.reporting.style import (
    COLOURS,
    GREY,
    MARKERS,
    add_legend,
    figure_of_words,
    line_entry,
    log_axis,
    looks_of,
    new_figure,
)

_SOURCES = {"known": "sources known", "marginalised": "sky position marginalised"}


def _paper_count(numbers: ManuscriptNumbers) -> dict[str, float]:
    """Return the source paper's count by its label, if that is for the same error, SNR and significance."""
    keys = {"study/fixed_snr": "snr"} | {key: key for key in ("study/errors/*/gain", "study/targets/significance")}
    try:
        count = numbers.claim("events_150").claimed_value
        same = all(numbers.settings(f"events_150/{a}") == numbers.settings(f"needs/{b}") for a, b in keys.items())
    except AbsentError:
        return {}
    return {f"source paper: {exact(count)}": count} if same and count > 0 else {}


def _paper_epoch(numbers: ManuscriptNumbers) -> dict[str, float]:
    try:
        (days,) = numbers.settings("aplus_epoch/epoch_days")
    except AbsentError:
        return {}
    return {f"source paper's calibration epoch: {exact(days)}": days}


def _draw_panel(axes: Axes, table: pd.DataFrame, column: str, marks: dict[str, float]) -> None:
    places = {network: at for at, network in enumerate(table.network.unique())}
    reached = table[table[column] < float("inf")]
    log_axis(axes, "x", [*reached[column], *marks.values()] or [1])
    for at, sources in enumerate(_SOURCES):
        rows = table[table.sources == sources]
        heights, finite = rows.network.map(places) + 0.3 * at - 0.15, rows.index.isin(reached.index)
        values, errors = rows[column][finite], rows[f"{column}_error"][finite]
        axes.errorbar(values, heights[finite], xerr=errors, fmt=MARKERS[at], color=COLOURS[at], elinewidth=0.8)
        for height in heights[~finite]:
            axes.text(axes.get_xlim()[1], height, "out of reach", color=COLOURS[at], ha="right", va="center")
    for label, value in marks.items():
        axes.axvline(value, color=GREY, linestyle="--", linewidth=0.9)
        side = "left" if value**2 < axes.get_xlim()[0] * axes.get_xlim()[1] / 10 else "center"
        axes.text(value, 1.02, label, color=GREY, ha=side, transform=axes.get_xaxis_transform())
    axes.set_yticks(range(len(places)), [look.label for look in looks_of(places).values()])
    axes.set_ylim(len(places) - 0.4, -0.6)


def draw_headline(numbers: ManuscriptNumbers) -> Figure:
    """Return the figure. Call this within `figure_style()`."""
    results, words = numbers.results, numbers.macros()
    if "needs" not in results.entries:
        return figure_of_words("The study `needs` is not part of this run.")
    table, setting = results.table("needs", "needs"), words["setting"]
    gains = [f"{exact(100 * gain)}%" for gain in numbers.settings("needs/study/errors/*/gain")]
    error = f"a {gains[0]} gain error" if len(gains) == 1 and gains != ["0%"] else "the injected error"
    sigmas = exact(numbers.settings("needs/study/targets/significance")[0])
    reduced = "REDUCED SETTING, not to be quoted. " * (results.provenance["setting"] != "full")
    title = f"{reduced}What a network needs to see {error} at {sigmas}{SIGMA} in its null streams"
    figure = new_figure(0.5 + 0.24 * table.network.nunique(), title)
    events, days = figure.subplots(1, 2, sharey=True)
    _draw_panel(events, table, "events_at_snr", _paper_count(numbers))
    _draw_panel(days, table, "days", _paper_epoch(numbers))
    events.set_xlabel(f"Events of SNR {setting('needs/snr')}")
    duty = f"duty cycle {table.duty.iloc[0]}" if table.duty.nunique() == 1 else "each network's duty cycle"
    models = set(numbers.settings("needs/study/population/*")) & {"bbh", "bns", "nsbh"}
    detected = " + ".join(sorted(models)).upper() or "events"
    days.set_xlabel(f"Days (all {detected} above SNR {setting('needs/study/sweep/snr_threshold')}, {duty})")
    looks = zip(_SOURCES.values(), COLOURS, MARKERS, strict=False)
    add_legend(
        figure, [line_entry(label, color=colour, marker=marker, linestyle="none") for label, colour, marker in looks]
    )
    return figure
