"""From a document to checked settings, with messages that name the line and the cause of any fault."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from selfcal_sim.base.faults import InputError, Place, SettingError
from selfcal_sim.files.documents import Document

Model = TypeVar("Model", bound=BaseModel)
Labels = Mapping[str, str]
_MOST_FAULTS = 200
_LONGEST_VALUE = 60
_LONGEST_CAUSE = 600
_MAPPING = "this must be a mapping of keys to values, not {input}"
_NUMBER = "a number is needed, not {input}"
_WHOLE_NUMBER = "a whole number is needed, not {input}"
_IN_PLAIN_WORDS = {
    "missing": "this is required",
    **dict.fromkeys(("model_type", "dict_type"), _MAPPING),
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), _NUMBER),
    **dict.fromkeys(("int_parsing", "int_parsing_size", "int_from_float", "int_type"), _WHOLE_NUMBER),
    **dict.fromkeys(("bool_parsing", "bool_type"), "true or false is needed, not {input}"),
    "tuple_type": "this must be a list in [brackets], not {input}",
    "string_type": "a name is needed, not {input}",
    "path_type": "a file's name is needed, not {input}",
    "less_than_equal": "{input} is above the limit of {le}",
    "greater_than_equal": "{input} is below the limit of {ge}",
    "less_than": "this must be below {lt}, not {input}",
    "greater_than": "this must be above {gt}, not {input}",
    "too_short": "the list is too short: it needs {min_length} or more",
    "too_long": "the list has {actual_length} entries, and the limit is {max_length}",
    "string_too_short": "this must not be empty",
    "string_too_long": "this is longer than the limit of {max_length} characters",
}


def locate(document: Document | None, place: Place, cause: str, labels: Labels | None = None) -> str:
    """Return a message that starts with the file, the line and the keys of a place.

    `labels` name the top-level keys that were set from outside the file, such as by an option.
    """
    if labels and place and place[0] in labels:
        label, document = labels[str(place[0])], None
        if label != place[0]:
            return f"{label}: {cause}"
    keys = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    line = document and document.line_of(place)
    where = [str(document.path) + (f", line {line}" if line else "")] if document else []
    return ": ".join([*where, *([keys] if keys else []), cause])


def _as_typed(value: Any) -> str:
    """Return a value much as a study would spell it, cut short if it is long."""
    if value is None or isinstance(value, bool):
        return "nothing" if value is None else str(value).lower()
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?%?", value):
        return value[:_LONGEST_VALUE]
    text = f"{value:.12g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."


def _place_of(fault: ErrorDetails) -> Place:
    # A union adds the name of each of its members to the place.
    place = tuple(
        part for part in fault["loc"] if isinstance(part, int) or not re.search(r"\[|^(str|int|float)$", part)
    )
    return (*place, fault["ctx"]["key"]) if fault["type"] == "unknown_key" else place


def _cause_of(fault: ErrorDetails) -> str:
    if template := _IN_PLAIN_WORDS.get(fault["type"]):
        values = {"input": fault["input"], **fault.get("ctx", {})}
        return template.format(**{name: _as_typed(value) for name, value in values.items()})
    return fault["msg"].removeprefix("Value error, ")[:_LONGEST_CAUSE]


def listed(faults: Iterable[SettingError], document: Document | None, labels: Labels | None = None) -> InputError:
    """Return one fault whose message has a line for each of several."""
    lines = list(dict.fromkeys(locate(document, fault.place, str(fault), labels) for fault in faults))
    rest = [f"... and {len(lines) - _MOST_FAULTS:,} more"] if len(lines) > _MOST_FAULTS else []
    return InputError("\n".join([*lines[:_MOST_FAULTS], *rest]))


def validated(model: type[Model], data: Any, document: Document | None) -> tuple[Model | None, list[SettingError]]:
    """Return settings, or else None and their faults. Paths are relative to the document that they came from."""
    try:
        return model.model_validate(data, context={"folder": document.path.parent if document else Path.cwd()}), []
    except ValidationError as error:
        faults = error.errors()
    # A list is also called too short when its only entries are at fault.
    faults = [fault for fault in faults if fault["type"] != "too_short" or fault["input"] == []] or faults
    causes: dict[Place, str] = {}
    for fault in faults:
        causes.setdefault(_place_of(fault), _cause_of(fault))
    return None, [SettingError(place, cause) for place, cause in causes.items()]


def parse(
    model: type[Model],
    data: Mapping[str, Any],
    document: Document | None = None,
    labels: Labels | None = None,
) -> Model:
    """Validate settings, or refuse them with all their faults."""
    settings, faults = validated(model, data, document)
    if settings is None:
        raise listed(faults, document, labels)
    return settings
