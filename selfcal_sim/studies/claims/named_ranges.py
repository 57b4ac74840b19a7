"""A check of the population code: the ranges for which noise curves are named. It has no verdict."""

from typing import Annotated

from pydantic import Field

from selfcal_sim.base.settings import Count
from selfcal_sim.studies.ranges import named_ranges
from selfcal_sim.studies.trials.claim import ClaimSetup
from selfcal_sim.studies.trials.findings import Findings
from selfcal_sim.studies.trials.plots import Dots

CHECKS = ()


class Setup(ClaimSetup):
    """The detections from which each range is measured."""

    events: Annotated[Count, Field(ge=2)]


def measure(setup: Setup) -> Findings:
    """Measure each range in each convention, and its `excess` over the named one in percent."""
    table = named_ranges(events=setup.events, seed=setup.seed).rename(columns={"error": "mpc_error"})
    table = table.assign(excess=100 * (table.mpc / table.named - 1), excess_error=100 * table.mpc_error / table.named)
    panel = Dots(
        table="ranges",
        case="curve",
        series="convention",
        value="excess",
        error="excess_error",
        label="Excess over the named range (%)",
        marks={"named": 0.0},
    )
    return Findings([], [panel], {"ranges": table})
