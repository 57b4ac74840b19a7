"""Descriptions of a claim's figure. They name columns of its tables; reporting draws them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class _Panel(BaseModel):
    """One panel, from the rows of `table` whose columns equal `where`.

    `error` names the column of error bars, and `series` the one that sets colour and marker. `marks` are
    labelled lines at values of the measured quantity. `check` shades the range that this check accepts.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    table: str
    title: str = ""
    where: dict[str, str | float] = {}
    error: str | None = None
    series: str | None = None
    marks: dict[str, float] = {}
    check: str | None = None

    def columns(self) -> set[str]:
        """Return the columns that the table must have."""
        named = (getattr(self, key, None) for key in ("x", "y", "expected", "case", "value", "error", "series"))
        return {*filter(None, named), *self.where}


class Curves(_Panel):
    """Column `y` against `x`. With an `expected` column, that is the line and `y` are points."""

    kind: Literal["curves"] = "curves"
    x: str
    y: str
    x_label: str
    y_label: str
    expected: str | None = None
    log: Literal["", "x", "y", "xy"] = ""


class Dots(_Panel):
    """One row for each `case`, with its `value` along the axis. The defaults suit the table of measurements."""

    kind: Literal["dots"] = "dots"
    table: str = "measurements"
    case: str = "case"
    value: str = "value"
    error: str | None = "error"
    label: str
    log: bool = False


Panel = Curves | Dots


def dots_of(check: str, label: str, *, title: str = "", log: bool = False) -> Dots:
    """Return the panel of one check's measurements, against the range that it accepts."""
    return Dots(where={"check": check}, check=check, label=label, title=title, log=log)
