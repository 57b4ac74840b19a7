"""The bias of the Hubble constant from the calibration error that remains."""

from collections.abc import Iterator
from typing import Annotated

import pandas as pd
from pydantic import Field

from selfcal_sim.base.arrays import as_real
from selfcal_sim.base.settings import Fraction
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Dots, Findings
from selfcal_sim.claims.toolkit.designs import designs_of
from selfcal_sim.claims.toolkit.kinds import DRAWN_ERRORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, WITH_ANCHORS
from selfcal_sim.claims.toolkit.remaining_errors import correct, correlated_prior, hubble_response
from selfcal_sim.claims.toolkit.sampling import columns, rms_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("ideal", "realistic", "no_anchor")
UNCORRECTED, ALONE, ANCHORED = "uncorrected", "self-calibrated", "self-calibrated and anchored"
_JUDGED = {("ideal", ANCHORED): "ideal", ("realistic", ANCHORED): "realistic", ("realistic", ALONE): "no_anchor"}


class Setup(ClaimSetup):
    """Two anchored studies, the `correlation` of the realistic errors, and each siren's `scatter` in distance."""

    ideal: Annotated[Study, DRAWN_ERRORS, WITH_ANCHORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    realistic: Annotated[Study, DRAWN_ERRORS, WITH_ANCHORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    correlation: Annotated[Fraction, Field(ge=0, le=0.999)] = 0.0
    scatter: Annotated[Fraction, Field(ge=0, lt=1)] = 0.05


def _rows(design: Design, correlation: float, scatter: float) -> Iterator[dict[str, object]]:
    """Yield the rms bias of H0 in percent, and what the covariance of the errors predicts."""
    response, problem = hubble_response(design, scatter), design.case.problem
    at = response.frequencies
    gradient = (as_real(response.weights) @ as_real(problem.templates(at).basis).T).ravel()
    alone, anchored = (correct(design, correlation, anchored=flag) for flag in (False, True))
    prior = correlated_prior(design.case, correlation).covariance / problem.scales / problem.scales[:, None]
    for treatment, errors, covariance in (
        (UNCORRECTED, alone.before(at), prior),
        (ALONE, alone.after(at), alone.covariance.matrix),
        (ANCHORED, anchored.after(at), anchored.covariance.matrix),
    ):
        yield {
            "network": design.case.network.name,
            "events": design.counts[-1],
            "treatment": treatment,
            **columns("bias", rms_of(100 * response.reading(errors))),
            "predicted": 100 * (gradient @ covariance @ gradient) ** 0.5,
        }


def measure(setup: Setup) -> Findings:
    """Measure the bias before self-calibration, after it, and after it with the anchors."""
    trials = ("ideal", setup.ideal, 0.0), ("realistic", setup.realistic, setup.correlation)
    table = pd.DataFrame(
        {"assumptions": name, **row}
        for name, study, correlation in trials
        for design in designs_of(study)
        for row in _rows(design, correlation, setup.scatter)
    )
    found = [
        CheckValue(check, row["network"], row["bias"], row["bias_error"])
        for row in table.to_dict("records")
        if (check := _JUDGED.get((row["assumptions"], row["treatment"])))
    ]
    panels = [
        Dots(
            table="bias",
            where={"assumptions": name},
            title=title,
            case="network",
            series="treatment",
            value="bias",
            error="bias_error",
            label="rms bias of the Hubble constant (%)",
            check=name,
        )
        for name, title in (("ideal", "Paper's assumptions"), ("realistic", "Realistic assumptions"))
    ]
    return Findings(found, panels, {"bias": table})
