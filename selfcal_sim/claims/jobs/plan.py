"""The jobs of the claims, named after digests of all that they depend on.

A claim's job is told its setup alone, so a changed rule or wording repeats no simulation.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import selfcal_sim
from selfcal_sim.base.faults import InputError
from selfcal_sim.claims.definition import ClaimSetup, Statement
from selfcal_sim.files.results import software_versions
from selfcal_sim.files.writing import write_text
from selfcal_sim.workflow.digests import file_digest, input_digests, text_digest

_PACKAGE = Path(selfcal_sim.__file__).parent
_IMPORT = re.compile(r"^ *from selfcal_sim\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@dataclass(frozen=True)
class Claim:
    """A claim's checked settings."""

    id: str
    statement: Statement
    setup: ClaimSetup


@cache
def _imported_by(source: Path) -> list[Path]:
    found = []
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        stem = _PACKAGE.joinpath(*module.split("."))
        found += [stem.with_suffix(".py"), *(stem / f"{name}.py" for name in re.findall(r"\w+", names))]
    return [path for path in found if path.is_file()]


def sources_of(module: str) -> list[Path]:
    """Return the file of a module of this package, such as `studies.case`, and those of all that it imports."""
    found, waiting = set(), [_PACKAGE.joinpath(*module.split(".")).with_suffix(".py")]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _imported_by(source)
    return sorted(found)


@cache
def _libraries() -> str:
    return repr(software_versions())


def _code(*modules: str) -> str:
    return text_digest(_libraries() + "".join(file_digest(path) for module in modules for path in sources_of(module)))


class ClaimsPlan:
    """The files of a run of some claims in `folder`. Making the plan stores each job's record."""

    def __init__(self, claims: Sequence[Claim], about: Mapping[str, Any], folder: Path) -> None:
        self.folder = folder
        self._check_folder()
        self.ids = [claim.id for claim in claims]
        entries = {claim.id: self._entry(claim) for claim in claims}
        self.findings = [folder / "stages" / entry["findings"] for entry in entries.values()]
        code = _code("claims.jobs.collect")
        files = {path: digest for entry in entries.values() for path, digest in entry["files"].items()}
        self.record = self._store("verdicts", {**about, "files": files, "claims": entries, "code": code})
        self.stamp = self.record.with_suffix(".done")
        self.figures = list(self._figures())
        self.drawing_code = [
            *sources_of("claims.report"),
            *(_PACKAGE / "reporting" / "templates").iterdir(),
        ]

    def _check_folder(self) -> None:
        if set("{}") & set(str(self.folder)):
            raise InputError("Snakemake takes braces in `out` for wildcards; use another folder")
        if self.folder.is_dir() and any(self.folder.iterdir()) and not any(self.folder.glob("stages/*/*.json")):
            raise InputError(f"{self.folder} holds files that are not from a run of the claims; use another folder")

    def _figures(self) -> Iterator[Path]:
        return (self.folder / "figures" / f"{name}.{kind}" for name in self.ids for kind in ("pdf", "png"))

    def _entry(self, claim: Claim) -> dict[str, Any]:
        asked = {"setup": claim.setup.model_dump(mode="json"), "files": input_digests(claim.setup.model_dump())}
        code = _code(f"claims.trials.{claim.id}", "claims.jobs.measure")
        record = self._store(claim.id, {"id": claim.id, **asked, "code": code})
        findings = f"{claim.id}/{record.stem}.npz"
        return {"statement": claim.statement.model_dump(mode="json"), **asked, "findings": findings}

    def _store(self, name: str, contents: Mapping[str, Any]) -> Path:
        text = json.dumps(contents, indent=1)
        path = self.folder / "stages" / name / f"{text_digest(text)}.json"
        try:
            if not path.is_file():
                write_text(path, text)
        except OSError as error:
            raise InputError(f"cannot write into {self.folder}: {error.strerror}") from None
        return path
