"""The null stream against the coherent estimator, which uses all the data."""

import math
from collections.abc import Iterator
from typing import Annotated

import pandas as pd

from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Dots, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import designs_of, error_powers, events_for_gains, redesign, requirements_of
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.claims.toolkit.sampling import Value, columns, ratio_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("sources_known", "like_for_like", "events_for_accuracy")


class Setup(ClaimSetup):
    """Studies by the name of their error, and one of a detected population whose first gain target is the accuracy."""

    errors: Annotated[dict[str, Study], WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]
    accuracy: Annotated[Study, ONE_THRESHOLD, POOLED]


def _ratios(design: Design) -> Iterator[tuple[str, Value]]:
    """Yield the events that the null stream needs for each that the coherent estimator needs."""
    coherent = error_powers(design)
    for check, sources in zip(CHECKS[:2], ("known", "marginalised"), strict=True):
        null = error_powers(redesign(design, estimator="null_stream", sources=sources))
        if null.any():
            yield check, ratio_of(coherent, null)
        elif sources != "known":  # the paper itself excepts an error that all detectors share
            yield check, Value(math.inf, math.nan)


def measure(setup: Setup) -> Findings:
    """Analyse the same events both ways. The coherent estimator never knows the sources."""
    found = [
        CheckValue(check, f"{design.case.network.name}, {name}", *ratio)
        for name, study in setup.errors.items()
        for design in designs_of(study, estimator="coherent", sources="marginalised")
        for check, ratio in _ratios(design)
    ]
    rows, accuracy = [], setup.accuracy.targets.gain[0]
    for null in designs_of(setup.accuracy, estimator="null_stream", sources="marginalised"):
        for name, design in (("null stream", null), ("coherent", redesign(null, estimator="coherent"))):
            count = events_for_gains(requirements_of(design), accuracy)["all"]
            rows.append({"network": design.case.network.name, "estimator": name, **columns("events", count)})
            found += [CheckValue("events_for_accuracy", design.case.network.name, *count)] if design is null else []
    label = "Events, null stream / coherent"
    panels = [
        dots_of("sources_known", label, title="Only the null stream knows the sources", log=True),
        dots_of("like_for_like", label, title="Neither knows the sources", log=True),
        Dots(
            table="accuracy",
            case="network",
            series="estimator",
            value="events",
            error="events_error",
            check="events_for_accuracy",
            label=f"Events for every gain to {100 * accuracy:g}%",
            log=True,
        ),
    ]
    return Findings(found, panels, {"accuracy": pd.DataFrame(rows)})
