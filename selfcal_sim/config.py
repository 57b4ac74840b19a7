"""Reading a study from its file, with messages that name the line and the cause of any fault."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.documents import Document, read_document
from selfcal_sim.studies.checks import Place, SettingError, check_study
from selfcal_sim.studies.settings import Study

Model = TypeVar("Model", bound=BaseModel)
_MOST_FAULTS = 5
_IN_PLAIN_WORDS = {
    "missing": "this is required",
    "model_type": "this must be a mapping of keys to values, not {input!r}",
    "dict_type": "this must be a mapping of keys to values, not {input!r}",
    "tuple_type": "this must be a list, not {input!r}",
    "float_parsing": "a number is needed, not {input!r}",
    "float_type": "a number is needed, not {input!r}",
    "int_parsing": "a whole number is needed, not {input!r}",
    "int_from_float": "a whole number is needed, not {input!r}",
    "less_than_equal": "{input} is above the limit of {le}",
    "greater_than_equal": "{input} is below the limit of {ge}",
    "too_short": "the list needs at least {min_length} entries",
    "too_long": "the list has {actual_length} entries, and the limit is {max_length}",
}


def locate(document: Document | None, place: Place, cause: str) -> str:
    """Return a message that starts with the file, the line and the keys of a place."""
    keys = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    line = document and document.line_of(place)
    where = [str(document.path) + (f", line {line}" if line else "")] if document else []
    return ": ".join([*where, *([keys] if keys else []), cause])


def _explain(document: Document | None, fault: ErrorDetails) -> str:
    context = fault.get("ctx", {})
    # A union adds the name of each of its members to the place.
    place = tuple(part for part in fault["loc"] if isinstance(part, int) or "[" not in part)
    if fault["type"] == "unknown_key":
        place += (context["key"],)
    template = _IN_PLAIN_WORDS.get(fault["type"])
    cause = template.format(input=fault["input"], **context) if template else fault["msg"]
    return locate(document, place, cause.removeprefix("Value error, ")[:600])


def parse(model: type[Model], data: Mapping[str, Any], document: Document | None = None) -> Model:
    """Validate settings. Paths are relative to the document that they came from."""
    try:
        return model.model_validate(
            data, context={"folder": document.path.parent if document else Path.cwd()}
        )
    except ValidationError as error:
        faults = error.errors()
        # A list is also called too short when its only entries are at fault.
        faults = [fault for fault in faults if fault["type"] != "too_short"] or faults
        messages = dict.fromkeys(_explain(document, fault) for fault in faults)
        raise InputError("\n".join(list(messages)[:_MOST_FAULTS])) from None


def study_with_notes(path: Path | None, changes: Mapping[str, Any] | None = None) -> tuple[Study, list[str]]:
    """Return a checked study, and notes on how its input is understood. `changes` replace whole keys."""
    document = read_document(path) if path else None
    given = {key.lower(): value for key, value in document.data.items()} if document else {}
    study = parse(Study, given | dict(changes or {}), document)
    try:
        return study, check_study(study)
    except SettingError as fault:
        raise InputError(locate(document, fault.place, str(fault))) from None


def load_study(path: str | Path | None = None, **settings: Any) -> Study:
    """Read and check a study's file. `settings` replace the file's keys, or make a study without one."""
    return study_with_notes(Path(path) if path else None, settings)[0]
