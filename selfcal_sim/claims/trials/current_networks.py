"""Whether today's networks, at their design sensitivity, see an error within one calibration epoch."""

from typing import Annotated

import numpy as np

from selfcal_sim.base.settings import Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import days_for, designs_of, events_per_day, events_to_see, requirements_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS, WITH_RATE
from selfcal_sim.claims.toolkit.sampling import Value
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("days", "loud_events", "realistic")


class Setup(ClaimSetup):
    """An `ideal` and a `realistic` study, the epoch in days, and the SNR from which an event is `loud`."""

    ideal: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    realistic: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    epoch_days: Positive
    loud: Positive


def _days(design: Design) -> Value:
    return days_for(design, events_to_see(requirements_of(design), design.case.study.targets.significance[0]))


def measure(setup: Setup) -> Findings:
    """Measure the days needed, and the loud events that an epoch holds."""
    found = []
    for design in designs_of(setup.ideal):
        loud = events_per_day(design, float(np.mean(design.pool.sample.network_snr >= setup.loud)))
        found.append(CheckValue("days", design.case.network.name, *_days(design)))
        found.append(CheckValue("loud_events", design.case.network.name, *loud.times(setup.epoch_days)))
    found += [CheckValue("realistic", each.case.network.name, *_days(each)) for each in designs_of(setup.realistic)]
    panels = [
        dots_of("days", "Days to see the error", title="Paper's assumptions", log=True),
        dots_of("realistic", "Days to see the error", title="Realistic assumptions", log=True),
        dots_of("loud_events", f"Events above SNR {setup.loud:g} in {setup.epoch_days:g} days", log=True),
    ]
    return Findings(found, panels)
