"""What the weak detections add, and how many loud ones a run holds by the time it sees an error."""

import math
from typing import Annotated

import pandas as pd

from selfcal_sim.base.settings import ONE_OR_MORE, Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import both_treatments, days_for, error_powers, events_to_see
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS, WITH_RATE
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of, ratio_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.requirements import Requirements
from selfcal_sim.studies.settings import Study

CHECKS = ("suffices", "helps", "marginalised")


class Setup(ClaimSetup):
    """A study down to the weakest detections, the SNR from which an event is `loud`, and higher `thresholds`."""

    study: Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    loud: Positive
    thresholds: Annotated[tuple[Positive, ...], ONE_OR_MORE]


def _detections_for(design: Design, threshold: float, statistic: str) -> Value:
    """Return the detections that pass until those above `threshold` show the error."""
    used = design.pool.sample.network_snr >= threshold
    if not used.any():
        return Value(math.inf, math.nan)
    requirements = Requirements(design, design.pool.summaries[used].placed(used, len(used)))
    return events_to_see(requirements, design.case.study.targets.significance[0], statistic)


def measure(setup: Setup) -> Findings:
    """Raise the threshold on one pool of events. The loud events are counted for a search of the whole family."""
    found, rows = [], []
    for sources, design in both_treatments(setup.study):
        network, loud = design.case.network.name, design.pool.sample.network_snr >= setup.loud
        count = _detections_for(design, 0, "bank").over(Value(1, 0).over(mean_of(loud)))
        found.append(CheckValue("suffices" if sources == "known" else sources, network, *count))
        if sources == "known":
            powers = error_powers(design)
            found.append(CheckValue("helps", network, *ratio_of(100 * powers * ~loud, powers)))
            for threshold in sorted({design.case.threshold, setup.loud, *setup.thresholds}):
                days = days_for(design, _detections_for(design, threshold, "optimal"))
                rows.append({"network": network, "snr_threshold": threshold, **columns("days", days)})
    label = f"Events above SNR {setup.loud:g} in the run"
    panels: list[Panel] = [
        dots_of("suffices", label, title="Sources known", log=True),
        dots_of("marginalised", label, title="Sources marginalised", log=True),
        Curves(
            table="days",
            x="snr_threshold",
            y="days",
            error="days_error",
            series="network",
            x_label="Lowest SNR used",
            y_label="Days to see the error",
            log="xy",
        ),
        dots_of("helps", f"Information below SNR {setup.loud:g} (%)"),
    ]
    return Findings(found, panels, {"days": pd.DataFrame(rows)})
