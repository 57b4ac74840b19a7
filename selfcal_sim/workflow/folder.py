"""A run's folder, and the record in it of the study that it belongs to."""

import json
from collections.abc import Sequence
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.provenance import FILE_NAME
from selfcal_sim.files.writing import write_text
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.tables import TABLE_NAMES
from selfcal_sim.workflow.plan import code_digest, file_digest, named_files

TABLE_FILES = ("events.parquet", *(f"{name}.csv" for name in TABLE_NAMES), FILE_NAME)


def record_study(folder: Path, study: Study, notes: Sequence[str]) -> Path:
    """Store the resolved study, and touch the file only if it differs: the tables depend on it."""
    settings = study.model_dump(mode="json", exclude={"chunk"})
    files = {path: file_digest(path) for path in named_files(settings)}
    text = json.dumps(
        {"study": settings, "files": files, "code": code_digest(), "notes": list(notes)}, indent=2
    )
    path = folder / "stages" / "study.json"
    try:
        if not path.is_file() or path.read_text(encoding="utf-8") != text:
            write_text(path, text)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    return path
