"""The detections in one calibration epoch, and the time in which they measure each detector's gain."""

from typing import Annotated

import pandas as pd

from selfcal_sim.base.settings import Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import (
    days_for,
    designs_of,
    events_for_gains,
    events_per_day,
    events_to_see,
    requirements_of,
)
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS, WITH_RATE
from selfcal_sim.claims.toolkit.sampling import columns
from selfcal_sim.studies.settings import Study

CHECKS = ("events", "accuracy", "realistic_events", "realistic_accuracy")


class Setup(ClaimSetup):
    """An `ideal` and a `realistic` study, whose first gain target is the accuracy, and the epoch in days."""

    ideal: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    realistic: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    epoch_days: Positive


def measure(setup: Setup) -> Findings:
    """Measure the rate, the days for the accuracy, and the days for the paper's own goal of a significance."""
    found, rows, panels = [], [], []
    for prefix, title, study in (
        ("", "Paper's assumptions", setup.ideal),
        ("realistic_", "Realistic assumptions", setup.realistic),
    ):
        for design in designs_of(study):
            network, requirements = design.case.network.name, requirements_of(design)
            found.append(CheckValue(f"{prefix}events", network, *events_per_day(design).times(setup.epoch_days)))
            for detector, count in events_for_gains(requirements, study.targets.gain[0]).items():
                if detector != "all":
                    found.append(CheckValue(f"{prefix}accuracy", f"{network}, {detector}", *days_for(design, count)))
            days = days_for(design, events_to_see(requirements, study.targets.significance[0]))
            rows.append({"network": network, "assumptions": title, **columns("days", days)})
        panels.append(dots_of(f"{prefix}events", f"Detections in {setup.epoch_days:g} days", title=title, log=True))
        panels.append(
            dots_of(
                f"{prefix}accuracy", f"Days for the gain to {100 * study.targets.gain[0]:g}%", title=title, log=True
            )
        )
    return Findings(found, panels, {"days_to_see": pd.DataFrame(rows)})
