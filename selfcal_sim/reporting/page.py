"""Self-contained HTML pages, and the cautions that they share with the provenance and the terminal.

Templates extend `base.html` and use the macros of `parts.html`.
"""

import base64
import json
import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import read_provenance, write_provenance
from selfcal_sim.files.writing import write_text
from selfcal_sim.reporting import numbers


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
    environment.filters.update(exact=numbers.exact, percent=numbers.percent, counted=numbers.counted)
    environment.filters["as_json"] = partial(json.dumps, indent=2, ensure_ascii=False)
    write_text(path, environment.get_template(template).render(contents))


class Caution(NamedTuple):
    """A warning's first sentence, and the rest."""

    title: str
    words: str

    @property
    def pieces(self) -> list[str]:
        """The words, split into plain text and settings by turns."""
        return re.split(r"`((?:estimator|sources): \w+|sampler\.particles|delay_us|phase_deg)`", self.words)


NAIVE_BIAS = Caution(
    "The naive estimator is biased.",
    "It treats each fitted source as exact, which gives a false error that no number of events averages away, and "
    "that no error bar or count includes. Quote results from `estimator: null_stream`.",
)


def record_cautions(folder: Path, cautions: Iterable[Caution]) -> None:
    """Add the cautions to a run's provenance.json."""
    write_provenance(folder, read_provenance(folder) | {"cautions": [" ".join(caution) for caution in cautions]})
