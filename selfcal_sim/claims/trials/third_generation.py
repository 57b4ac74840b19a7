"""The days in which third-generation networks see an error, and then a smaller one."""

from typing import Annotated

from pydantic import Field

from selfcal_sim.base.settings import Fraction
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import days_for, designs_of, events_to_see, requirements_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS, WITH_RATE
from selfcal_sim.studies.settings import Study

CHECKS = ("days", "months", "realistic_days", "realistic_months")


class Setup(ClaimSetup):
    """An `ideal` and a `realistic` study, and the `smaller` error as a share of the injected one."""

    ideal: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    realistic: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    smaller: Annotated[Fraction, Field(gt=0, le=1)]


def measure(setup: Setup) -> Findings:
    """Measure the days. Shrinking the error is the same as asking for a higher significance."""
    found, panels = [], []
    for prefix, title, study in (
        ("", "Paper's assumptions", setup.ideal),
        ("realistic_", "Realistic assumptions", setup.realistic),
    ):
        sigmas = study.targets.significance[0]
        for design in designs_of(study):
            requirements = requirements_of(design)
            for check, goal in (("days", sigmas), ("months", sigmas / setup.smaller)):
                days = days_for(design, events_to_see(requirements, goal))
                found.append(CheckValue(prefix + check, design.case.network.name, *days))
        panels.append(dots_of(f"{prefix}days", "Days to see the error", title=title, log=True))
        panels.append(
            dots_of(f"{prefix}months", f"Days to see {setup.smaller:g} times the error", title=title, log=True)
        )
    return Findings(found, panels)
