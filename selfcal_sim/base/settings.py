"""The base of every block of settings: strict about keys, lenient about how people type."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from selfcal_sim.base.faults import choose, misspelt, suggestion
from selfcal_sim.base.foreign_keys import translate

_EMPTY = "this is empty; give a value, or leave the key out"
_PERCENT = r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*%"


class Settings(BaseModel):
    """Frozen settings whose keys are read in any letter case. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        """Turn a short way of writing this block into its mapping."""
        return value

    @classmethod
    def _hint(cls, key: str, value: Any) -> str:
        """Say how a foreign key is written here, where a misplaced one belongs, or which one is misspelt."""
        if advice := translate(key, value, cls.model_fields):
            return advice
        places = [f"`{place}`" for place in dict.fromkeys(_blocks_with(key, cls))]
        if len(places) > 1:
            return f"It is a key under {', '.join(places)}, with a meaning of its own in each."
        if places and not misspelt(key, cls.model_fields):
            return f"It belongs under {places[0]}."
        return suggestion(key, cls.model_fields, listed=len(cls.model_fields))

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, value: Any) -> Any:
        value = cls.expand_shorthand({} if value is None else value)
        if isinstance(value, Settings):
            return value
        if not isinstance(value, dict):
            keys = ", ".join(cls.model_fields)
            raise ValueError(f"write this as {{key: value}}, not as {str(value)[:60]}. The keys are: {keys}.")
        matched = {str(key).strip().lower(): entry for key, entry in value.items()}
        for key in matched:
            if key not in cls.model_fields:
                context = {"key": key, "hint": cls._hint(key, matched[key])}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'. {hint}", context)
        return matched


def _blocks_with(key: str, annotation: Any, place: str = "") -> Iterator[str]:
    """Yield the dotted name of every block of settings within a type that has this key."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Settings):
        if key in annotation.model_fields:
            yield place
        for name, field in annotation.model_fields.items():
            yield from _blocks_with(key, field.annotation, f"{place}.{name}".lstrip("."))
    for inner in get_args(annotation):
        yield from _blocks_with(key, inner, f"{place}.*" if get_origin(annotation) is dict else place)


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"a number is needed, not {str(value).lower()}")
    return value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value


def read_percent(value: Any) -> Any:
    """Turn text such as '2%' into 0.02, and leave anything else as it is."""
    value = _refuse_boolean(value)
    if isinstance(value, str) and (number := re.fullmatch(_PERCENT, value.strip())):
        return float(f"{number[1]}e{int(number[2] or 0) - 2}")  # as exact as the fraction typed out
    return value


def _as_list(value: Any) -> Any:
    if value is None:
        raise ValueError(_EMPTY)
    if isinstance(value, str) and re.fullmatch(r"[^,]+,.+", value):
        raise ValueError(f"write a list in brackets: [{value[:60]}]")
    if hasattr(value, "tolist"):  # a NumPy array or number, given in Python
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    try:
        found = (folder / path.expanduser()).resolve()
        if found.is_file():
            return found
    except (OSError, RuntimeError) as error:  # such as a name that is too long, or ~ with an unknown user
        raise ValueError(f"cannot look for {str(path)[:200]}: {getattr(error, 'strerror', error)}") from None
    raise ValueError(f"{found} is a folder, not a file" if found.is_dir() else f"there is no file {found}")


def one_of(what: str, *choices: str) -> BeforeValidator:
    """Return a validator that takes one of `choices` in any letter case, or says what they are."""

    def chosen(word: Any) -> str:
        if word is None:
            raise ValueError(_EMPTY)
        return choose(str(word), choices, what)

    return BeforeValidator(chosen)


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_refuse_boolean), Field(ge=1)]
Seed = Annotated[int, BeforeValidator(_refuse_boolean), Field(ge=0)]
Fraction = Annotated[float, BeforeValidator(read_percent)]
Share = Annotated[Fraction, Field(ge=0, le=1)]
DetectorName = Annotated[str, AfterValidator(lambda name: name.strip().upper())]
InputFile = Annotated[Path, AfterValidator(_existing_file)]  # relative to the study's file
ONE_OR_MORE = BeforeValidator(_as_list)
