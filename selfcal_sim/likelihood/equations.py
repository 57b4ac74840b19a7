"""The method for one event, in plain NumPy. The compiled kernels are tested against these functions.

Equations are numbered as in Schutz & Sathyaprakash, arXiv:2009.10212. All vectors are whitened and time-aligned, with
axes (detector, frequency), so the inner product of their Eq. (17) is a plain sum, and the noise is standard normal.

Three detectors at one frequency see a signal, and L1 records it 2% too loud:

>>> patterns = np.array([[[1.0], [0.0]], [[0.0], [1.0]], [[1.0], [1.0]]])  # F+ and Fx of H1, L1 and V1
>>> signal = np.einsum("dpk,p->dk", patterns, [30, 30j])
>>> data = signal * [[1.0], [1.02], [1.0]]
>>> projector = null_projector(patterns)
>>> bool(np.allclose(project(projector, signal), 0))
True
>>> gain_in_l1 = np.array([[[0.0], [1.0], [0.0]]])
>>> b, G = score(data, signal, gain_in_l1, projector), fisher_matrix(signal, gain_in_l1, projector)
>>> value, covariance = estimate(b, G)
>>> print(f"{value[0]:.3f} +- {covariance[0, 0] ** 0.5:.3f}")
0.020 +- 0.058
"""

import numpy as np

from selfcal_sim.base.arrays import Array


def inner_products(first: Array, second: Array) -> Array:
    """Return <x, y> (X, Y) for all pairs of vectors (X, D, K) and (Y, D, K): Eq. (17)."""
    return np.einsum("xdk,ydk->xy", first.conj(), second).real


def null_projector(patterns: Array) -> Array:
    """Return P (K, D, D), which removes any signal with the antenna patterns F (D, 2, K): P = 1 - F (F' F)^-1 F'.

    It holds all D - 2 null streams. For three detectors P = A A' / |A|^2, with the weights A of Eqs. (4) and (5)
    and the null stream's noise |A|^2 of Eq. (16):

    >>> patterns = np.random.default_rng(0).normal(size=(3, 2, 1))
    >>> weights = np.cross(patterns[:, 0, 0], patterns[:, 1, 0])
    >>> bool(np.allclose(null_projector(patterns)[0], np.outer(weights, weights) / (weights @ weights)))
    True
    """
    by_frequency = np.moveaxis(patterns, -1, 0)
    return np.eye(len(patterns)) - by_frequency @ np.linalg.pinv(by_frequency)


def project(projector: Array, vectors: Array) -> Array:
    """Return P x for vectors (..., D, K). For x = c s it is the residual of an error c: Eq. (10)."""
    return np.einsum("kab,...bk->...ak", projector, vectors)


def score(data: Array, signal: Array, errors: Array, projector: Array) -> Array:
    """Return b_k = <B_k s, P (d - s)> (n,) for error templates B (n, D, K): the filter outputs of Eq. (18).

    It is the log-likelihood's gradient at no error. With P = 1 it is that of the coherent estimator.
    """
    return inner_products(errors * signal, project(projector, data - signal)[None])[:, 0]


def fisher_matrix(signal: Array, errors: Array, projector: Array) -> Array:
    """Return G_kl = <B_k s, P B_l s> (n, n), the covariance of b. Its diagonal is Eq. (20)."""
    return inner_products(errors * signal, project(projector, errors * signal))


def marginalised_fisher_matrix(signal: Array, errors: Array, projector: Array, tangents: Array, widths: Array) -> Array:
    """Return G (n, n) less what a change of the source can mimic, which the paper leaves out.

    `tangents` (T, D, K) are the signal's derivatives, and `widths` (T,) their parameters' Gaussian priors.
    """
    overlaps = inner_products(errors * signal, project(projector, tangents))
    precision = inner_products(tangents, project(projector, tangents)) + np.diag(widths**-2.0)
    return fisher_matrix(signal, errors, projector) - overlaps @ np.linalg.solve(precision, overlaps.T)


def log_likelihood(coefficients: Array, score: Array, fisher: Array) -> float:
    """Return ln L = p.b - p.G.p / 2 for the error c = sum of p_k B_k: Eq. (26). Events multiply, so b and G add."""
    return float(coefficients @ score - coefficients @ fisher @ coefficients / 2)


def estimate(score: Array, fisher: Array) -> tuple[Array, Array]:
    """Return the p (n,) at which ln L is largest, G^-1 b, and its covariance G^-1.

    >>> b, G = np.array([1.0, 4.0]), np.diag([2.0, 8.0])
    >>> best, _ = estimate(b, G)
    >>> log_likelihood(best, b, G) > max(log_likelihood(best + step, b, G) for step in 0.01 * np.eye(2))
    True
    """
    covariance = np.linalg.inv(fisher)
    return covariance @ score, covariance
