"""The absolute gain across the band, from self-calibration and one hardware measurement."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import ONE_OR_MORE, Fraction, Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import designs_of, redesign
from selfcal_sim.claims.toolkit.kinds import (
    DRAWN_ERRORS,
    ONE_EPOCH,
    ONE_THRESHOLD,
    POOLED,
    SEVERAL_RUNS,
    WITH_ANCHORS,
    needing,
)
from selfcal_sim.claims.toolkit.remaining_errors import correct
from selfcal_sim.claims.toolkit.sampling import columns, rms_of
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("flat", "curved", "coherent")
_TITLES = "Flat errors, null streams", "Curved errors, null streams", "Curved errors, coherent estimator"
_NULL = needing(lambda study: study.estimator == "null_stream", "`estimator: null_stream`; it tries the other itself")


class Setup(ClaimSetup):
    """Two anchored studies, the `correlation` of errors between detectors, and the `frequencies` in Hz to judge."""

    flat: Annotated[Study, DRAWN_ERRORS, WITH_ANCHORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, _NULL]
    curved: Annotated[Study, DRAWN_ERRORS, WITH_ANCHORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, _NULL]
    correlation: Annotated[Fraction, Field(ge=0, le=0.999)] = 0.0
    frequencies: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.SWEEP_POINTS), ONE_OR_MORE]

    @model_validator(mode="after")
    def _within_band(self) -> Self:
        for case in (*cases_of(self.flat), *cases_of(self.curved)):
            low, high = case.band
            if min(self.frequencies) < low or max(self.frequencies) > high:
                raise ValueError(f"`frequencies` must lie in the band of {case.network.name}, {low:g} to {high:g} Hz")
        return self


def _rows(design: Design, correlation: float, frequencies: Array) -> Iterator[dict[str, object]]:
    """Yield, at each frequency, the remaining gain error in percent of the detector whose stated error is largest."""
    corrected, problem = correct(design, correlation), design.case.problem
    gradients = np.kron(np.eye(problem.shape[0]), problem.templates(frequencies).basis.real.T)
    stated, from_data = (
        100 * covariance.sigma(gradients).reshape(-1, len(frequencies))
        for covariance in (corrected.covariance, corrected.data_covariance)
    )
    remaining = 100 * corrected.after(frequencies).real
    for at, worst in enumerate(stated.argmax(axis=0)):
        yield {
            "network": design.case.network.name,
            "frequency": frequencies[at],
            "detector": problem.detectors[worst],
            **columns("rms", rms_of(remaining[:, worst, at])),
            "stated": stated[worst, at],
            "without_prior": from_data[worst, at],
        }


def _designs(setup: Setup) -> Iterator[tuple[str, Design]]:
    yield from (("flat", design) for design in designs_of(setup.flat))
    for design in designs_of(setup.curved):
        yield "curved", design
        yield "coherent", redesign(design, estimator="coherent", sources="marginalised")


def measure(setup: Setup) -> Findings:
    """Measure what remains of the gain errors, and judge it where the analysis expects most."""
    found, tables = [], []
    for check, design in _designs(setup):
        table = pd.DataFrame(_rows(design, setup.correlation, np.unique(setup.frequencies))).assign(check=check)
        worst = table.iloc[table.stated.argmax()]
        found.append(CheckValue(check, worst.network, worst.rms, worst.rms_error))
        tables.append(table)
    panels: list[Panel] = [
        Curves(
            table="gains",
            where={"check": check},
            title=title,
            x="frequency",
            y="rms",
            error="rms_error",
            expected="stated",
            series="network",
            x_label="Frequency (Hz)",
            y_label="rms error of the absolute gain (%)",
            log="x",
            check=check,
        )
        for check, title in zip(CHECKS, _TITLES, strict=True)
    ]
    panels.append(dots_of("curved", "rms error at the worst frequency (%)", title=_TITLES[1]))
    return Findings(found, panels, {"gains": pd.concat(tables)})
