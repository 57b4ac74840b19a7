"""Self-contained HTML pages. Their templates extend `base.html` and use the macros of `parts.html`."""

import base64
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.writing import write_text
from selfcal_sim.reporting import rounding


class Table(NamedTuple):
    """Headings and rows of text. The first `labels` columns hold words, and the rest numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def embedded_png(path: Path) -> str:
    """Return an image as a data address."""
    try:
        return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
    except OSError as error:
        raise InputError(f"the report needs the figure {path}: {error.strerror}") from None


def write_page(path: Path, template: str, **contents: Any) -> None:
    """Fill one of the package's templates, escaping all text, and write it whole or not at all."""
    environment = Environment(
        loader=PackageLoader("selfcal_sim.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(exact=rounding.exact, percent=rounding.percent, counted=rounding.counted)
    environment.filters["as_json"] = partial(json.dumps, indent=2, ensure_ascii=False)
    write_text(path, environment.get_template(template).render(contents))
