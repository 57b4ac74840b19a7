"""The injected errors in the terms in which estimates are stated."""

import numpy as np
from scipy.optimize import least_squares

from selfcal_sim.analysis.estimator import Estimator
from selfcal_sim.analysis.quantities import Quantities
from selfcal_sim.analysis.templates import as_real
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import DEGREE, polar_of
from selfcal_sim.studies.design import Design

_MANY_EVENTS = 1e6


def injected_curves(design: Design, frequencies: Array, *, anchored: bool) -> Array:
    """Return the true errors in polar form (D, K): absolute if `anchored`, else as the reference leaves them."""
    factors_at = design.case.scene.errors.factors
    return polar_of(factors_at(frequencies) if anchored else design.case.problem.stated(factors_at, frequencies))


def _exact_parameters(estimator: Estimator, curves: Array) -> Array | None:
    """Return the parameters (P,) whose curves are `curves` (D, K), if the family holds them."""

    def misfit(coordinates: Array) -> Array:
        return as_real(estimator.polar(estimator.directions @ coordinates, estimator.frequencies) - curves, 2)

    fit = least_squares(misfit, np.zeros(estimator.directions.shape[1]), method="lm", xtol=1e-14, max_nfev=2000)
    return estimator.directions @ fit.x if np.abs(fit.fun).max() < 1e-8 else None


def true_values(design: Design, frame: str) -> Array:
    """Return the truth (Q,) of a frame's quantities.

    Where the truth lies outside the family, it is the member that endless events would give.
    """
    quantities, anchored = design.frames[frame], frame == "anchored"
    sharp = [anchor._replace(sigma=anchor.sigma / 100) for anchor in quantities.estimator.anchors]
    estimator = design.estimator(None, sharp)
    gram = design.pool.gram[:-1, :-1] * _MANY_EVENTS / design.pool.size
    outputs = gram @ estimator.coefficients(design.case.scene.visible)
    estimate = estimator.solve(outputs[None], gram[None], design.true_readings[None] if anchored else None)
    exact = _exact_parameters(estimator, injected_curves(design, estimator.frequencies, anchored=anchored))
    if exact is not None:
        estimate.values[0] = estimate.faded[0] = exact
    found = Quantities(estimator, quantities.frequencies).of(estimate)
    known = np.isfinite(found.data_sigmas[0]) | (exact is not None)
    return np.where(known, np.round(found.values[0], 9) + 0.0, np.nan)


def injected_values(design: Design, frame: str) -> Array:
    """Return the injected curves themselves (Q,) at a frame's frequencies; NaN for its parameters."""
    quantities = design.frames[frame]
    polar = injected_curves(design, quantities.frequencies, anchored=frame == "anchored")
    curves = np.concatenate([polar.real, polar.imag / DEGREE], axis=1).ravel()
    return np.concatenate([np.full(quantities.is_parameter.sum(), np.nan), curves])
