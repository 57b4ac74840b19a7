"""The events and days that each network needs. This tests no single claim, and so has no verdict."""

from typing import Annotated, Any

import pandas as pd

from selfcal_sim.base.settings import Positive
from selfcal_sim.claims.definition import ClaimSetup, Dots, Findings
from selfcal_sim.claims.toolkit.designs import (
    both_treatments,
    days_for,
    design_of,
    events_for_gains,
    events_in,
    events_per_day,
    events_to_see,
    faulty_detectors,
    requirements_of,
)
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS, WITH_RATE
from selfcal_sim.claims.toolkit.sampling import columns
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.events import DAYS_PER_YEAR
from selfcal_sim.studies.settings import Study

CHECKS = ()


class Setup(ClaimSetup):
    """A study with an error and targets, and the SNR to which its events are also scaled."""

    study: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    snr: Positive


def _row(design: Design, snr: float) -> dict[str, Any]:
    case, requirements = design.case, requirements_of(design)
    sigmas, accuracy = case.study.targets.significance[0], case.study.targets.gain[0]
    scaled = design_of(case, [events.at_snr(snr) for events in events_in(design)])
    seen, measured = events_to_see(requirements, sigmas), events_for_gains(requirements, accuracy)["all"]
    return {
        "network": case.network.name,
        "sources": case.study.sources,
        "error_in": "+".join(faulty_detectors(case)),
        "snr_threshold": case.threshold,
        "duty": case.duty_in_words,
        **columns("events_per_year", events_per_day(design).times(DAYS_PER_YEAR)),
        **columns("events_at_snr", events_to_see(requirements_of(scaled), sigmas)),
        **columns("events", seen),
        **columns("days", days_for(design, seen)),
        **columns("events_for_gains", measured),
        **columns("days_for_gains", days_for(design, measured)),
    }


def measure(setup: Setup) -> Findings:
    """Tabulate what half of all runs need: to see the error, and to measure every detector's gain."""
    table = pd.DataFrame([_row(design, setup.snr) for _, design in both_treatments(setup.study)])
    targets = setup.study.targets
    labels = {
        "events_at_snr": f"Events of SNR {setup.snr:g} for {targets.significance[0]:g} sigma",
        "events": f"Detections for {targets.significance[0]:g} sigma",
        "days": f"Days for {targets.significance[0]:g} sigma",
        "days_for_gains": f"Days for every gain to {100 * targets.gain[0]:g}%",
    }
    panels = [
        Dots(
            table="needs",
            case="network",
            series="sources",
            value=column,
            error=f"{column}_error",
            label=label,
            log=True,
        )
        for column, label in labels.items()
    ]
    return Findings([], panels, {"needs": table})
