"""A run's folder: which files are its own, and whether a run is at work in it.

The ledger holds the digest of every result that runs wrote. No other file is ever replaced or removed. Files that are
named after a digest, as most in `stages/` and `logs/` are, cannot be anyone else's and need no entry.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, NamedTuple, Self

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import FILE_NAME, read_provenance
from selfcal_sim.files.writing import remove_partial_files, write_text
from selfcal_sim.workflow.digests import file_digest

REPORT_FILE = "report.html"
_LEDGER = "stages/ledger.json"

Ledger = dict[str, str | None]  # the digest of each file by its name in the folder; None while it is being written


def _holds(kind: str, folder: Path) -> bool:
    try:
        return read_provenance(folder).get("kind") == kind
    except InputError:
        return False


class _Kind(NamedTuple):
    """A kind of run, and how to tell its files in a folder that has no ledger.

    Version 0.1.0 listed them in the file `old_list`, after a `prefix`, except for the `unlisted` ones. Without such a
    list, all files with a result's name are taken for results if the folder `is_ours`.
    """

    words: str
    old_list: str
    is_ours: Callable[[Path], bool]
    prefix: str = ""
    unlisted: tuple[str, ...] = ()


_KINDS = {
    "study": _Kind("a study", "stages/written.json", lambda folder: _holds("study", folder)),
    "measurement": _Kind("a measurement", "stages/measurement/written.json", lambda folder: False),
    "claims": _Kind(
        "a run of the claims", "stages/written.json", lambda folder: any(folder.glob("stages/*/*.json")), "claims/"
    ),
    "manuscript": _Kind(
        "a generated manuscript",
        "../claims/stages/written.json",
        lambda folder: any(folder.glob("logs/paper_*.log")),
        "paper/",
        ("warnings.txt",),
    ),
}


def _read_mapping(path: Path) -> dict | None:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):  # stages/ may be deleted to save room
        return None


class RunFolder:
    """The folder `path` of one `kind` of run. As a context manager, it gives up its lock at the end."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind = path, kind
        self._lock: IO[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None

    @contextmanager
    def must_be_writable(self) -> Iterator[None]:
        """Report a failure to write as a fault of the chosen folder."""
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot write into {self.path.absolute()}: {error.strerror}") from None

    def lock(self) -> Self:
        """Keep other runs out until the lock is given up or the process ends, however it ends."""
        if self._lock:
            return self
        with self.must_be_writable():
            (self.path / "stages").mkdir(parents=True, exist_ok=True)
            file = (self.path / "stages" / "lock").open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError(f"another run is at work in {self.path.absolute()}") from None
        except OSError:
            pass  # some shared file systems have no locks
        self._lock = file
        return self

    def _present(self, names: Iterable[str]) -> list[str]:
        """Return the names that are taken. Snakemake leaves an empty log for a job that could not start."""
        paths = {name: self.path / name for name in names if os.path.lexists(self.path / name)}
        return [name for name, at in paths.items() if at.suffix != ".log" or not at.is_file() or at.stat().st_size]

    def _ledger(self, names: Iterable[str] = ()) -> Ledger:
        """Read the ledger, or else make one from what an earlier run left. `names` are those of results."""
        kind, ledger = _KINDS[self.kind], (_read_mapping(self.path / _LEDGER) or {}).get(self.kind)
        if ledger is None and (old := _read_mapping(self.path / kind.old_list)) is not None:
            ledger = {name.removeprefix(kind.prefix): old[name] for name in old if name.startswith(kind.prefix)}
            ledger |= dict.fromkeys(kind.unlisted if ledger else ())
        elif ledger is None:
            ledger = dict.fromkeys(self._present(names) if kind.is_ours(self.path) else ())
        return {name: ledger[name] for name in ledger if not Path(name).is_absolute() and ".." not in name}

    def _is_intact(self, name: str, digest: str | None) -> bool:
        return (self.path / name).is_file() and digest in (None, file_digest(self.path / name))

    def _enter(self, entries: Ledger, dropped: Sequence[str] = ()) -> None:
        with (self.path / "stages" / "ledger.lock").open("ab") as turn:  # jobs may write side by side
            with suppress(OSError):
                fcntl.flock(turn, fcntl.LOCK_EX)
            own = {name: digest for name, digest in self._ledger().items() if name not in dropped} | entries
            if (whole := _read_mapping(self.path / _LEDGER) or {}).get(self.kind) != own:
                write_text(self.path / _LEDGER, json.dumps(whole | {self.kind: own}, indent=1))

    def check(self, names: Sequence[str], inputs: Iterable[Path] = ()) -> None:
        """Refuse to go on if results of these names would replace a file that is not ours, or one of the `inputs`."""
        read = {path.resolve() for path in inputs}
        with self.must_be_writable():
            for path in sorted(
                {self.path / inner for name in (*names, "logs/any", _LEDGER) for inner in Path(name).parents}
            ):
                if os.path.lexists(path) and not path.is_dir():
                    raise InputError(f"cannot write into {path}: it is not a folder")
            ledger = self._ledger(names)
            earlier = [name for name, digest in ledger.items() if name not in names and self._is_intact(name, digest)]
            for name in [*self._present(names), *earlier]:
                path = self.path / name
                if path.resolve() in read:
                    raise InputError(f"the {self.kind} reads {path}, which would be overwritten; use another folder")
                if name not in ledger or not path.is_file():
                    origin = _KINDS[self.kind].words
                    raise InputError(f"{path} is not from {origin}, and would be overwritten; use another folder")
                if not self._is_intact(name, ledger[name]):
                    raise InputError(
                        f"{path} was changed after the run, and would be overwritten; move it or delete it"
                    )

    def check_unshared(self) -> None:
        """Refuse a folder that has files, but in which no run has been."""
        kind, is_new = _KINDS[self.kind], not (self.path / "stages").is_dir()
        if is_new and not kind.is_ours(self.path) and any(path.is_file() for path in self.path.rglob("*")):
            raise InputError(f"{self.path} holds files that are not from {kind.words}; use another `out`")

    def take_over(self, names: Sequence[str]) -> None:
        """Lock a checked folder, give it a ledger, and clear away what a killed run left half written."""
        self.lock()
        with self.must_be_writable():
            for place in (self.path, self.path / "figures", *(self.path / "stages").glob("**/")):
                remove_partial_files(place)
            self._enter(self._ledger(names))

    def claim(self, names: Iterable[str]) -> None:
        """Note that a job is about to write these files."""
        self._enter(dict.fromkeys(names))

    @contextmanager
    def writing(self, names: Sequence[str]) -> Iterator[None]:
        """Note what the block writes, so that a later run can tell it from a file that someone edited or replaced."""
        self.claim(names)
        yield
        self._enter({name: file_digest(self.path / name) for name in names})

    def withdraw(self, *patterns: str) -> None:
        """Remove the earlier results that match any pattern, or all, so that none can pass for the new run's."""
        ledger = {name: digest for name, digest in self._ledger().items() if not name.startswith("logs/")}
        names = [name for name in ledger if not patterns or any(fnmatch(name, pattern) for pattern in patterns)]
        for name in sorted(names, key=lambda name: name != FILE_NAME):
            if self._is_intact(name, ledger[name]):
                (self.path / name).unlink()
        self._enter({}, dropped=names)

    @contextmanager
    def replacing(self, job: str, *patterns: str) -> Iterator[Path]:
        """Yield a job's empty folder, whose files then take the place of the results that `withdraw` would remove.

        The provenance goes first and comes last, so a folder that has one holds the tables of one run.
        """
        draft = self.path / "stages" / "drafts" / job
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        try:
            yield draft
            names = [path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file()]
            self.check(names)
            self.withdraw(*patterns)
            with self.writing(names):
                for name in sorted(names, key=lambda name: name == FILE_NAME):
                    (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.move(draft / name, self.path / name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
