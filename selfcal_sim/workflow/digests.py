"""Digests of what results depend on besides settings: the files that they name, and the software."""

import contextlib
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.darm_files import files_named_by
from selfcal_sim.files.results import software_versions
from selfcal_sim.files.writing import write_text

_PACKAGE = Path(__file__).parents[1]
# Parsing every source would take longer than planning a study does. The tests compare this with a real parser.
_IMPORT = re.compile(r"^ *(?:from|import) selfcal_sim\b([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_DATA = ("*.yaml", "*.csv", "*.txt", "data/*", "templates/*")


def file_digest(path: str | Path) -> str:
    """Return the SHA-256 of a file."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(*parts: Any, digits: int = 24) -> str:
    """Return the start of the SHA-256 of plain values and paths, to name a file by."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:digits]


def named_files(settings: Any, *, under_model: bool = False) -> Iterator[Path]:
    """Yield the paths in settings that `model_dump()` gave, and those that a control loop's `model` names in turn."""
    if isinstance(settings, Path):
        yield from (settings, *(files_named_by(settings) if under_model else ()))
    elif isinstance(settings, dict | list | tuple):
        for key, entry in settings.items() if isinstance(settings, dict) else enumerate(settings):
            yield from named_files(entry, under_model=under_model or key == "model")


def input_digests(settings: Any, digest: Callable[[Path], str] = file_digest) -> dict[str, str]:
    """Return the digest of each file that settings name, by its path."""
    return {str(path): digest(path) for path in named_files(settings)}


def check_unchanged(digests: Mapping[str, str]) -> None:
    """Refuse to go on if a file is no longer the one that the run was planned with."""
    for path, digest in digests.items():
        if not Path(path).is_file() or file_digest(path) != digest:
            raise InputError(f"{path} was changed during the run; run again")


class FileDigests:
    """SHA-256 of large input files. A file is read again only if it has been touched since an earlier run."""

    def __init__(self, path: Path) -> None:
        self._path, self._known = path, dict[str, str]()
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._known = dict(json.loads(path.read_text(encoding="utf-8")))

    def __call__(self, path: Path) -> str:
        """Return a file's digest."""
        try:
            status = path.stat()
            state = f"{path} {status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            if state not in self._known:
                self._known[state] = file_digest(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        return self._known[state]

    def save(self) -> None:
        """Remember the digests for the next run."""
        write_text(self._path, json.dumps(self._known))


def _files_of(module: str) -> list[Path]:
    stem = _PACKAGE.joinpath(*module.split(".")[1:])
    return [path for path in (stem.with_name(f"{stem.name}.py"), stem / "__init__.py") if path.is_file()]


@cache
def _imported_by(source: Path) -> list[Path]:
    found = []
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        for inner in ("", *(f".{name}" for name in re.findall(r"\w+", names))):
            found += _files_of(f"selfcal_sim{module}{inner}")
    # The package's own file names the whole public interface, but gives its modules only the version.
    return [path for path in found if path != _PACKAGE / "__init__.py"]


def sources_of(*modules: str) -> list[Path]:
    """Return the files of modules of this package, of all that they import from it, and the data beside those."""
    found, waiting = set(), [path for module in modules for path in _files_of(module)]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _imported_by(source)
    folders = {source.parent for source in found}
    return sorted(
        found | {path for folder in folders for data in _DATA for path in folder.glob(data) if path.is_file()}
    )


_source_digest = cache(file_digest)


@cache
def code_digest(*modules: str) -> str:
    """Return a digest of the code that some modules can run, and of its libraries' versions."""
    return digest_of(software_versions(), *map(_source_digest, sources_of(*modules)), digits=64)
