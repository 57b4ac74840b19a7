"""A caution: a reason not to take a result at face value. Each is in the report, the provenance and the terminal."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from selfcal_sim.files.provenance import read_provenance, write_provenance


class Caution(NamedTuple):
    """A warning's first sentence, and the rest."""

    title: str
    words: str

    @property
    def pieces(self) -> list[str]:
        """The words, split into plain text and settings by turns."""
        return re.split(r"`((?:estimator|sources): \w+)`", self.words)


NAIVE_BIAS = Caution(
    "The naive estimator is biased.",
    "It treats each fitted source as exact, which gives a false error that no number of events averages away, and "
    "that no error bar or count includes. Quote results from `estimator: null_stream`.",
)


def record_cautions(folder: Path, cautions: Iterable[Caution]) -> None:
    """Add the cautions to a run's provenance.json."""
    write_provenance(folder, read_provenance(folder) | {"cautions": [" ".join(caution) for caution in cautions]})
