"""Telling the results of the claims and the manuscript from files that someone has edited or put in their place."""

import json
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import FILE_NAME
from selfcal_sim.files.writing import write_text
from selfcal_sim.workflow.digests import file_digest

_SEAL = "claims/stages/written.json"
_OF_THE_RUN = ("claims.csv", "checks.csv", "report.html")
_OF_A_CLAIM = ("tables/{}/*.csv", "figures/{}.pdf", "figures/{}.png")
_OF_THE_PAPER = (
    "manuscript.tex",
    "manuscript.pdf",
    "numbers.tex",
    "tables/*.tex",
    "figures/*.pdf",
    "figures/headline.png",
)


def results_of_claims(folder: Path) -> list[Path]:
    """Return the tables, figures and report that earlier runs left in the claims' folder."""
    tested = [path.name for path in folder.glob("stages/*/")]
    patterns = [*_OF_THE_RUN, *(pattern.format(name) for name in tested for pattern in _OF_A_CLAIM)]
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _digests(out: Path) -> dict[str, str]:
    """Return the digest of each file that a run may replace or remove."""
    paths = [*results_of_claims(out / "claims"), out / "claims" / FILE_NAME]
    paths += [path for pattern in _OF_THE_PAPER for path in (out / "paper").glob(pattern)]
    return {path.relative_to(out).as_posix(): file_digest(path) for path in paths if path.is_file()}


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
