"""From the posterior samples of loud events to one answer: whether independent runs agree, and how events combine.

Events share the calibration, so their likelihoods multiply. Each one's is its posterior over the prior, with the
posterior fitted by as many Gaussians as its samples support. So a likelihood may be skewed, or have several peaks.
All is done in coordinates in which the prior is standard normal.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import RANK_TOLERANCE, Array
from selfcal_sim.base.mixture import Mixture
from selfcal_sim.calibration.priors import Prior

_MOST_TERMS = 256  # of a product; the lightest others are dropped


class Agreement(NamedTuple):
    """How far independent runs differ, at worst: their means in standard deviations, and their widths as a ratio.

    `effective_samples` is the number of independent samples that would give the typical difference of their means.
    """

    shift: float
    width_ratio: float
    effective_samples: float

    @classmethod
    def of(cls, runs: Sequence[Array]) -> Self:
        """Compare the runs' samples (S, Q) of some quantities. Those that cannot vary take no part."""
        means, widths = (np.array([moment(run, axis=0) for run in runs]) for moment in (np.mean, np.std))
        varying = np.ptp(np.concatenate(runs), axis=0) > 1e-12 * np.abs(means).max(axis=0)
        if not varying.any():
            return cls(0.0, 1.0, np.inf)
        means, widths = means[:, varying], widths[:, varying] + 1e-300
        means = means / np.sqrt(np.mean(widths**2, axis=0))
        effective = len(runs) / max(np.var(means, axis=0, ddof=1).mean(), 1e-12)
        ratio = (widths.max(axis=0) / widths.min(axis=0)).max()
        return cls(float(np.ptp(means, axis=0).max()), float(ratio), float(min(effective, sum(map(len, runs)))))


class Standardised(NamedTuple):
    """Coordinates v (X,) in which a prior is standard normal: the parameters (P,) are `mean` + `root` v."""

    mean: Array
    root: Array

    @classmethod
    def of(cls, prior: Prior) -> Self:
        """Return those of a prior, which may hold some parameters fixed."""
        widths = np.sqrt(np.diag(prior.covariance))
        scales = np.where(widths > 0, widths, 1.0)
        values, vectors = np.linalg.eigh(prior.covariance / np.outer(scales, scales))
        free = values > RANK_TOLERANCE * max(values[-1], 1e-100)
        return cls(prior.mean, widths[:, None] * vectors[:, free] * np.sqrt(values[free]))

    @property
    def inverse(self) -> Array:
        """The matrix (X, P) from parameters, less their mean, to v."""
        scales = np.maximum(np.linalg.norm(self.root, axis=1), 1e-300)
        return np.linalg.pinv(self.root / scales[:, None]) * (scales > 1e-300) / scales

    def coordinates(self, parameters: Array) -> Array:
        """Return v (..., X) for parameters (..., P)."""
        return (parameters - self.mean) @ self.inverse.T


class Likelihood(NamedTuple):
    """A sum of C terms exp(`constant` + `score` . v - v . `fisher` v / 2), with shapes (C,), (C, X) and (C, X, X)."""

    constant: Array
    score: Array
    fisher: Array

    @classmethod
    def flat(cls, size: int) -> Self:
        """Return the likelihood of no data."""
        return cls(np.zeros(1), np.zeros((1, size)), np.zeros((1, size, size)))

    @classmethod
    def of_posterior(cls, log_weights: Array, means: Array, covariances: Array) -> Self:
        """Return a mixture of Gaussians over the standard normal prior. None counts as wider than that prior."""
        variances, axes = np.linalg.eigh(covariances)
        variances = np.minimum(variances, 1.0)
        precision = (axes / variances[:, None]) @ axes.swapaxes(1, 2)
        score = (precision @ means[..., None])[..., 0]
        constant = log_weights - 0.5 * (np.sum(score * means, axis=1) + np.log(variances).sum(axis=1))
        return cls(constant, score, precision - np.eye(means.shape[1]))

    @classmethod
    def of_samples(cls, runs: Sequence[Array], rng: np.random.Generator) -> "Likelihood":
        """Return the likelihood over its evidence, from independent runs' posterior samples (S, X).

        One run chooses the number of Gaussians by how well they predict the others. Along directions in which the
        posterior is as wide as the prior, a width from samples would be noise that adds up over events.
        """
        samples = np.concatenate(runs)
        mean, (variances, axes) = samples.mean(axis=0), np.linalg.eigh(np.atleast_2d(np.cov(samples.T)))
        informed = np.abs(np.log(variances)) > -np.log(tuning.INFORMED_VARIANCE)
        tilt = mean @ axes[:, ~informed] @ axes[:, ~informed].T
        tilted = cls(np.array([-0.5 * tilt @ tilt]), tilt[None], np.zeros((1, len(mean), len(mean))))
        if not informed.any():
            return tilted
        axes, widths = axes[:, informed], np.sqrt(variances[informed])
        first, *others = (run @ axes / widths for run in runs)
        trials = [Mixture.fit(first, count, rng) for count in range(1, tuning.MOST_GAUSSIANS + 1)]
        best = np.argmax([logsumexp(trial.log_terms(np.concatenate(others)), axis=1).mean() for trial in trials])
        mixture = Mixture.fit(samples @ axes / widths, int(best) + 1, rng)
        roots = widths[:, None] * mixture.roots
        own = cls.of_posterior(mixture.log_weights, mixture.means * widths, roots @ roots.swapaxes(1, 2))
        return own.in_terms_of(axes.T).times(tilted)

    def in_terms_of(self, matrix: Array) -> "Likelihood":
        """Return it as a function of other coordinates, which `matrix` (X, Y) turns into its own."""
        return Likelihood(self.constant, self.score @ matrix, matrix.T @ self.fisher @ matrix)

    def times(self, other: "Likelihood") -> "Likelihood":
        """Return the product."""
        pairs = (mine[:, None] + theirs for mine, theirs in zip(self, other, strict=True))
        product = Likelihood(*(part.reshape(-1, *part.shape[2:]) for part in pairs))
        kept = np.argsort(-product._posterior()[0])[:_MOST_TERMS]
        return Likelihood(*(part[kept] for part in product))

    def _posterior(self) -> tuple[Array, Array, Array]:
        """Return each term's ln evidence (C,), and its posterior's mean (C, X) and covariance (C, X, X)."""
        covariances = np.linalg.inv(np.eye(self.score.shape[1]) + self.fisher)
        means = (covariances @ self.score[..., None])[..., 0]
        evidence = self.constant + 0.5 * (np.sum(self.score * means, axis=1) + np.linalg.slogdet(covariances)[1])
        return evidence, means, covariances

    def about(self, point: Array) -> "Likelihood":
        """Return it as a function of the distance from v (X,)."""
        slope = self.score - self.fisher @ point
        return Likelihood(self.constant + 0.5 * (self.score + slope) @ point, slope, self.fisher)

    @property
    def log_evidence(self) -> float:
        """The logarithm of its mean over the prior."""
        return float(logsumexp(self._posterior()[0]))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return samples (count, X) of the posterior."""
        evidence, means, covariances = self._posterior()
        counts = rng.multinomial(count, np.exp(evidence - logsumexp(evidence)))
        parts = [
            means[term] + rng.normal(size=(counts[term], means.shape[1])) @ np.linalg.cholesky(covariances[term]).T
            for term in np.flatnonzero(counts)
        ]
        return rng.permutation(np.concatenate(parts))


def log_bayes_factors_of_steps(epochs: Sequence[Likelihood]) -> Array:
    """Return ln B (S - 1,) of a new draw from the prior at each boundary of S epochs, against one draw for all."""
    earlier, later = (
        np.array([product.log_evidence for product in accumulate(order, Likelihood.times)])
        for order in (epochs, epochs[::-1])
    )
    return earlier[:-1] + later[-2::-1] - earlier[-1]


def chi_squared_from(point: Array, samples: Array) -> tuple[float, int]:
    """Return chi-squared and its degrees of freedom, of the data about v (X,), from posterior samples (S, X).

    It takes the posterior as Gaussian, and counts only directions in which the data have narrowed the prior.
    """
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(samples.T)))
    informed = variances < tuning.INFORMED_VARIANCE
    variances, axes = variances[informed], axes[:, informed]
    alone = samples.mean(axis=0) @ axes / (1 - variances)  # the estimate without the prior
    return float(np.sum((alone - point @ axes) ** 2 * (1 - variances) / variances)), len(variances)
