"""A run's folder: which files are its own, which study its tables belong to, and whether a run is at work in it."""

import fcntl
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.results import FILE_NAME, read_provenance
from selfcal_sim.files.writing import remove_partial_files, write_text
from selfcal_sim.reporting.names import FIGURE_FILES
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.tables import TABLE_NAMES
from selfcal_sim.workflow.digests import code_digest, file_digest, input_digests, named_files, text_digest

TABLE_FILES = ("events.parquet", *(f"{name}.csv" for name in TABLE_NAMES), FILE_NAME)
REPORT_FILE = "report.html"
RESULT_FILES = (REPORT_FILE, *TABLE_FILES, *FIGURE_FILES)
FILES_OF_RULE = {"tables": TABLE_FILES, "study_figures": FIGURE_FILES, "report": (REPORT_FILE,)}
# All other files are named after a digest, and cannot be anyone else's.
_PLAIN_NAMES = (*RESULT_FILES, "logs/tables.log", "logs/figures.log", "logs/report.log")
_LEDGER = "stages/written.json"

Ledger = dict[str, str | None]  # the digest of each file that runs wrote; None while it is being written


@contextmanager
def _writing_into(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write into {folder.absolute()}: {error.strerror}") from None


def _present(folder: Path) -> list[str]:
    """Return the plain names that are taken. Snakemake leaves an empty log for a job that could not start."""
    paths = {name: folder / name for name in _PLAIN_NAMES if os.path.lexists(folder / name)}
    return [name for name, path in paths.items() if path.suffix != ".log" or not path.is_file() or path.stat().st_size]


def _holds_a_study(folder: Path) -> bool:
    try:
        return read_provenance(folder).get("kind") == "study"
    except InputError:
        return False


def _read_ledger(folder: Path) -> Ledger:
    try:
        return dict(json.loads((folder / _LEDGER).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):  # stages/ may be deleted to save room
        return dict.fromkeys(_present(folder)) if _holds_a_study(folder) else {}


def _enter(folder: Path, entries: Ledger) -> None:
    write_text(folder / _LEDGER, json.dumps(_read_ledger(folder) | entries, indent=2))


def claim_files(folder: Path, names: Iterable[str]) -> None:
    """Note that a job is about to write these files."""
    _enter(folder, dict.fromkeys(names))


def seal_files(folder: Path, names: Iterable[str]) -> None:
    """Note what a job wrote, so that a later run can tell it from a file that someone edited or replaced."""
    _enter(folder, {name: file_digest(folder / name) for name in names})


def check_folder(folder: Path, study: Study) -> None:
    """Refuse a folder in which a run would overwrite a file that is not its own, or one of its inputs."""
    inputs = set(named_files(study.model_dump()))
    with _writing_into(folder):
        for path in (folder, folder / "figures", folder / "logs", folder / "stages"):
            if os.path.lexists(path) and not path.is_dir():
                raise InputError(f"cannot write into {path}: it is not a folder")
        ledger = _read_ledger(folder)
        for name in _present(folder):
            path = folder / name
            if name not in ledger or not path.is_file():
                raise InputError(f"{path} is not from a study, and would be overwritten; use another folder")
            if str(path.resolve()) in inputs:
                raise InputError(f"the study reads {path}, which would be overwritten; use another folder")
            if ledger[name] and ledger[name] != file_digest(path):
                raise InputError(f"{path} was changed after the run, and would be overwritten; move it or delete it")


def record_study(folder: Path, study: Study, notes: Sequence[str]) -> Path:
    """Store the resolved study under its own digest, so that a dry run or a second run changes nothing."""
    settings, files = study.model_dump(mode="json", exclude={"chunk"}), input_digests(study.model_dump())
    text = json.dumps({"study": settings, "files": files, "code": code_digest(), "notes": list(notes)}, indent=2)
    path = folder / "stages" / f"study-{text_digest(text)}.json"
    with _writing_into(folder):
        if not path.is_file():
            write_text(path, text)
    return path


def stamp_of(record: Path) -> Path:
    """Return the file that exists only while the folder's tables are those of the recorded study."""
    return record.with_suffix(".done")


def withdraw_results(folder: Path) -> None:
    """Remove the earlier study's stamp, figures and report, so that none can pass for the new study's."""
    for path in [*(folder / "stages").glob("study-*.done"), *(folder / name for name in (FILE_NAME, *RESULT_FILES))]:
        path.unlink(missing_ok=True)


def lock_folder(folder: Path) -> IO[bytes]:
    """Keep other runs out until the returned file is closed or the process ends, however it ends."""
    with _writing_into(folder):
        (folder / "stages").mkdir(parents=True, exist_ok=True)
        file = (folder / "stages" / "lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(f"another run is at work in {folder.absolute()}") from None
    except OSError:
        pass  # some shared file systems have no locks
    return file


def take_over_folder(folder: Path) -> IO[bytes]:
    """Lock a checked folder, and clear away what a killed run left half written. Return the lock."""
    lock = lock_folder(folder)
    with _writing_into(folder):
        for place in (folder, folder / "figures", folder / "stages", *(folder / "stages").glob("*/")):
            remove_partial_files(place)
        _enter(folder, {})
    return lock
