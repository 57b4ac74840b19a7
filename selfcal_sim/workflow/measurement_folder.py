"""A measurement's folder. It lists the results that it wrote, by their digests, and replaces no other file."""

import contextlib
import json
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import FILE_NAME
from selfcal_sim.files.writing import write_text
from selfcal_sim.workflow.digests import file_digest
from selfcal_sim.workflow.folder import lock_folder


def _digest(path: Path) -> str:
    return file_digest(path) if path.is_file() else ""


class MeasurementFolder:
    """The folder `path`. All that is not a result lies in `work`."""

    def __init__(self, path: Path) -> None:
        self.path, self.work = path, path / "stages" / "measurement"
        self._list = self.work / "written.json"

    def _own_files(self) -> dict[str, str]:
        """Return the digests, by name, of the results that are as a measurement left them."""
        try:
            listed = {(str(name), str(digest)) for name, digest in json.loads(self._list.read_text(encoding="utf-8"))}
        except (OSError, ValueError, TypeError):
            return {}
        inside = [(name, digest) for name, digest in listed if not Path(name).is_absolute() and ".." not in name]
        return {name: digest for name, digest in inside if digest and _digest(self.path / name) == digest}

    def check(self, names: Iterable[str], inputs: Iterable[Path]) -> None:
        """Refuse to go on if results of these names would replace a file that is not ours, or an input."""
        own, read = self._own_files(), set(inputs)
        for name in dict.fromkeys([*names, *own]):
            path = self.path / name
            if path.resolve() in read:
                raise InputError(f"the measurement reads {path}, which would be overwritten; use another folder")
            if name not in own and (path.exists() or path.is_symlink()):
                raise InputError(
                    f"{path} is not from a measurement, or was changed since, and would be overwritten; "
                    "move it, or use another folder"
                )
            if path.parent.exists() and not path.parent.is_dir():
                raise InputError(f"{path.parent} is a file, where the results need a folder")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out, and report a failure to write as a fault of the chosen folder."""
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            with lock_folder(self.path):
                yield
        except OSError as error:
            raise InputError(f"cannot write into {self.path}: {error.strerror} ({error.filename})") from None

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield a folder whose files then take the place of the earlier results.

        The provenance goes first and comes last, so a folder that has one holds the results of one run.
        """
        draft = self.work / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        yield draft
        new = {path.relative_to(draft).as_posix(): _digest(path) for path in draft.rglob("*") if path.is_file()}
        self.check(new, ())
        for name in sorted(self._own_files(), key=lambda name: name != FILE_NAME):
            (self.path / name).unlink()
        write_text(self._list, json.dumps(sorted(new.items())))
        for name in sorted(new, key=lambda name: name == FILE_NAME):
            (self.path / name).parent.mkdir(exist_ok=True)
            (draft / name).replace(self.path / name)
        shutil.rmtree(draft)
