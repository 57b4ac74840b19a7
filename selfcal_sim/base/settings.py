"""The base of every block of settings: strict about keys, lenient about how people type."""

import re
from pathlib import Path
from typing import Annotated, Any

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

from selfcal_sim.base.faults import choose, suggestion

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
    def _hint(cls, key: str) -> str:
        """Say where a misplaced key belongs, or which key is meant."""
        for name, field in cls.model_fields.items():
            if isinstance(field.default, Settings) and key in type(field.default).model_fields:
                return f"It belongs under `{name}`."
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
                context = {"key": key, "hint": cls._hint(key)}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'. {hint}", context)
        return matched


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
    """Return a validator that takes one of `choices` in any letter case, or suggests the nearest."""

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
