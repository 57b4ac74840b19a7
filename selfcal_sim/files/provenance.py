"""provenance.json: what a run was asked, and what it ran with."""

import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from selfcal_sim import __version__
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.writing import write_text

FORMAT_VERSION = 1
FILE_NAME = "provenance.json"
_LIBRARIES = ("lalsuite", "pycbc", "numpy", "scipy", "numba", "pandas", "snakemake")


@cache
def software_versions() -> dict[str, str]:
    """Return the versions of this package, of Python, and of the libraries that results depend on."""
    own = {"selfcal-sim": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def write_provenance(folder: Path, contents: dict[str, Any]) -> None:
    """Write `contents`, with the format's version and those of the software."""
    whole = {"format_version": FORMAT_VERSION, "versions": software_versions(), **contents}
    write_text(folder / FILE_NAME, json.dumps(whole, indent=2, ensure_ascii=False) + "\n")


def read_provenance(folder: Path) -> dict[str, Any]:
    """Read a run's provenance, and refuse a format that this release does not know."""
    path = folder / FILE_NAME
    try:
        provenance = json.loads(path.read_text(encoding="utf-8"))
        written_as = int(provenance["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} holds no finished run: {FILE_NAME} is missing or damaged") from None
    if written_as > FORMAT_VERSION:
        raise InputError(f"{path} has format {written_as}, from a later release; this one reads up to {FORMAT_VERSION}")
    return provenance
