"""The further events that a search over a whole family needs, against one template that is known to be right."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from selfcal_sim.base.arrays import Array
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings
from selfcal_sim.claims.toolkit.designs import designs_of, events_to_see, requirements_of, statistics_of
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.claims.toolkit.sampling import Value, columns
from selfcal_sim.inference.thresholds import continuous_threshold
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("few_parameters", "many_parameters")
_LADDER = np.array([0.7, 1.0, 1.5, 2.2, 3.3])  # event counts, in units of what the true template needs
_RESAMPLINGS = 100


class Setup(ClaimSetup):
    """Studies by the name of their family."""

    few_parameters: Annotated[dict[str, Study], WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]
    many_parameters: Annotated[dict[str, Study], WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]


def _crossing(counts: Array, statistics: Array, threshold: float) -> float:
    """Return where the median of statistics (R, S) meets a threshold. Its square is linear in the count."""
    slope, offset = np.polyfit(counts, np.median(statistics, axis=0) ** 2, 1, w=counts**-0.5)
    return float((threshold**2 - offset) / slope)


def _simulate(design: Design) -> dict[str, Any]:
    """Run realisations with no bank: the maximum over every direction is the limit of a very large one."""
    study, requirements = design.case.study, requirements_of(design)
    sigmas, dimensions = study.targets.significance[0], design.bank.dimensions
    one, whole = (events_to_see(requirements, sigmas, statistic) for statistic in ("optimal", "bank"))
    sweep = study.sweep.model_copy(update={"events": tuple(np.ceil(_LADDER * one.value).astype(int)), "days": None})
    swept = Design(design.case.with_settings(sweep=sweep), design.pool)
    found, threshold = statistics_of(swept), continuous_threshold(dimensions, ndtr(-sigmas))

    def ratio(rows: Array) -> float:
        searched = _crossing(swept.counts, found.continuous[rows], threshold)
        return searched / _crossing(swept.counts, found.optimal[rows], sigmas)

    everyone = np.arange(study.realisations)
    resampled = design.case.stream("resampling").choice(everyone, (_RESAMPLINGS, len(everyone)))
    measured = Value(ratio(everyone), float(np.std([ratio(rows) for rows in resampled])))
    row = {"dimensions": dimensions, "templates": design.bank.needed, "threshold": threshold}
    return row | columns("ratio", measured) | {"expected": whole.value / one.value}


def measure(setup: Setup) -> Findings:
    """Compare the counts at which half of all runs pass, at one false-alarm probability."""
    rows = [
        {"check": check, "network": design.case.network.name, "family": family, **_simulate(design)}
        for check in CHECKS
        for family, study in getattr(setup, check).items()
        for design in designs_of(study, bank=study.bank.model_copy(update={"max_templates": 1}))
    ]
    found = [
        CheckValue(row["check"], f"{row['network']}, {row['family']}", row["ratio"], row["ratio_error"]) for row in rows
    ]
    panel = Curves(
        table="banks",
        x="dimensions",
        y="ratio",
        error="ratio_error",
        expected="expected",
        series="network",
        x_label="Observable parameters",
        y_label="Events for the family / for the true template",
        log="x",
        check="many_parameters",
    )
    return Findings(found, [panel], {"banks": pd.DataFrame(rows)})
