"""How well a detector's clock error is recovered."""

from typing import Annotated

import numpy as np
import pandas as pd

from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings
from selfcal_sim.claims.toolkit.designs import both_treatments, error_powers, faulty_detectors, outcomes_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, needing
from selfcal_sim.claims.toolkit.sampling import mean_of
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.recovery import recovery_tables
from selfcal_sim.studies.settings import Study

CHECKS = ("known", "unbiased", "marginalised")


def _fits_a_faulty_clock(study: Study) -> bool:
    fitted = study.model.family == "flat" and "delay_us" in study.model.parameters and study.realisations > 1
    others = [set(faulty_detectors(case)) - {case.network.names[case.problem.reference]} for case in cases_of(study)]
    return fitted and all(others)


_A_CLOCK = needing(
    _fits_a_faulty_clock, "a flat model with `delay_us`, and an error in a detector that is no reference"
)


class Setup(ClaimSetup):
    """A study with a delay. The checks apply at its largest event count."""

    study: Annotated[Study, _A_CLOCK, ONE_THRESHOLD, POOLED]


def _recovery(design: Design) -> pd.DataFrame:
    table = recovery_tables(design, outcomes_of(design))[0]
    table = table[(table.parameter == "delay_us") & table.detector.isin(faulty_detectors(design.case))]
    pool_error = mean_of(error_powers(design) / error_powers(design).mean()).error / 2
    table = table.assign(
        case=design.case.network.name + ", " + table.detector,
        scatter_error=table.scatter * np.hypot((2 * table.realisations - 2) ** -0.5, pool_error),
    )
    return table[["case", "events", "truth", "mean", "bias", "bias_error", "scatter", "scatter_error", "sigma"]]


def measure(setup: Setup) -> Findings:
    """Estimate the delay in noisy realisations."""
    table = pd.concat([_recovery(design).assign(sources=sources) for sources, design in both_treatments(setup.study)])
    found = []
    for row in table[table.events == table.groupby("case").events.transform("max")].itertuples():
        found.append(CheckValue(row.sources, row.case, row.scatter, row.scatter_error))
        if row.sources == "known":
            found.append(CheckValue("unbiased", row.case, row.bias, row.bias_error))
    panels = [
        Curves(
            table="recovery",
            where={"sources": sources},
            title=f"Sources {sources}",
            check=sources,
            x="events",
            y="scatter",
            error="scatter_error",
            expected="sigma",
            series="case",
            x_label="Events",
            y_label="Scatter of the delay (µs)",
            log="xy",
        )
        for sources in ("known", "marginalised")
    ]
    return Findings(found, panels, {"recovery": table})
