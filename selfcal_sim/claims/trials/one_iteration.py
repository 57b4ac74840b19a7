"""The share of an error that is left after each round of correcting the data and fitting the sources again."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings
from selfcal_sim.claims.toolkit.designs import designs_of, observe, redesign
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, FITTED, ONE_THRESHOLD, WITH_ERRORS, needing
from selfcal_sim.claims.toolkit.sampling import columns, mean_of
from selfcal_sim.inference.calibrate import calibrate
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.engines import engine_for
from selfcal_sim.studies.recovery import true_values
from selfcal_sim.studies.settings import Study

CHECKS = ("plug_in", "realistic")
_REPEATED = needing(
    lambda study: study.realisations > 1 and not study.sweep.days, "`sweep.events`, and two or more `realisations`"
)


class Setup(ClaimSetup):
    """Studies by name for each check, and the number of `recalibrations` that are followed."""

    plug_in: Annotated[dict[str, Study], FITTED, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, _REPEATED]
    realistic: Annotated[dict[str, Study], FITTED, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, _REPEATED]
    recalibrations: Annotated[Count, Field(le=10)]


def _shares_left(design: Design, recalibrations: int) -> Array:
    """Return the share (R, recalibrations + 1) of the error that the estimates miss, in the events' own metric.

    The same sources and noise are analysed with and without the error, so that noise and bias drop out.
    """
    case, problem = design.case, design.case.problem
    truth = np.nan_to_num(true_values(design, "gauged")[: len(problem.scales)]) / problem.scales
    along = truth @ problem.to_templates().T @ design.pool.transfer.fisher @ problem.to_templates()
    engines = [engine_for(twin) for twin in (design, redesign(design, errors={}))]
    shares = []
    for number in range(case.study.realisations):
        pool, count = design.pool.sample, int(design.counts[-1])
        events = pool[np.arange(number * count, (number + 1) * count) % len(pool)]
        faulty, perfect = (
            calibrate(batches, problem, design.prior, most_passes=recalibrations + 1, remainder=0).estimates
            for batches in (observe(engine, events, case.stream("iteration", number)) for engine in engines)
        )
        shares.append(1 - (faulty - perfect) @ along / (truth @ along))
    return np.array(shares)


def measure(setup: Setup) -> Findings:
    """Follow the iteration. The checks apply to the estimate that follows the first recalibration."""
    found, rows = [], []
    for check in CHECKS:
        for name, study in getattr(setup, check).items():
            for design in designs_of(study):
                label = f"{design.case.network.name}, {name}"
                left = [mean_of(shares).times(100) for shares in _shares_left(design, setup.recalibrations).T]
                found.append(CheckValue(check, label, *left[1]))
                rows += [
                    {"check": check, "case": label, "recalibrations": at, **columns("left", share)}
                    for at, share in enumerate(left)
                ]
    panels = [
        Curves(
            table="passes",
            where={"check": check},
            check=check,
            title=title,
            x="recalibrations",
            y="left",
            error="left_error",
            series="case",
            x_label="Recalibrations before the estimate",
            y_label="Share of the error that is missed (%)",
        )
        for check, title in zip(CHECKS, ("Best fit plugged in", "Averaged over the posterior"), strict=True)
    ]
    return Findings(found, panels, {"passes": pd.DataFrame(rows)})
