"""The maximum-likelihood calibration and its covariance, from summed event summaries.

The likelihood is Gaussian in the coefficients of the templates. A family's curve is not exactly a sum of
them, so the coefficients that it would give are worked out from the curve itself, and the parameters are
iterated until the two agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.problem import Problem
from selfcal_sim.analysis.templates import as_real
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.calibration.priors import Prior

RANK_TOLERANCE = 1e-10  # of an eigenvalue, against the largest
# Where a parameter's error passes this share of full scale, its value is mostly noise, and is faded out
# of the terms beyond first order.
_FADE = 0.1
_ITERATIONS = 60
_STEP = 1e-5


class Anchor(NamedTuple):
    """An outside measurement, good to `sigma`: the real inner product of `weights` (D, K) with the errors.

    The errors are in polar form, at `frequencies` (K,) in Hz.
    """

    frequencies: Array
    weights: Array
    sigma: float

    def reading(self, polar: Array) -> Array:
        """Return the noise-free measurement (...,) of curves (..., D, K)."""
        return as_real(polar, 2) @ as_real(self.weights, 2)


class Spread(NamedTuple):
    """A covariance (R, P, P) in full scales, and a projector (R, P, P) onto what is not constrained at all."""

    covariance: Array
    blind: Array

    def sigma(self, gradients: Array) -> Array:
        """Return the standard errors (R, Q) of quantities with gradients (Q, P); infinite where blind."""
        variance, unseen = (np.einsum("rqp,qp->rq", gradients @ matrix, gradients) for matrix in self)
        return np.where(
            unseen > 1e-8 * np.sum(gradients**2, axis=1), np.inf, np.sqrt(np.maximum(variance, 0))
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters `values` (R, P) in full scales, for R data sets; NaN where the iteration did not settle.

    `faded` is the same with poorly measured combinations drawn towards zero: what is safe to correct data
    by. `spread` includes the prior, and `data_spread` does not.
    """

    values: Array
    faded: Array
    spread: Spread
    data_spread: Spread


def invert(precision: Array) -> Spread:
    """Invert symmetric matrices (..., U, U) where they are positive, and say where they are not."""
    values, vectors = np.linalg.eigh(precision)
    seen = values > RANK_TOLERANCE * np.maximum(values[..., -1:], 1e-100)
    weights = np.divide(1, values, out=np.zeros_like(values), where=seen), ~seen
    return Spread(*((vectors * weight[..., None, :]) @ vectors.swapaxes(-1, -2) for weight in weights))


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class Estimator:
    """Estimates a problem's parameters. With anchors they are absolute; without, in the problem's gauge.

    `gram` (n, n) and `transfer` (n, D, K) on `frequencies` (K,) are sums over any typical events. They
    say how a curve outside the templates' span shows up within it.
    """

    def __init__(
        self,
        problem: Problem,
        frequencies: Array,
        gram: Array,
        transfer: Array,
        prior: Prior | None = None,
        anchors: Sequence[Anchor] = (),
    ) -> None:
        self.problem, self.frequencies, self.anchors = problem, frequencies, anchors
        self._projection = invert(gram).covariance @ as_real(transfer, 2)
        free = problem.free_directions()
        self.directions, self._to_gauge = (free, free.T) if anchors else problem.gauge()
        anchored = [self._anchor_gradient(anchor) for anchor in anchors]
        self._design = np.vstack([problem.to_templates(), *anchored])
        self._prior = prior and self._prior_terms(prior)

    def _anchor_gradient(self, anchor: Anchor) -> Array:
        return (as_real(anchor.weights) @ as_real(self.problem.templates(anchor.frequencies).basis).T).ravel()

    def _prior_terms(self, prior: Prior) -> tuple[Array, Array]:
        to_gauge = self._to_gauge / self.problem.scales
        precision = np.linalg.inv(to_gauge @ prior.covariance @ to_gauge.T)
        return precision, precision @ to_gauge @ prior.mean

    def polar(self, values: Array, frequencies: Array) -> Array:
        """Return the curves (..., D, K) of parameters (..., P) in full scales."""
        physical = (values * self.problem.scales).reshape(*values.shape[:-1], *self.problem.shape)
        return self.problem.family.polar(physical, frequencies)

    def coefficients(self, errors: Array) -> Array:
        """Return the template coefficients (..., n) that best mimic visible errors c (..., D, K)."""
        return as_real(errors, 2) @ self._projection.T

    def _beyond_first_order(self, values: Array, applied: Array) -> Array:
        """Return what the coefficients and anchors (..., n + A) hold besides their linear terms."""
        problem, frequencies = self.problem, self.frequencies
        left = factor_of(self.polar(values, frequencies)) / factor_of(self.polar(applied, frequencies))
        linear = (values - applied).reshape(*values.shape[:-1], *problem.shape) @ problem.templates(
            frequencies
        ).basis
        linear = linear - problem.common(linear, frequencies, nothing=0.0)
        parts = [self.coefficients(problem.visible(left, frequencies) - linear)]
        for anchor, gradient in zip(self.anchors, self._design[parts[0].shape[-1] :], strict=True):
            parts.append(
                (anchor.reading(self.polar(values, anchor.frequencies)) - values @ gradient)[..., None]
            )
        return np.concatenate(parts, axis=-1)

    def _with_anchors(self, outputs: Array, gram: Array, readings: Array | None) -> tuple[Array, Array]:
        size, weights = outputs.shape[1], np.array([anchor.sigma**-2 for anchor in self.anchors])
        weight = np.zeros((len(outputs), len(self._design), len(self._design)))
        weight[:, :size, :size], weight[:, size:, size:] = gram, np.diag(weights)
        weighted = np.zeros((len(outputs), 0)) if readings is None else readings * weights
        return np.concatenate([outputs, weighted], axis=1), weight

    def _spreads(self, precision: Array) -> tuple[Spread, Spread]:
        """Return the spread in gauge coordinates with the prior, and without."""
        data = invert(precision)
        if not self._prior:
            return data, data
        trusted = np.eye(precision.shape[-1]) - data.blind  # also drops any negative part of an estimated G
        covariance = np.linalg.inv(trusted @ precision @ trusted + self._prior[0])
        return Spread(covariance, np.zeros_like(covariance)), data

    def solve(
        self, outputs: Array, gram: Array, readings: Array | None = None, applied: Array | None = None
    ) -> Estimate:
        """Estimate from summed b (R, n) and G (R, n, n), and the anchors' `readings` (R, A).

        If the data had been corrected by parameters `applied` (R, P), the estimate is of the whole error.
        """
        applied = np.zeros((len(outputs), len(self.directions))) if applied is None else applied
        outputs = outputs + _times(gram, applied @ self.problem.to_templates().T)
        weighted, weight = self._with_anchors(outputs, gram, readings)
        design = self._design @ self.directions
        spread, data = self._spreads(design.T @ weight @ design)
        identity = np.eye(design.shape[1])
        fade = self.directions @ np.linalg.solve(
            identity + spread.covariance / _FADE**2, identity - spread.blind
        )

        def update(extra: Array) -> Array:
            pull = _times(identity - data.blind, (weighted - _times(weight, extra)) @ design)
            return _times(spread.covariance, pull + (self._prior[1] if self._prior else 0))

        with np.errstate(all="ignore"):  # an iteration that runs away ends as NaN
            coordinates = update(np.zeros_like(weighted))
            for _ in range(_ITERATIONS):
                previous, coordinates = (
                    coordinates,
                    update(self._beyond_first_order(_times(fade, coordinates), applied)),
                )
                unsettled = ~(np.abs(_times(fade, coordinates - previous)).max(axis=1) < 1e-9)
                if not unsettled.any():
                    break
        coordinates[unsettled] = 0
        faded = _times(fade, coordinates)
        slope = design + self._curvature(faded, applied, fade)
        spreads = (
            self._spreads(slope.swapaxes(1, 2) @ weight @ slope) if self._is_regular(data) else (spread, data)
        )
        coordinates[unsettled] = np.nan
        in_full = (Spread(*(self.directions @ part @ self.directions.T for part in each)) for each in spreads)
        return Estimate(coordinates @ self.directions.T, faded, *in_full)

    @staticmethod
    def _is_regular(data: Spread) -> bool:
        """Tell whether nothing is blind. Otherwise second-order terms could pass for sight, and are left out."""
        return not data.blind.any()

    def _curvature(self, faded: Array, applied: Array, fade: Array) -> Array:
        """Return the derivative (R, n + A, U) of the terms beyond first order."""
        here = self._beyond_first_order(faded, applied)
        moved = [self._beyond_first_order(faded + _STEP * step, applied) for step in np.moveaxis(fade, -1, 0)]
        return (np.stack(moved, axis=-1) - here[..., None]) / _STEP
