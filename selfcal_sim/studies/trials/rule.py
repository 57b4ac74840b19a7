"""The rule by which a verdict follows from measurements. It is data, and is fixed before they are made."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from selfcal_sim.base.settings import NonNegative, Number, Settings, one_of

Words = Annotated[str, Field(min_length=1, max_length=2000, coerce_numbers_to_str=True)]
CLOSE_CALL = 2.0  # Monte Carlo errors between a value and a bound


class Check(Settings):
    """A range that a quantity must lie in, under the paper's own assumptions or under realistic ones.

    `cases` says whether `all` measured cases must lie there, or whether `any` will do. The range is
    widened by `allow_errors` Monte Carlo errors, which is how an equality is tested.
    """

    assumptions: Annotated[Literal["paper", "realistic"], one_of("assumptions", "paper", "realistic")]
    quantity: Words
    unit: str = ""
    min: Number | None = None
    max: Number | None = None
    allow_errors: NonNegative = 0.0
    cases: Annotated[Literal["all", "any"], one_of("`cases`", "all", "any")] = "all"

    @model_validator(mode="after")
    def _a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a check needs `min`, `max` or both")
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("`min` is above `max`")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        """The range, with infinite ends where it is open."""
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    def judge(self, measured: pd.DataFrame) -> pd.DataFrame:
        """Add whether each case is `met`, whether it is a `close_call`, and which one `decides` the check.

        That is the first case whose outcome is the check's.
        """
        values, errors = measured.value.to_numpy(), np.nan_to_num(measured.error.to_numpy(), posinf=0)
        distances = [sign * (values - at) for sign, at in ((1, self.min), (-1, self.max)) if at is not None]
        margins = np.min(distances, axis=0) + self.allow_errors * errors
        met = margins >= 0
        return measured.assign(
            met=met,
            close_call=(np.abs(margins) < CLOSE_CALL * errors) & (self.allow_errors == 0),
            decides=np.arange(len(values)) == (met.argmin() if self.cases == "all" else met.argmax()),
        )


def _paper_first(rule: dict[str, Check]) -> dict[str, Check]:
    if rule and next(iter(rule.values())).assumptions != "paper":
        raise ValueError("the first check gives the headline, and must have `assumptions: paper`")
    return rule


Rule = Annotated[dict[str, Check], AfterValidator(_paper_first)]


def judge(rule: Mapping[str, Check], measurements: pd.DataFrame) -> pd.DataFrame:
    """Return the measurements in the rule's order, each with its check and its outcome."""
    parts = [
        check.judge(measurements[measurements.check == name]).assign(**check.model_dump())
        for name, check in rule.items()
    ]
    return pd.concat([part.astype({"min": float, "max": float}) for part in parts], ignore_index=True)


def verdict_of(judged: pd.DataFrame) -> str:
    """Return `fails` if a check under the paper's assumptions is missed, and `holds` if no case misses any."""
    if not judged.met[judged.decides & (judged.assumptions == "paper")].all():
        return "fails"
    return "holds" if judged.met.all() else "holds_with_conditions"
