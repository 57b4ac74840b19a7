"""The look that all figures share."""

import unicodedata
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import matplotlib.style
import seaborn as sns
from matplotlib.ft2font import FT2Font

PAGE_WIDTH = 7.0  # inches: both columns of a journal's page
INK, GREY, PALE = "0.1", "0.42", "0.9"
COLOUR_MAP = "viridis"
# seaborn's colour-blind palette, with the most distinct colours first and a dark grey for its faint yellow
COLOURS = (*(sns.color_palette("colorblind").as_hex()[at] for at in (0, 1, 2, 4, 3, 9, 5, 7, 6)), "#333333")
MARKERS = "osD^vPX<>*"
_LONGEST_LABEL = 24
_SETTINGS = {
    "font.family": "DejaVu Sans",  # comes with Matplotlib, so every machine draws the same figure
    "font.size": 8,
    "axes.labelsize": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8.5,
    "figure.labelsize": 8,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.7,
    **{f"{axis}tick.major.{key}": size for axis in "xy" for key, size in (("size", 2.5), ("width", 0.7), ("pad", 2))},
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.92",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def figure_style() -> AbstractContextManager[None]:
    """Return the context in which to draw and save figures, free of the user's Matplotlib settings."""
    return matplotlib.style.context(["default", sns.axes_style("ticks"), sns.plotting_context("paper"), _SETTINGS])


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


@cache
def _characters_of_font() -> frozenset[int]:
    return frozenset(FT2Font(str(Path(mpl.get_data_path(), "fonts/ttf/DejaVuSans.ttf"))).get_charmap())


def _is_drawable(character: str) -> bool:
    left_to_right = unicodedata.bidirectional(character) not in ("R", "AL")
    return character.isprintable() and left_to_right and ord(character) in _characters_of_font()


def short_name(name: str, number: int) -> str:
    """Return a name as figures show it. One that is too long, or that the font lacks, goes by its number."""
    if not name.strip() or not all(map(_is_drawable, name)):
        return f"#{number}"
    return name if len(name) <= _LONGEST_LABEL else f"#{number} {name[: _LONGEST_LABEL - 4]}…"


class Look(NamedTuple):
    """How one network, or any other named series, is drawn. `label` is safe to hand to Matplotlib."""

    label: str
    colour: str
    marker: str


def looks_of(names: Iterable[str]) -> dict[str, Look]:
    """Give each name its label, colour and marker, by its place in the list."""
    return {
        name: Look(plain(short_name(name, at + 1)), COLOURS[at % len(COLOURS)], MARKERS[at % len(MARKERS)])
        for at, name in enumerate(names)
    }
