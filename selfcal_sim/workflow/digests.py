"""Digests of what results depend on besides settings: the files that a study names, and the software."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import selfcal_sim
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import software_versions

_PACKAGE = Path(selfcal_sim.__file__).parent


def file_digest(path: str | Path) -> str:
    """Return the SHA-256 of a file."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def text_digest(text: str, digits: int = 16) -> str:
    """Return the start of a text's SHA-256, to name a file by."""
    return hashlib.sha256(text.encode()).hexdigest()[:digits]


def named_files(settings: Any) -> Iterator[str]:
    """Yield the paths in settings that `model_dump()` gave."""
    if isinstance(settings, Path):
        yield str(settings)
    elif isinstance(settings, dict | list | tuple):
        for entry in settings.values() if isinstance(settings, dict) else settings:
            yield from named_files(entry)


def input_digests(settings: Any) -> dict[str, str]:
    """Return the digest of each file that settings name, by its path."""
    return {path: file_digest(path) for path in named_files(settings)}


def check_unchanged(digests: Mapping[str, str]) -> None:
    """Refuse to go on if a file is no longer the one that the run was planned with."""
    for path, digest in digests.items():
        if not Path(path).is_file() or file_digest(path) != digest:
            raise InputError(f"{path} was changed during the run; run the study again")


def _digest_of(files: list[Path]) -> str:
    contents = [repr(software_versions()).encode(), *(path.read_bytes() for path in sorted(files))]
    return hashlib.sha256(b"".join(contents)).hexdigest()


@cache
def code_digest() -> str:
    """Return a digest of the code that computes results, and of its libraries' versions."""
    found = [*_PACKAGE.glob("*/**/*.py"), *_PACKAGE.glob("*/*.yaml")]
    return _digest_of([path for path in found if path.relative_to(_PACKAGE).parts[0] not in ("reporting", "commands")])


@cache
def reporting_digest() -> str:
    """Return a digest of the code and the templates that make figures and reports."""
    return _digest_of([path for kind in ("py", "html", "css") for path in _PACKAGE.glob(f"reporting/**/*.{kind}")])
