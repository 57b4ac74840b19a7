"""Telling the results of the claims and the manuscript from files that someone has edited or put in their place."""

import json
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.writing import write_text
from selfcal_sim.workflow.digests import file_digest

_SEAL = "claims/stages/written.json"
_OF_THE_RUN = (
    *(f"claims/{name}" for name in ("claims.csv", "checks.csv", "provenance.json", "report.html")),
    *(f"paper/{name}" for name in ("manuscript.tex", "manuscript.pdf", "numbers.tex", "tables/*.tex", "figures/*.pdf")),
    "paper/figures/headline.png",
)
_OF_A_CLAIM = ("claims/tables/{}/*.csv", "claims/figures/{}.pdf", "claims/figures/{}.png")


def _digests(out: Path) -> dict[str, str]:
    """Return the digest of each file that a run may replace or remove."""
    tested = [path.name for path in out.glob("claims/stages/*/")]
    patterns = [*_OF_THE_RUN, *(pattern.format(name) for name in tested for pattern in _OF_A_CLAIM)]
    paths = [path for pattern in patterns for path in out.glob(pattern) if path.is_file()]
    return {path.relative_to(out).as_posix(): file_digest(path) for path in paths}


def break_seal(out: Path) -> None:
    """Refuse files that differ from what the last run left. A run that did not finish left no seal."""
    try:
        sealed = dict(json.loads((out / _SEAL).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        return
    for name, digest in _digests(out).items():
        if sealed.get(name) != digest:
            what = "was changed after the run" if name in sealed else "is not from a run"
            raise InputError(f"{out / name} {what}, and could be overwritten; move it or delete it")
    (out / _SEAL).unlink()


def seal(out: Path) -> None:
    """Note what a finished run leaves."""
    write_text(out / _SEAL, json.dumps(_digests(out), indent=1))
