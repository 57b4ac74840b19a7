"""The error that remains after self-calibration, and the bias that it gives to the Hubble constant: hubble.csv.

Distances depend on the absolute gain. No null stream sees the part of an error that all detectors share, so what
remains of that is set by the reference, or by the prior and the anchors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from selfcal_sim.base.arrays import Array, Covariance, as_real
from selfcal_sim.calibration.families import DEGREE, factor_of, polar_of
from selfcal_sim.calibration.priors import Prior, build_prior
from selfcal_sim.inference.anchors import distance_response
from selfcal_sim.inference.estimator import Anchor, Estimator
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.realisations import Outcomes, share_out, values_in
from selfcal_sim.studies.recovery import error_of_mean

UNCORRECTED, ALONE, ANCHORED = "uncorrected", "self-calibrated", "self-calibrated and anchored"
HUBBLE_COLUMNS = ["events", "treatment", "bias", "bias_error", "rms", "rms_error", "predicted_rms"]
_TREATMENT_OF = {"gauged": ALONE, "anchored": ANCHORED}
_AT_ONCE = 100  # realisations
_SIREN_SAMPLE = {"prior": 500, "injected": 2000}  # sirens differ most in what they make of one detector's error
_Remaining = tuple[int, str, Array, float]  # count, treatment, each run's errors (R, D, K), predicted rms bias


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


def _summed_events(design: Design, events: int, coefficients: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw b (R, n) and G (R, n, n) of so many `events`, for true template coefficients (R, n)."""
    pool = design.pool.summaries.fisher
    uses = share_out(np.full(len(coefficients), events), len(pool), rng)
    fishers = np.tensordot(uses.astype(float), pool, 1)
    noise = semidefinite_roots(fishers) @ rng.standard_normal((*coefficients.shape, 1))
    return (fishers @ coefficients[..., None] + noise)[..., 0], fishers


def correct(design: Design, correlation: float = 0.0, *, anchored: bool = True, events: int = 0) -> Corrected:
    """Draw errors from the prior in each realisation, and estimate them from `events`, by default the largest count.

    With and without the anchors, the events are the same.
    """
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
        score, fishers = _summed_events(design, events or design.counts[-1], estimator.coefficients(visible), rng)
        readings = [rng.normal(each.reading(estimator.polar(truth, each.frequencies)), each.sigma) for each in anchors]
        estimate = estimator.solve(score, fishers, np.column_stack(readings))
        if not start:
            data_covariance = Covariance(*(part[0] for part in estimate.data_covariance))
        # Where the iteration did not settle, the data go uncorrected.
        parts.append((truth, np.nan_to_num(estimate.values), estimate.covariance.matrix.sum(axis=0)[None]))
    truths, estimates, sums = (np.concatenate(part) for part in zip(*parts, strict=True))
    covariance = sums.sum(axis=0) / len(truths)
    return Corrected(estimator, truths, estimates, Covariance(covariance, np.zeros_like(covariance)), data_covariance)


class Sirens(NamedTuple):
    """How errors at `frequencies` (K,) in Hz change the ln H0 of `each` siren (E, D, K), and their `shares` (E,)."""

    frequencies: Array
    each: Array
    shares: Array

    @property
    def response(self) -> Anchor:
        """The change of ln H0 from them all, as a `reading` of errors."""
        return Anchor(self.frequencies, np.tensordot(self.shares, self.each, 1), 0.0)

    def sampling_error(self, polar: Array) -> float:
        """Return the standard error that the finite number of sirens gives to the reading of errors (D, K)."""
        readings = as_real(self.each, 2) @ as_real(polar, 2)
        return float(np.linalg.norm(self.shares * (readings - self.shares @ readings)))


def sirens_of(design: Design, scatter: float, most: int = _SIREN_SAMPLE["prior"]) -> Sirens:
    """Take some of the design's events as sirens of known redshift.

    H0 is inverse to the distances. Each counts by its own variance plus a fractional `scatter` squared.
    """
    # Drawn events are in random order already.
    events = design.pool.thinned(most) if design.case.catalogue else design.pool.sample[:most]
    model = design.case.coarse_model
    each, variances = distance_response(model, events.sources, events.on)
    weights = 1 / (variances + scatter**2)
    return Sirens(model.grid.frequencies, each, weights / weights.sum())


def _of_drawn_errors(design: Design, response: Anchor, correlation: float) -> Iterator[_Remaining]:
    problem, at = design.case.problem, response.frequencies
    gradient = (as_real(response.weights) @ as_real(problem.templates(at).basis).T).ravel()
    prior = correlated_prior(design.case, correlation).covariance / problem.scales / problem.scales[:, None]
    for count in design.counts:
        for frame in design.frames:
            found = correct(design, correlation, anchored=frame == "anchored", events=count)
            if frame == "gauged":
                yield count, UNCORRECTED, found.before(at), np.sqrt(gradient @ prior @ gradient)
            yield count, _TREATMENT_OF[frame], found.after(at), np.sqrt(gradient @ found.covariance.matrix @ gradient)


def _of_injected_errors(design: Design, at: Array, outcomes: Outcomes) -> Iterator[_Remaining]:
    """Take each run's estimated curves off the true ones. An estimate that did not settle corrects nothing."""
    truth = polar_of(design.case.scene.errors.factors(at))
    for step, count in enumerate(design.counts):
        yield count, UNCORRECTED, np.array([truth] * 4), np.nan  # all runs, and all pairs of them, are alike
        for frame, quantities in design.frames.items():
            values = np.nan_to_num(values_in(outcomes, frame).values[:, step, ~quantities.is_parameter])
            gain, phase = np.moveaxis(values.reshape(len(values), len(truth), 2, -1), 2, 0)
            curves = CubicSpline(np.log(quantities.frequencies), gain + 1j * DEGREE * phase, axis=-1)
            yield count, _TREATMENT_OF[frame], truth - curves(np.log(at)), np.nan


def hubble_table(design: Design, outcomes: Outcomes) -> pd.DataFrame:
    """Return the rows of hubble.csv. Errors that are drawn from the prior need no `outcomes`."""
    study, rows = design.case.study, []
    if not (settings := study.hubble):
        return pd.DataFrame(columns=HUBBLE_COLUMNS)
    sirens, is_drawn = sirens_of(design, settings.scatter, _SIREN_SAMPLE[settings.errors]), settings.errors == "prior"
    for count, treatment, curves, predicted in (
        _of_drawn_errors(design, sirens.response, settings.correlation)
        if is_drawn
        else _of_injected_errors(design, sirens.frequencies, outcomes)
    ):
        biases = sirens.response.reading(curves)
        rms = np.sqrt(np.mean(biases**2))
        scaled = biases / (rms or 1)
        of_runs = error_of_mean(
            np.column_stack([biases, scaled * biases / 2]), paired=study.noise_pairs and not is_drawn
        )
        of_sirens = [sirens.sampling_error(np.mean(weights * curves, axis=0)) for weights in (1, scaled[:, None, None])]
        bias_error, rms_error = np.hypot(of_runs, of_sirens)
        rows.append((count, treatment, biases.mean(), bias_error, rms, rms_error, predicted))
    return pd.DataFrame(rows, columns=HUBBLE_COLUMNS)
