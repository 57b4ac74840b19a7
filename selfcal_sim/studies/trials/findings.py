"""What the test of a claim hands back."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from selfcal_sim.studies.trials.plots import Panel


class Measurement(NamedTuple):
    """The `value` for a check in one `case`, such as a network, with its Monte Carlo `error`.

    The value is infinite for what is out of reach, and then needs no error.
    """

    check: str
    case: str
    value: float
    error: float


@dataclass(frozen=True)
class Findings:
    """Measurements for the rule, tidy tables by name, and the panels of the figure."""

    measurements: Sequence[Measurement]
    panels: Sequence[Panel]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def all_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables, with that of the `measurements`."""
        measured = pd.DataFrame(self.measurements, columns=Measurement._fields)
        return {**self.tables, "measurements": measured.astype({"value": float, "error": float})}

    def verify(self, checks: Collection[str]) -> None:
        """Raise a ValueError if no verdict or no figure could follow."""
        if (measured := {entry.check for entry in self.measurements}) != set(checks):
            raise ValueError(f"the checks {sorted(checks)} were declared, but {sorted(measured)} were measured")
        if len({entry[:2] for entry in self.measurements}) < len(self.measurements):
            raise ValueError("two measurements have the same check and case")
        for entry in self.measurements:
            if math.isnan(entry.value) or (math.isfinite(entry.value) and not 0 <= entry.error < math.inf):
                raise ValueError(f"{entry} needs a value and a Monte Carlo error")
        tables = self.all_tables()
        for panel in self.panels:
            if missing := panel.columns() - set(tables.get(panel.table, ())):
                raise ValueError(f"the table '{panel.table}' lacks the plotted columns {sorted(missing)}")
            if panel.check and panel.check not in checks:
                raise ValueError(f"a panel shades the unknown check '{panel.check}'")
