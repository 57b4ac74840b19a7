"""The figures of a study, by name. The workflow imports this without the plotting libraries."""

FIGURES = ("recovery", "significance", "accuracy", "events_by_threshold", "networks", "coverage")
FIGURE_FILES = tuple(f"figures/{name}.{kind}" for name in FIGURES for kind in ("pdf", "png"))
