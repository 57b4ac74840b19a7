"""Parts of figures: grids, logarithmic axes, legends, and words in place of an empty plot."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from selfcal_sim.reporting.rounding import power_of_ten
from selfcal_sim.reporting.style import GREY, INK, PAGE_WIDTH, Look

Entry = tuple[Artist, str]
_MARGINS = 0.7  # inches, for the title and the legend
_TITLE_CHARACTERS, _LEGEND_CHARACTERS = 105, 118  # that fit across the page


def new_figure(height: float, title: str = "") -> Figure:
    """Return a figure as wide as the page, with `height` inches for its panels."""
    lines = textwrap.wrap(title, _TITLE_CHARACTERS)
    if len(lines) > 1 and ": " in title:
        heading, conditions = title.split(": ", 1)
        lines = textwrap.wrap(f"{heading}:", _TITLE_CHARACTERS) + textwrap.wrap(conditions, _TITLE_CHARACTERS)
    figure = Figure(figsize=(PAGE_WIDTH, height + _MARGINS + 0.15 * len(lines[1:])))
    if lines:
        figure.suptitle("\n".join(lines))
    return figure


def panel_grid(count: int, columns: int, height: float, title: str) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, each `height` inches tall, in up to `columns` columns."""
    rows = math.ceil(count / columns)
    figure = new_figure(rows * height, title)
    grid = figure.add_gridspec(rows, math.ceil(count / rows))
    return figure, [figure.add_subplot(grid[at]) for at in range(count)]


def say(axes: Axes, words: str, width: int = 30) -> None:
    """Fill a panel with the reason why it has nothing to show."""
    axes.set_axis_off()
    place: dict[str, Any] = {"ha": "center", "va": "center", "transform": axes.transAxes}
    axes.text(0.5, 0.5, textwrap.fill(words, width), color=GREY, **place).set_in_layout(False)


def figure_of_words(words: str) -> Figure:
    """Return a figure that only says why there is nothing to draw."""
    figure = new_figure(0.3)
    say(figure.add_subplot(), words, 100)
    return figure


def _tick_words(value: float, _position: int) -> str:
    power = math.floor(math.log10(value) + 1e-9)
    if -3 <= power <= 4:
        return f"{value:g}"
    factor = round(value / 10.0**power)
    return ("" if factor == 1 else f"{factor}·") + power_of_ten(power)


def _log_ticks(low: float, high: float, most: int) -> list[float]:
    """Return the densest round values between the limits that number `most` or fewer."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for factors in ((1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in powers for f in factors if low <= (tick := f * 10.0**power) <= high]
        if len(ticks) <= most:
            return ticks
    return ticks[:: math.ceil(len(ticks) / most)]


def log_axis(axes: Axes, which: Literal["x", "y"], values: ArrayLike, *, room: float = 1.5, ticks: int = 7) -> None:
    """Make an axis logarithmic, with plain numbers, and a factor `room` beyond the finite positive values."""
    numbers = np.asarray(values, float)
    shown = numbers[np.isfinite(numbers) & (numbers > 0)]
    room = max(room, math.sqrt(6 * shown.min() / shown.max())) if room > 1 else 1  # two ticks at least
    limits = shown.min() / room, shown.max() * room
    axes.set(**{f"{which}scale": "log", f"{which}lim": limits})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_minor_locator(NullLocator())
    if len(marks := _log_ticks(*limits, ticks)) > 1:
        axis.set(major_locator=FixedLocator(marks), major_formatter=FuncFormatter(_tick_words))
    else:
        axis.set_ticks(limits, [f"{limit:.4g}" for limit in limits])


def line_entry(label: str, **style: Any) -> Entry:
    """Return a legend's entry for a line or a marker."""
    return Line2D([], [], **{"color": INK, **style}), label


def look_entry(look: Look, remark: str = "") -> Entry:
    """Return a legend's entry for a network."""
    return line_entry(look.label + remark, color=look.colour, marker=look.marker, fillstyle="none")


def add_legend(figure: Figure, entries: Sequence[Entry]) -> None:
    """Put a legend below the panels, and make the figure taller by its rows."""
    handles, labels = zip(*entries, strict=True)
    rows = math.ceil(len(labels) / max(_LEGEND_CHARACTERS // (max(map(len, labels)) + 8), 1))
    figure.set_figheight(figure.get_figheight() + 0.16 * (rows - 1))
    columns = math.ceil(len(labels) / rows)
    legend = figure.legend(handles, ["."] * len(labels), loc="outside lower center", ncols=columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # given directly, a label that starts with an underscore may be dropped
