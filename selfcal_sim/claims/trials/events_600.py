"""The further events that show the smaller error which a first recalibration leaves."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd

from selfcal_sim.base.settings import Count
from selfcal_sim.claims.definition import ClaimSetup, Dots, Findings, Panel
from selfcal_sim.claims.toolkit.designs import GAINS_ONLY, both_treatments, events_for_gains, requirements_of
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.claims.toolkit.residuals import pattern_measurements, pattern_panels, pattern_table
from selfcal_sim.claims.toolkit.sampling import Value, columns
from selfcal_sim.studies.settings import Study

CHECKS = ("known", "marginalised")


class Setup(ClaimSetup):
    """A study with the smaller gain error, and the `events` after which each gain's standard error is stated."""

    study: Annotated[Study, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]
    events: Count


def _accuracies(setup: Setup) -> Iterator[dict[str, Any]]:
    accuracy = setup.study.targets.gain[0]
    for sources, design in both_treatments(setup.study, model=GAINS_ONLY):
        needed = events_for_gains(requirements_of(design), accuracy)
        for detector in [name for name in needed if name != "all"]:
            count, error = needed[detector]
            sigma = Value(1, error / count / 2).times(100 * accuracy * np.sqrt(count / setup.events))
            labels = {"network": design.case.network.name, "detector": detector, "sources": sources}
            yield labels | {"case": f"{labels['network']}, {detector}"} | columns("sigma_percent", sigma)


def measure(setup: Setup) -> Findings:
    """Count the events as for the first error, and say what accuracy the claimed count does give."""
    sigmas = setup.study.targets.significance[0]
    table = pattern_table(setup.study, sigmas)
    panels: list[Panel] = [
        *pattern_panels("events", f"Events for {sigmas:g} sigma", {f"{setup.events} events": setup.events}),
        Dots(
            table="accuracy",
            value="sigma_percent",
            error="sigma_percent_error",
            series="sources",
            log=True,
            label=f"Standard error of the relative gain after {setup.events} events (%)",
        ),
    ]
    tables = {"patterns": table, "accuracy": pd.DataFrame(_accuracies(setup))}
    return Findings(list(pattern_measurements(table, "events")), panels, tables)
