"""Absolute calibration: the error that remains after self-calibration, and the bias that it gives to standard sirens.

Each realisation draws its true errors from the study's prior. They include a part that all detectors share, which
no null stream sees, so what remains of it is set by the prior and the anchors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array, Covariance, as_real
from selfcal_sim.base.settings import ONE_OR_MORE, Fraction, Positive
from selfcal_sim.calibration.families import factor_of, polar_of
from selfcal_sim.calibration.priors import Prior, build_prior
from selfcal_sim.claims.definition import (
    IDEAL_TITLE,
    REALISTIC_TITLE,
    CheckValue,
    ClaimSetup,
    Findings,
    Panel,
    curves_of,
    dots_of,
    network_dots,
)
from selfcal_sim.claims.toolkit.designs import designs_of, redesign
from selfcal_sim.claims.toolkit.preconditions import (
    DRAWN_ERRORS,
    ONE_EPOCH,
    ONE_THRESHOLD,
    POOLED,
    SEVERAL_RUNS,
    WITH_ANCHORS,
    needing,
)
from selfcal_sim.claims.toolkit.sampling import columns, rms_of
from selfcal_sim.inference.anchors import DistanceAnchor, distance_anchor
from selfcal_sim.inference.estimator import Anchor, Estimator
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.realisations import share_out
from selfcal_sim.studies.settings import Study

_AT_ONCE = 100  # realisations
_SIREN_SAMPLE = 500
_AnchoredStudy = Annotated[Study, DRAWN_ERRORS, WITH_ANCHORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]


@dataclass(frozen=True, eq=False)
class Corrected:
    """True and estimated parameters (R, P) in full scales.

    `covariance` is the estimates' covariance, averaged over the realisations. `data_covariance` is the first one's
    without the prior, and says what cannot be observed.
    """

    estimator: Estimator
    truth: Array
    estimate: Array
    covariance: Covariance
    data_covariance: Covariance

    def before(self, frequencies: Array) -> Array:
        """Return the true errors in polar form (R, D, K)."""
        return self.estimator.polar(self.truth, frequencies)

    def after(self, frequencies: Array) -> Array:
        """Return the errors (R, D, K) of the data once they are divided by the estimate."""
        applied = self.estimator.polar(self.estimate, frequencies)
        return polar_of(factor_of(self.before(frequencies)) / factor_of(applied))


def correlated_prior(case: Case, correlation: float) -> Prior:
    """Return the study's prior, with a correlation between the same parameter of any two detectors."""
    problem = case.problem
    prior = build_prior(case.study.prior, problem.detectors, problem.family, case.band)
    if prior is None:
        raise ValueError("the true errors are drawn from the study's `prior`, and it has none")
    (detectors, parameters), root = problem.shape, np.linalg.cholesky(prior.covariance)
    between = np.kron(correlation + (1 - correlation) * np.eye(detectors), np.eye(parameters))
    return Prior(prior.mean, root @ between @ root.T)


def _summed_events(design: Design, coefficients: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw b (R, n) and G (R, n, n) of the design's largest count, for true template coefficients (R, n)."""
    pool = design.pool.summaries.fisher
    uses = share_out(np.full(len(coefficients), design.counts[-1]), len(pool), rng)
    fishers = np.tensordot(uses.astype(float), pool, 1)
    noise = semidefinite_roots(fishers) @ rng.standard_normal((*coefficients.shape, 1))
    return (fishers @ coefficients[..., None] + noise)[..., 0], fishers


def correct(design: Design, correlation: float = 0.0, *, anchored: bool = True) -> Corrected:
    """Draw errors and estimate them in each realisation. With and without the anchors, the events are the same."""
    case, problem = design.case, design.case.problem
    prior, frequencies = correlated_prior(case, correlation), case.model.grid.frequencies
    # An anchor that reads nothing makes the estimator state absolute errors, with the prior for their common part.
    silent = Anchor(np.array([problem.pivot]), np.zeros((problem.shape[0], 1), complex), 1.0)
    anchors = (design.anchors if anchored else []) or [silent]
    estimator, root, parts = design.estimator(prior, anchors), np.linalg.cholesky(prior.covariance), []
    for start in range(0, case.study.realisations, _AT_ONCE):
        rng, count = case.stream("remaining", start), min(_AT_ONCE, case.study.realisations - start)
        truth = (prior.mean + rng.standard_normal((count, len(root))) @ root.T) / problem.scales
        visible = problem.visible(factor_of(estimator.polar(truth, frequencies)), frequencies)
        score, fishers = _summed_events(design, estimator.coefficients(visible), rng)
        readings = [rng.normal(each.reading(estimator.polar(truth, each.frequencies)), each.sigma) for each in anchors]
        estimate = estimator.solve(score, fishers, np.column_stack(readings))
        if not start:
            data_covariance = Covariance(*(part[0] for part in estimate.data_covariance))
        # Where the iteration did not settle, the data go uncorrected.
        parts.append((truth, np.nan_to_num(estimate.values), estimate.covariance.matrix.sum(axis=0)[None]))
    truths, estimates, sums = (np.concatenate(part) for part in zip(*parts, strict=True))
    covariance = sums.sum(axis=0) / len(truths)
    return Corrected(estimator, truths, estimates, Covariance(covariance, np.zeros_like(covariance)), data_covariance)


def hubble_response(design: Design, scatter: float) -> Anchor:
    """Return the change of ln H0 as a `reading` of errors, if the design's events are sirens of known redshift.

    H0 is inverse to the distances. Each counts by its own variance plus a fractional `scatter` squared.
    """
    # Drawn events are in random order already.
    sirens = design.pool.thinned(_SIREN_SAMPLE) if design.case.catalogue else design.pool.sample[:_SIREN_SAMPLE]
    settings = DistanceAnchor(events=len(sirens), sigma=scatter)
    return distance_anchor(design.case.coarse_model, sirens.sources, sirens.on, settings)


_ANCHOR_TITLES = "Flat errors, null streams", "Curved errors, null streams", "Curved errors, coherent estimator"
_NULL = needing(lambda study: study.estimator == "null_stream", "`estimator: null_stream`; it tries the other itself")


def _remaining_gains(design: Design, correlation: float, frequencies: Array) -> Iterator[dict[str, object]]:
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


class OneAnchor(ClaimSetup):
    """The absolute gain across the band, from self-calibration and one hardware measurement.

    It takes two anchored studies, the `correlation` of errors between detectors, and the `frequencies` in Hz to judge.
    """

    CHECKS = ("flat", "curved", "coherent")
    flat: Annotated[_AnchoredStudy, _NULL]
    curved: Annotated[_AnchoredStudy, _NULL]
    correlation: Annotated[Fraction, Field(ge=0, le=0.999)] = 0.0
    frequencies: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.SWEEP_POINTS), ONE_OR_MORE]

    @model_validator(mode="after")
    def _within_band(self) -> Self:
        for case in (*cases_of(self.flat), *cases_of(self.curved)):
            low, high = case.band
            if min(self.frequencies) < low or max(self.frequencies) > high:
                raise ValueError(f"`frequencies` must lie in the band of {case.network.name}, {low:g} to {high:g} Hz")
        return self

    def _designs(self) -> Iterator[tuple[str, Design]]:
        yield from (("flat", design) for design in designs_of(self.flat))
        for design in designs_of(self.curved):
            yield "curved", design
            yield "coherent", redesign(design, estimator="coherent", sources="marginalised")

    def measure(self) -> Findings:
        """Measure what remains of the gain errors, and judge it where the analysis expects most."""
        found, tables = [], []
        for check, design in self._designs():
            table = pd.DataFrame(_remaining_gains(design, self.correlation, np.unique(self.frequencies))).assign(
                check=check
            )
            worst = table.iloc[table.stated.argmax()]
            found.append(CheckValue(check, worst.network, worst.rms, worst.rms_error))
            tables.append(table)
        panels: list[Panel] = [
            curves_of(
                "gains",
                ("frequency", "Frequency (Hz)"),
                ("rms", "rms error of the absolute gain (%)"),
                where={"check": check},
                title=title,
                expected="stated",
                log="x",
                check=check,
            )
            for check, title in zip(self.CHECKS, _ANCHOR_TITLES, strict=True)
        ]
        panels.append(dots_of("curved", "rms error at the worst frequency (%)", title=_ANCHOR_TITLES[1]))
        return Findings(found, panels, {"gains": pd.concat(tables)})


UNCORRECTED, ALONE, ANCHORED = "uncorrected", "self-calibrated", "self-calibrated and anchored"
_JUDGED = {("ideal", ANCHORED): "ideal", ("realistic", ANCHORED): "realistic", ("realistic", ALONE): "no_anchor"}


def _hubble_biases(design: Design, correlation: float, scatter: float) -> Iterator[dict[str, object]]:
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


class Hubble(ClaimSetup):
    """The bias of the Hubble constant from the calibration error that remains.

    It takes two anchored studies, the `correlation` of the realistic errors, and each siren's `scatter` in distance.
    """

    CHECKS = ("ideal", "realistic", "no_anchor")
    ideal: _AnchoredStudy
    realistic: _AnchoredStudy
    correlation: Annotated[Fraction, Field(ge=0, le=0.999)] = 0.0
    scatter: Annotated[Fraction, Field(ge=0, lt=1)] = 0.05

    def measure(self) -> Findings:
        """Measure the bias before self-calibration, after it, and after it with the anchors."""
        studies = ("ideal", self.ideal, 0.0), ("realistic", self.realistic, self.correlation)
        table = pd.DataFrame(
            {"assumptions": name, **row}
            for name, study, correlation in studies
            for design in designs_of(study)
            for row in _hubble_biases(design, correlation, self.scatter)
        )
        found = [
            CheckValue(check, row["network"], row["bias"], row["bias_error"])
            for row in table.to_dict("records")
            if (check := _JUDGED.get((row["assumptions"], row["treatment"])))
        ]
        panels = [
            network_dots(
                "bias",
                "bias",
                "rms bias of the Hubble constant (%)",
                where={"assumptions": name},
                title=title,
                series="treatment",
                check=name,
            )
            for name, title in (("ideal", IDEAL_TITLE), ("realistic", REALISTIC_TITLE))
        ]
        return Findings(found, panels, {"bias": table})
