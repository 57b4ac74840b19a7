"""The events, seen by LISA too, that show an error in the absolute gain."""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import GAINS_ONLY, designs_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, SEVERAL_RUNS, WITH_ERRORS, needing
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of
from selfcal_sim.claims.toolkit.standards import Lisa, expected_information, transfer
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("exact", "with_lisa_error")
_MOST_EVENTS = 100_000
_TRANSFER = needing(
    lambda study: (study.estimator, study.sources) == ("coherent", "known") and study.targets.significance,
    "`estimator: coherent`, `sources: known` and a `targets.significance`: no null stream sees a common gain",
)
_COUNTED = needing(
    lambda study: not study.sweep.days and study.sweep.counts[-1] <= _MOST_EVENTS,
    f"a `sweep` of at most {_MOST_EVENTS:,} `events`, not of `days`: the rate of LISA's sources is not modelled",
)


class Setup(ClaimSetup):
    """A study in which LISA's amplitudes are `exact`, and studies by name in which `lisa` measures them."""

    exact: Annotated[Study, WITH_ERRORS, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, _TRANSFER, _COUNTED]
    realistic: Annotated[
        dict[str, Study], Field(min_length=1), WITH_ERRORS, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, _TRANSFER, _COUNTED
    ]
    lisa: Lisa


def _simulate(design: Design, lisa: Lisa | None) -> tuple[Value, pd.DataFrame]:
    """Return the events for the target, from the significance of the largest count, and that of every count."""
    result, information = transfer(design, lisa), mean_of(expected_information(design, lisa))
    significances = [mean_of(column) for column in (result.gains / result.sigmas).T]
    gain = np.mean(np.abs(design.case.scene.factors) - 1)
    table = pd.DataFrame([columns("significance", each) for each in significances]).assign(
        events=design.counts,
        gain=result.gains.mean(axis=0),
        closed_form=gain * np.sqrt(design.counts * information.value),
    )
    last = significances[-1]
    events = design.counts[-1] * (design.case.study.targets.significance[0] / last.value) ** 2
    return Value(events, events * math.hypot(2 * last.error / last.value, information.error / information.value)), table


def measure(setup: Setup) -> Findings:
    """Measure the common gain's significance as events add up."""
    found, tables = [], []
    studies = [("exact", "exact amplitudes", setup.exact, None)]
    for check, name, study, lisa in [
        *studies,
        *(("with_lisa_error", name, study, setup.lisa) for name, study in setup.realistic.items()),
    ]:
        for design in designs_of(study, model=GAINS_ONLY):
            case, (events, table) = f"{design.case.network.name}, {name}", _simulate(design, lisa)
            found.append(CheckValue(check, case, *events))
            tables.append(table.assign(check=check, case=case))
    growth = [
        Curves(
            table="growth",
            where={"check": check},
            title=title,
            x="events",
            y="significance",
            error="significance_error",
            expected="closed_form",
            series="case",
            x_label="Events seen by both",
            y_label="Significance of the common gain",
            log="xy",
            marks={"target": setup.exact.targets.significance[0]},
        )
        for check, title in zip(CHECKS, ("Exact amplitudes", "With LISA's errors"), strict=True)
    ]
    panels: list[Panel] = [*growth, *(dots_of(check, "Events needed") for check in CHECKS)]
    return Findings(found, panels, {"growth": pd.concat(tables)})
