"""The events of one SNR that show a gain error at a given significance."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd

from selfcal_sim.claims.definition import ClaimSetup, Curves, Findings, Panel
from selfcal_sim.claims.toolkit.designs import GAINS_ONLY, designs_of, error_powers, statistics_of
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.claims.toolkit.residuals import pattern_measurements, pattern_panels, pattern_table
from selfcal_sim.claims.toolkit.sampling import columns, mean_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.forecast import typical_error
from selfcal_sim.studies.settings import Study

CHECKS = ("known", "marginalised")


class Setup(ClaimSetup):
    """A study with a gain error, whose first target is the significance."""

    study: Annotated[Study, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]


def _curves(design: Design) -> Iterator[dict[str, Any]]:
    """Yield the optimal statistic of noisy realisations, with what the pool predicts and what the paper does."""
    case, power_each = design.case, error_powers(design).mean()
    paper = typical_error(case) * design.pool.sample.network_snr.mean()
    for count, values in zip(design.counts, statistics_of(design).optimal.T, strict=True):
        lines = {"expected": np.sqrt(count * power_each), "paper": paper * np.sqrt(count)}
        yield {"network": case.network.name, "events": count, **columns("mean", mean_of(values)), **lines}


def measure(setup: Setup) -> Findings:
    """Count the events from the pool's information, and follow the statistic in noisy realisations."""
    study, sigmas = setup.study, setup.study.targets.significance[0]
    table = pattern_table(study, sigmas)
    curves = pd.DataFrame([row for design in designs_of(study, model=GAINS_ONLY) for row in _curves(design)])
    estimate = sigmas**2 * curves.events.iloc[0] / curves.paper.iloc[0] ** 2
    panels: list[Panel] = [
        *pattern_panels("events", f"Events for {sigmas:g} sigma", {"the paper's estimate": estimate}),
        Curves(
            table="significance",
            x="events",
            y="mean",
            error="mean_error",
            expected="expected",
            series="network",
            x_label="Events",
            y_label="Mean statistic",
            log="xy",
            title="As injected, sources known",
            marks={f"{sigmas:g} sigma": sigmas},
        ),
    ]
    return Findings(list(pattern_measurements(table, "events")), panels, {"patterns": table, "significance": curves})
