"""A run's folder: whose it is, which study its tables belong to, and whether a run is at work in it."""

import fcntl
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.provenance import FILE_NAME, read_provenance
from selfcal_sim.files.writing import write_text
from selfcal_sim.reporting.names import FIGURE_FILES
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.tables import TABLE_NAMES
from selfcal_sim.workflow.plan import code_digest, file_digest, named_files

TABLE_FILES = ("events.parquet", *(f"{name}.csv" for name in TABLE_NAMES), FILE_NAME)
REPORT_FILE = "report.html"
RESULT_FILES = (REPORT_FILE, *TABLE_FILES, *FIGURE_FILES)


def _holds_a_study(folder: Path) -> bool:
    try:
        return read_provenance(folder).get("kind") == "study"
    except InputError:
        return not (folder / FILE_NAME).exists() and any((folder / "stages").glob("study-*.json"))


def check_folder(folder: Path, study: Study) -> None:
    """Refuse a folder in which a run would overwrite a file that is not its own, or one of its inputs."""
    try:
        present = [folder / name for name in RESULT_FILES if (folder / name).exists()]
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    if present and not _holds_a_study(folder):
        raise InputError(f"{present[0]} is not from a study, and would be overwritten; use another folder")
    inputs = set(named_files(study.model_dump()))
    for path in present:
        if str(path.resolve()) in inputs:
            raise InputError(f"the study reads {path}, which would be overwritten; use another folder")


def record_study(folder: Path, study: Study, notes: Sequence[str]) -> Path:
    """Store the resolved study under its own digest, so that a dry run or a second run changes nothing."""
    settings = study.model_dump(mode="json", exclude={"chunk"})
    files = {path: file_digest(path) for path in named_files(study.model_dump())}
    text = json.dumps({"study": settings, "files": files, "code": code_digest(), "notes": list(notes)}, indent=2)
    path = folder / "stages" / f"study-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    try:
        if not path.is_file():
            write_text(path, text)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    return path


def stamp_of(record: Path) -> Path:
    """Return the file that exists only while the folder's tables are those of the recorded study."""
    return record.with_suffix(".done")


def withdraw_results(folder: Path) -> None:
    """Remove the earlier study's stamp, figures and report, so that none can pass for the new study's."""
    for path in [*(folder / "stages").glob("study-*.done"), *(folder / name for name in RESULT_FILES)]:
        path.unlink(missing_ok=True)


def lock_folder(folder: Path) -> IO[bytes]:
    """Keep other runs out until the returned file is closed or the process ends, however it ends."""
    file = (folder / "stages" / "lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(f"another run is at work in {folder.absolute()}") from None
    except OSError:
        pass  # some shared file systems have no locks
    return file
