"""Saving figures so that the same figure always gives the same bytes."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from selfcal_sim.files.writing import whole_file

_DOTS_PER_INCH = 200
_NO_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": None, "Producer": None}}


def save_figure(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf, each whole or not at all. Call this within `figure_style()`."""
    figure.set_dpi(_DOTS_PER_INCH)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    # Laying out is the slow part, and once serves both formats.
    with rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    for kind, metadata in _NO_STAMPS.items():
        with whole_file(stem.with_name(f"{stem.name}.{kind}")) as scratch:
            figure.savefig(scratch, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
