"""The maximum-likelihood calibration and its covariance, from summed event summaries.

The likelihood is Gaussian in the coefficients of the templates. A family's curve is not exactly a sum of
them, so the coefficients that it would give are worked out from the curve itself, and the parameters are
iterated until the two agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.fixed_point import fixed_points
from selfcal_sim.analysis.problem import Problem
from selfcal_sim.analysis.templates import as_real
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.calibration.priors import Prior

RANK_TOLERANCE = 1e-10  # of an eigenvalue, against the largest
# A combination whose error passes this share of full scale is mostly noise, and is faded out of the terms
# beyond first order, unless the data show that the errors really are larger.
_FADE = 0.1
_SURELY_THERE = 4  # standard errors
STEP = 1e-5  # of numerical derivatives, in full scales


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
        """Return the standard errors (R, Q) of quantities with gradients (..., Q, P); infinite where blind."""
        variance, unseen = (np.sum(gradients @ matrix * gradients, axis=-1) for matrix in self)
        return np.where(unseen > 1e-8 * np.sum(gradients**2, axis=-1), np.inf, np.sqrt(np.maximum(variance, 0)))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters `values` (R, P) in full scales, for R data sets; NaN where the iteration did not settle.

    `faded` is the same with poorly measured combinations drawn towards zero: what is safe to correct data
    by. `spread` includes the prior, and `data_spread` does not. `follows` (R, P, P) says how
    `faded` moves with the values.
    """

    values: Array
    faded: Array
    spread: Spread
    data_spread: Spread
    follows: Array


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
        inverse = invert(gram).covariance
        self._projection = inverse @ as_real(transfer, 2)
        basis = problem.templates(frequencies).basis
        shapes = np.kron(np.eye(problem.shape[0])[problem.filtered][:, None, :, None], basis[:, None])
        self._in_sight = self.coefficients(shapes.reshape(transfer.shape))  # the identity, unless some are blind
        free = problem.free_directions()
        self.directions, self._to_gauge = (free, free.T) if anchors else problem.gauge()
        anchored = [self._anchor_gradient(anchor) for anchor in anchors]
        self._design = np.vstack([problem.to_templates(), *anchored])
        self._prior = prior and self._prior_terms(prior)

    @property
    def has_prior(self) -> bool:
        """Whether the estimates include a prior."""
        return self._prior is not None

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
        linear = (values - applied) @ problem.to_templates().T @ self._in_sight
        parts = [self.coefficients(problem.visible(left, frequencies)) - linear]
        for anchor, gradient in zip(self.anchors, self._design[parts[0].shape[-1] :], strict=True):
            parts.append((anchor.reading(self.polar(values, anchor.frequencies)) - values @ gradient)[..., None])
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
        seen = np.eye(design.shape[1]) - data.blind
        from_prior = spread.covariance @ self._prior[1] if self._prior else 0
        start = _times(spread.covariance @ seen, weighted @ design) + from_prior
        response, follows = spread.covariance @ seen @ design.T @ weight, self._fade(spread, start)

        def advance(points: Array, rows: Array) -> Array:
            extra = self._beyond_first_order(_times(follows[rows], points), applied[rows])
            return start[rows] - _times(response[rows], extra)

        coordinates = self._upright(fixed_points(advance, start, follows), follows)
        faded = _times(follows, np.nan_to_num(coordinates))
        # Where anything is blind, second-order terms could pass for sight, and are left out of the errors.
        follows = follows * ~data.blind.any(axis=(1, 2), keepdims=True)
        slope = design + self._curvature(faded, applied, follows)
        spreads = self._spreads(slope.swapaxes(1, 2) @ weight @ slope)
        full, data = (Spread(*(self.directions @ part @ self.directions.T for part in each)) for each in spreads)
        return Estimate(coordinates @ self.directions.T, faded, full, data, follows @ self.directions.T)

    def _upright(self, coordinates: Array, follows: Array) -> Array:
        """Restate a factor that is surely negative as a positive one with half a turn of phase."""
        problem = self.problem
        is_gain, is_phase = (np.array(problem.family.kinds) == kind for kind in ("gain", "phase_deg"))
        if not is_phase.any():
            return coordinates
        at_pivot = self.polar(_times(follows, np.nan_to_num(coordinates)), np.array([problem.pivot]))
        values = (coordinates @ self.directions.T).reshape(-1, *problem.shape)
        change = -2 * (1 + values) * is_gain - np.copysign(np.pi, at_pivot.imag) * is_phase
        return coordinates + (change * (at_pivot.real < -1)).reshape(len(values), -1) @ self.directions

    def _fade(self, spread: Spread, coordinates: Array) -> Array:
        """Return the matrices (R, P, U) that draw the poorly measured part of coordinates (R, U) towards zero."""
        variances, axes = np.linalg.eigh(spread.covariance)
        surely = _times(axes.swapaxes(1, 2), coordinates) ** 2 - _SURELY_THERE**2 * variances
        size_squared = np.maximum(_FADE**2, surely.max(axis=1))[:, None, None]
        identity = np.eye(coordinates.shape[1])
        return self.directions @ np.linalg.solve(identity + spread.covariance / size_squared, identity - spread.blind)

    def _curvature(self, faded: Array, applied: Array, follows: Array) -> Array:
        """Return the derivative (R, n + A, U) of the terms beyond first order."""
        here = self._beyond_first_order(faded, applied)
        moved = [self._beyond_first_order(faded + STEP * step, applied) for step in np.moveaxis(follows, -1, 0)]
        return (np.stack(moved, axis=-1) - here[..., None]) / STEP
