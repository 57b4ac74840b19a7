"""The maximum-likelihood calibration and its covariance, from the summed scores and Fisher matrices of events.

The likelihood is Gaussian in the coefficients of the templates. A family's curve is not exactly a sum of
them, so the coefficients that it would give are worked out from the curve itself, and the parameters are
iterated until the two agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, Covariance, as_real, invert
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.calibration.priors import Prior
from selfcal_sim.inference.problem import Problem
from selfcal_sim.likelihood.summaries import Transfer

Advance = Callable[[Array, Array], Array]  # points (r, U) of the data sets `rows` (r,) -> the next points

_PLAIN_STEPS = 40
_NEWTON_STEPS = 20
_LONGEST_STEP = 0.3  # of Newton's method, which would otherwise leap to another turn of the phase
_SETTLED = 1e-9
_STEP = 1e-6
STEP = 1e-5  # of numerical derivatives, in full scales


def _repeat(advance: Advance, start: Array, ruler: Array, rows: Array, steps: int) -> Array:
    """Return the points (R, U) at which `rows` settle; NaN for those that do not, and for the others."""
    found, points = np.full_like(start, np.nan), start[rows]
    for _ in range(steps):
        if not len(rows):
            break
        moved = advance(points, rows)
        change = np.abs(ruler[rows] @ (moved - points)[..., None]).max(axis=(1, 2))
        found[rows[change < _SETTLED]] = moved[change < _SETTLED]
        going = (change >= _SETTLED) & np.isfinite(change)
        rows, points = rows[going], moved[going]
    return found


def _newton(advance: Advance, ruler: Array) -> Advance:
    def newton_step(points: Array, rows: Array) -> Array:
        here, identity = advance(points, rows), np.eye(points.shape[1])
        slope = np.stack([advance(points + _STEP * unit, rows) - here for unit in identity], axis=-1) / _STEP
        step = np.linalg.solve(identity - np.nan_to_num(slope), (here - points)[..., None])
        length = np.abs(ruler[rows] @ step).max(axis=1)
        return points + step[..., 0] / np.maximum(length / _LONGEST_STEP, 1)

    return newton_step


def fixed_points(advance: Advance, start: Array, ruler: Array) -> Array:
    """Return the fixed points (R, U) near `start`, or NaN. The size of a step is that of `ruler` (R, P, U) times it.

    Plain iteration is cheap, but fails where a phase error nears a radian. Newton's method then takes over.
    """
    with np.errstate(all="ignore"):
        found = _repeat(advance, start, ruler, np.arange(len(start)), _PLAIN_STEPS)
        left = np.flatnonzero(np.isnan(found[:, 0]))
        found[left] = _repeat(_newton(advance, ruler), start, ruler, left, _NEWTON_STEPS)[left]
    return found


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


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters `values` (R, P) in full scales, for R data sets; NaN where the iteration did not settle.

    `shrunk` is the same with poorly measured combinations drawn towards zero: what is safe to correct data by, and
    to put into terms beyond first order. `shrinkage_jacobian` (R, P, P) is its derivative by the values.
    `covariance` includes the prior, and `data_covariance` does not.
    """

    values: Array
    shrunk: Array
    covariance: Covariance
    data_covariance: Covariance
    shrinkage_jacobian: Array


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class Estimator:
    """Estimates a problem's parameters. With anchors they are absolute; without, in the problem's gauge.

    `transfer` is that of any typical events. It says how a curve outside the templates' span shows up within it.
    """

    def __init__(
        self, problem: Problem, transfer: Transfer, prior: Prior | None = None, anchors: Sequence[Anchor] = ()
    ) -> None:
        frequencies = transfer.frequencies
        self.problem, self.frequencies, self.anchors = problem, frequencies, anchors
        self._projection = invert(transfer.fisher).matrix @ as_real(transfer.vectors, 2)
        basis = problem.templates(frequencies).basis
        shapes = np.kron(np.eye(problem.shape[0])[problem.filtered][:, None, :, None], basis[:, None])
        self._in_sight = self.coefficients(
            shapes.reshape(transfer.vectors.shape)
        )  # the identity, unless some are blind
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

    def factors(self, values: Array, frequencies: Array) -> Array:
        """Return the same curves as 1 + c."""
        return factor_of(self.polar(values, frequencies))

    def coefficients(self, errors: Array) -> Array:
        """Return the template coefficients (..., n) that best mimic visible errors c (..., D, K)."""
        return as_real(errors, 2) @ self._projection.T

    def _beyond_first_order(self, values: Array, applied: Array) -> Array:
        """Return what the coefficients and anchors (..., n + A) hold besides their linear terms."""
        problem, frequencies = self.problem, self.frequencies
        left = self.factors(values, frequencies) / self.factors(applied, frequencies)
        linear = (values - applied) @ problem.to_templates().T @ self._in_sight
        parts = [self.coefficients(problem.visible(left, frequencies)) - linear]
        for anchor, gradient in zip(self.anchors, self._design[parts[0].shape[-1] :], strict=True):
            parts.append((anchor.reading(self.polar(values, anchor.frequencies)) - values @ gradient)[..., None])
        return np.concatenate(parts, axis=-1)

    def _with_anchors(self, score: Array, fisher: Array, readings: Array | None) -> tuple[Array, Array]:
        size, weights = score.shape[1], np.array([anchor.sigma**-2 for anchor in self.anchors])
        weight = np.zeros((len(score), len(self._design), len(self._design)))
        weight[:, :size, :size], weight[:, size:, size:] = fisher, np.diag(weights)
        weighted = np.zeros((len(score), 0)) if readings is None else readings * weights
        return np.concatenate([score, weighted], axis=1), weight

    def _covariances(self, precision: Array) -> tuple[Covariance, Covariance]:
        """Return the covariance in gauge coordinates with the prior, and without."""
        data = invert(precision)
        if not self._prior:
            return data, data
        trusted = np.eye(precision.shape[-1]) - data.blind  # also drops any negative part of an estimated G
        covariance = np.linalg.inv(trusted @ precision @ trusted + self._prior[0])
        return Covariance(covariance, np.zeros_like(covariance)), data

    def solve(
        self, score: Array, fisher: Array, readings: Array | None = None, applied: Array | None = None
    ) -> Estimate:
        """Estimate from summed b (R, n) and G (R, n, n), and the anchors' `readings` (R, A).

        If the data had been corrected by parameters `applied` (R, P), the estimate is of the whole error.
        """
        applied = np.zeros((len(score), len(self.directions))) if applied is None else applied
        score = score + _times(fisher, applied @ self.problem.to_templates().T)
        weighted, weight = self._with_anchors(score, fisher, readings)
        design = self._design @ self.directions
        covariance, data = self._covariances(design.T @ weight @ design)
        seen = np.eye(design.shape[1]) - data.blind
        from_prior = covariance.matrix @ self._prior[1] if self._prior else 0
        start = _times(covariance.matrix @ seen, weighted @ design) + from_prior
        response, shrinkage_jacobian = covariance.matrix @ seen @ design.T @ weight, self._shrinkage(covariance, start)

        def advance(points: Array, rows: Array) -> Array:
            extra = self._beyond_first_order(_times(shrinkage_jacobian[rows], points), applied[rows])
            return start[rows] - _times(response[rows], extra)

        coordinates = self._resolve_sign_ambiguity(fixed_points(advance, start, shrinkage_jacobian), shrinkage_jacobian)
        shrunk = _times(shrinkage_jacobian, np.nan_to_num(coordinates))
        # Where anything is blind, second-order terms could pass for sight, and are left out of the errors.
        shrinkage_jacobian = shrinkage_jacobian * ~data.blind.any(axis=(1, 2), keepdims=True)
        slope = design + self._curvature(shrunk, applied, shrinkage_jacobian)
        covariances = self._covariances(slope.swapaxes(1, 2) @ weight @ slope)
        full, data = (
            Covariance(*(self.directions @ part @ self.directions.T for part in each)) for each in covariances
        )
        values, jacobian = coordinates @ self.directions.T, shrinkage_jacobian @ self.directions.T
        return Estimate(values, shrunk, full, data, jacobian)

    def _resolve_sign_ambiguity(self, coordinates: Array, shrinkage_jacobian: Array) -> Array:
        """Restate a factor that is surely negative as a positive one with half a turn of phase."""
        problem = self.problem
        is_gain, is_phase = (np.array(problem.family.kinds) == kind for kind in ("gain", "phase_deg"))
        if not is_phase.any():
            return coordinates
        at_pivot = self.polar(_times(shrinkage_jacobian, np.nan_to_num(coordinates)), np.array([problem.pivot]))
        values = (coordinates @ self.directions.T).reshape(-1, *problem.shape)
        change = -2 * (1 + values) * is_gain - np.copysign(np.pi, at_pivot.imag) * is_phase
        return coordinates + (change * (at_pivot.real < -1)).reshape(len(values), -1) @ self.directions

    def _shrinkage(self, covariance: Covariance, coordinates: Array) -> Array:
        """Return the matrices (R, P, U) that draw the poorly measured part of coordinates (R, U) towards zero."""
        variances, axes = np.linalg.eigh(covariance.matrix)
        surely = _times(axes.swapaxes(1, 2), coordinates) ** 2 - tuning.SURELY_THERE**2 * variances
        size_squared = np.maximum(tuning.SHRINKAGE_SCALE**2, surely.max(axis=1))[:, None, None]
        identity = np.eye(coordinates.shape[1])
        return self.directions @ np.linalg.solve(
            identity + covariance.matrix / size_squared, identity - covariance.blind
        )

    def _curvature(self, shrunk: Array, applied: Array, shrinkage_jacobian: Array) -> Array:
        """Return the derivative (R, n + A, U) of the terms beyond first order."""
        here = self._beyond_first_order(shrunk, applied)
        moved = [
            self._beyond_first_order(shrunk + STEP * step, applied) for step in np.moveaxis(shrinkage_jacobian, -1, 0)
        ]
        return (np.stack(moved, axis=-1) - here[..., None]) / STEP
