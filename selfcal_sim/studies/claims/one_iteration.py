"""The share of an error that is left after each round of correcting the data and fitting the sources again."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.simulation.engine import Observed
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.engines import engine_for
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.trials.claim import ClaimSetup
from selfcal_sim.studies.trials.designs import designs_of, redesign
from selfcal_sim.studies.trials.findings import Findings, Measurement
from selfcal_sim.studies.trials.kinds import AT_ONE_SNR, FITTED, ONE_THRESHOLD, WITH_ERRORS, needing
from selfcal_sim.studies.trials.observing import observe, summaries_of
from selfcal_sim.studies.trials.plots import Curves
from selfcal_sim.studies.trials.sampling import columns, mean_of
from selfcal_sim.studies.truth import true_values

CHECKS = ("plug_in", "realistic")
_REPEATED = needing(
    lambda study: study.realisations > 1 and not study.sweep.days, "`sweep.events`, and two or more `realisations`"
)


class Setup(ClaimSetup):
    """Studies by name for each check, and the number of `recalibrations` that are followed."""

    plug_in: Annotated[dict[str, Study], FITTED, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, _REPEATED]
    realistic: Annotated[dict[str, Study], FITTED, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, _REPEATED]
    recalibrations: Annotated[Count, Field(le=10)]


def _estimates(design: Design, batches: Sequence[Observed], recalibrations: int) -> Array:
    """Return the parameters (recalibrations + 1, P) in full scales: the first estimate, then each later one."""
    estimator = design.frames["gauged"].estimator
    applied, estimates = np.zeros((1, len(estimator.directions))), []

    def correction(frequencies: Array) -> Array:
        return factor_of(estimator.polar(applied[0], frequencies))

    for number in range(recalibrations + 1):
        outputs, gram = summaries_of(batches, correction if number else None).likelihood()
        estimate = estimator.solve(outputs[None], gram[None], applied=applied)
        applied = estimate.faded
        estimates.append(estimate.values[0])
    return np.array(estimates)


def _shares_left(design: Design, recalibrations: int) -> Array:
    """Return the share (R, recalibrations + 1) of the error that the estimates miss, in the events' own metric.

    The same sources and noise are analysed with and without the error, so that noise and bias drop out.
    """
    case, problem = design.case, design.case.problem
    truth = np.nan_to_num(true_values(design, "gauged")[: len(problem.scales)]) / problem.scales
    along = truth @ problem.to_templates().T @ design.pool.gram[:-1, :-1] @ problem.to_templates()
    twins = [(twin, engine_for(twin)) for twin in (design, redesign(design, errors={}))]
    shares = []
    for number in range(case.study.realisations):
        pool, count = design.pool.sample, int(design.counts[-1])
        events = pool[np.arange(number * count, (number + 1) * count) % len(pool)]
        faulty, perfect = (
            _estimates(twin, observe(engine, events, case.stream("iteration", number)), recalibrations)
            for twin, engine in twins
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
                found.append(Measurement(check, label, *left[1]))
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
