"""The absolute error that remains after self-calibration, and the bias that it gives to standard sirens.

Each realisation draws its true errors from the study's prior. They include a part that all detectors share, which
no null stream sees, so what remains of it is set by the prior and the anchors.
"""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.base.arrays import Array, Covariance
from selfcal_sim.calibration.families import factor_of, polar_of
from selfcal_sim.calibration.priors import Prior, build_prior
from selfcal_sim.inference.anchors import DistanceAnchor, distance_anchor
from selfcal_sim.inference.estimator import Anchor, Estimator
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.realisations import share_out

_AT_ONCE = 100  # realisations
_SIREN_SAMPLE = 500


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
