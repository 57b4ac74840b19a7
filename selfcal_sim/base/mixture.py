"""Mixtures of Gaussians, fitted to samples."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from selfcal_sim.base.arrays import Array

_STEPS = 12


class Mixture(NamedTuple):
    """C Gaussians in X dimensions: `log_weights` (C,), `means` (C, X), and Cholesky factors `roots` (C, X, X)."""

    log_weights: Array
    means: Array
    roots: Array

    @classmethod
    def fit(cls, points: Array, components: int, rng: np.random.Generator) -> Self:
        """Fit points (N, X) of about unit scatter by expectation and maximisation. Starved components are dropped."""
        centres = points[rng.integers(len(points), size=1)]
        for _ in range(components - 1):  # each further start is likelier far from the others
            distances = np.min(np.sum((points[:, None] - centres) ** 2, axis=2), axis=1) + 1e-12
            centres = np.vstack([centres, points[rng.choice(len(points), p=distances / distances.sum())]])
        shares = np.eye(components)[np.sum((points[:, None] - centres) ** 2, axis=2).argmin(axis=1)]
        for _ in range(_STEPS if components > 1 else 1):
            sizes = shares.sum(axis=0)
            mixture = cls._of_shares(points, shares[:, (sizes > points.shape[1]) | (sizes == sizes.max())])
            shares = mixture.shares(points)
        return mixture

    @classmethod
    def _of_shares(cls, points: Array, shares: Array) -> Self:
        """Return the moments of weighted points. Each covariance counts in X points of their pooled one."""
        sizes, count = shares.sum(axis=0), points.shape[1]
        means = shares.T @ points / sizes[:, None]
        deviations = points - means[:, None]
        scatter = (deviations * shares.T[..., None]).swapaxes(1, 2) @ deviations
        pooled = scatter.sum(axis=0) / sizes.sum() + 1e-9 * np.eye(count)
        covariances = (scatter + count * pooled) / (sizes + count)[:, None, None]
        return cls(np.log(sizes / sizes.sum()), means, np.linalg.cholesky(covariances))

    def log_terms(self, points: Array) -> Array:
        """Return ln(weight x density) (N, C) of each component at points (N, X), less a constant."""
        standard = (points - self.means[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        return (
            self.log_weights
            - np.log(np.einsum("cii->ci", self.roots)).sum(axis=1)
            - 0.5 * np.sum(standard**2, axis=2).T
        )

    def shares(self, points: Array) -> Array:
        """Return the chance (N, C) that each point belongs to each component."""
        terms = self.log_terms(points)
        return np.exp(terms - logsumexp(terms, axis=1, keepdims=True))
