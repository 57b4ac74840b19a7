"""Each event's finding, kept under a digest of all that it depends on, so that it is worked out only once."""

import contextlib
import json
import zipfile
from importlib.metadata import version
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.writing import read_blocks, write_blocks, write_text
from selfcal_sim.measurement.event import EventRecord
from selfcal_sim.measurement.settings import Analysis, Event
from selfcal_sim.workflow.digests import code_digest, file_digest, text_digest

_LIBRARIES = ("lalsuite", "numpy", "scipy")


class FileDigests:
    """SHA-256 of input files. A file is read again only if it has been touched since an earlier run."""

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


class KeptEvents:
    """The findings in a folder, for one analysis."""

    def __init__(self, folder: Path, analysis: Analysis, digests: FileDigests) -> None:
        self._folder, self._digests = folder, digests
        self._shared = [analysis.model_dump(), code_digest(), [version(name) for name in _LIBRARIES]]

    def path_of(self, event: Event) -> Path:
        """Return the file of a completed event. Its inputs count by their contents, and its name does not count."""
        text = json.dumps([event.model_dump(exclude={"name"}), self._shared], default=self._digests, sort_keys=True)
        return self._folder / f"{text_digest(text, 32)}.npz"


def keep_finding(path: Path, finding: EventRecord) -> None:
    """Write a finding, whole or not at all."""
    write_blocks(path, [finding.to_arrays()])


def kept_finding(path: Path) -> EventRecord | None:
    """Return a finding, or None if its file is missing or damaged."""
    try:
        return EventRecord.from_arrays(next(read_blocks([path])))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None
