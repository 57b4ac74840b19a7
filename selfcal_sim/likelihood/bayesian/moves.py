"""Proposals that move a population of points without changing its distribution.

Each returns new points (E, X) and the logarithm (E,) of the proposal's density backwards over forwards. Half of the
population shapes the proposals for the other half, so that no point shapes its own.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, ndtr

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.mixture import Mixture

_KNOTS = np.linspace(-2, 2, 9)  # standard normal quantiles
_TAIL = 100.0  # standard deviations beyond them for which the map goes on straight
_POINTS_PER_COMPONENT = 20  # for each dimension
_MOST_COMPONENTS = 8


def differential(points: Array, others: Array, free: Array, periods: Array, rng: np.random.Generator) -> Array:
    """Step by a share of the difference between two `others` (N, X), in the coordinates that are `free` (E, X).

    Differences are taken within half of the `periods` (X,), where those are finite.
    """
    first, second = rng.integers(len(others), size=(2, len(points)))
    difference, cyclic = others[first] - others[second], np.isfinite(periods)
    difference[:, cyclic] -= periods[cyclic] * np.rint(difference[:, cyclic] / periods[cyclic])
    usual = 1.7 / np.sqrt(np.maximum(free.sum(axis=1), 1))
    return points + (usual * 0.3 ** rng.random(len(points)))[:, None] * difference * free


class Straightening:
    """A shear that takes from some coordinates what the others predict. It keeps volumes, so it needs no Jacobian.

    The data fix one curved combination of masses and spins far better than any of them, and straight steps would leave
    it. `links` gives each such coordinate, in turn, with those that predict it by a quadratic.
    """

    def __init__(self, others: Array, links: Sequence[tuple[int, list[int]]]) -> None:
        self._centre, self._scale = others.mean(axis=0), others.std(axis=0) + 1e-12
        self._links = []
        for column, given in links:
            terms = self._terms(others, given)
            fitted = np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T @ others[:, column])
            self._links.append((column, given, fitted))

    def _terms(self, points: Array, given: list[int]) -> Array:
        linear = np.column_stack([np.ones(len(points)), ((points - self._centre) / self._scale)[:, given]])
        first, second = np.triu_indices(linear.shape[1])
        return linear[:, first] * linear[:, second]

    def apply(self, points: Array) -> Array:
        """Return straightened points (E, X)."""
        straight = points.copy()
        for column, given, fitted in self._links:
            straight[:, column] -= self._terms(points, given) @ fitted
        return straight

    def undo(self, straight: Array) -> Array:
        """Return the points (E, X) themselves."""
        points = straight.copy()
        for column, given, fitted in self._links:
            points[:, column] += self._terms(points, given) @ fitted
        return points


class MixtureProposal:
    """Steps that keep a fitted distribution: each coordinate is made standard normal, and a mixture joins them.

    A short step is a random walk shaped like the nearest component. The longest is an independent draw, which can
    reach another peak (the preconditioned Crank-Nicolson step of Cotter et al., arXiv:1202.0709).
    """

    def __init__(self, others: Array, periods: Array, rng: np.random.Generator) -> None:
        self._periods, self._cyclic, self._low = periods, np.isfinite(periods), np.zeros(len(periods))
        for index in np.flatnonzero(self._cyclic):  # cut each circle where there are fewest points
            counts, edges = np.histogram(others[:, index] % periods[index], 12, (0, periods[index]))
            self._low[index] = edges[np.argmin(counts + np.roll(counts, 1))]
        unwrapped = self._unwrapped(others)
        knots = (
            np.quantile(unwrapped, ndtr(_KNOTS), axis=0) + (1e-6 * np.ptp(unwrapped, axis=0) + 1e-12) * _KNOTS[:, None]
        )
        tails = knots[[0, -1]] + _TAIL * (knots[[0, -1]] - knots[[1, -2]]) / (_KNOTS[1] - _KNOTS[0])
        self._knots = np.vstack([tails[0], knots, tails[1]]).T
        self._normal_knots = np.concatenate([[_KNOTS[0] - _TAIL], _KNOTS, [_KNOTS[-1] + _TAIL]])
        components = int(np.clip(len(others) // (_POINTS_PER_COMPONENT * others.shape[1]), 1, _MOST_COMPONENTS))
        self._mixture = Mixture.fit(self._normalised(unwrapped)[0], components, rng)

    def _unwrapped(self, points: Array) -> Array:
        unwrapped, cyclic = points.copy(), self._cyclic
        unwrapped[:, cyclic] = (points[:, cyclic] - self._low[cyclic]) % self._periods[cyclic] + self._low[cyclic]
        return unwrapped

    def _normalised(self, points: Array) -> tuple[Array, Array]:
        """Return standard normal coordinates (E, X), and the logarithm (E,) of the map's Jacobian."""
        normal, log_slope = np.empty_like(points), np.zeros(len(points))
        for index, (values, knots) in enumerate(zip(points.T, self._knots, strict=True)):
            normal[:, index] = np.interp(values, knots, self._normal_knots)
            slopes = np.concatenate([[np.nan], np.diff(self._normal_knots) / np.diff(knots), [np.nan]])
            log_slope += np.log(slopes[np.searchsorted(knots, values)])
        return normal, log_slope

    def __call__(self, points: Array, sizes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Propose steps of `sizes` (E,) from 0 to 1. A point beyond the fitted range stays, by a ratio of zero."""
        start, mixture = self._unwrapped(points), self._mixture
        normal, log_jacobian = self._normalised(start)
        terms = mixture.log_terms(normal)
        chosen = np.where((sizes < 1)[:, None], terms, mixture.log_weights) + rng.gumbel(size=terms.shape)
        means, roots = mixture.means[chosen.argmax(axis=1)], mixture.roots[chosen.argmax(axis=1)]
        noise = (roots @ rng.normal(size=(*normal.shape, 1)))[..., 0]
        moved = means + np.sqrt(1 - sizes**2)[:, None] * (normal - means) + sizes[:, None] * noise
        end = np.column_stack(
            [np.interp(own, self._normal_knots, knots) for own, knots in zip(moved.T, self._knots, strict=True)]
        )
        forwards = logsumexp(mixture.log_terms(moved), axis=1) + self._normalised(end)[1]
        ratio = logsumexp(terms, axis=1) + log_jacobian - forwards
        same_turn = np.isclose(self._unwrapped(end), end).all(axis=1)
        return points + (end - start), np.where(np.isfinite(ratio) & same_turn, ratio, -np.inf)
