"""The fast engine's summaries of known or marginalised sources.

With Gaussian noise b is then exactly normal, with covariance G and with the filtered true residual as its
mean. So a pool of events is summed up once, and every realisation draws its own noise from that law.
"""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.analysis.local_model import Freedom, local_model
from selfcal_sim.analysis.summaries import EventFilter, residual_snr
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.sources.detections import Events

_CACHE_ELEMENTS = 25_000  # events x detectors x bins in one step; more would leave the processor's cache


@dataclass(frozen=True, eq=False)
class PoolBlock:
    """Factors `roots` (E, n + 1, n + 1) of G = root root.T, and `snr_residual` (E,).

    `transfer` (n, D, K) is summed over the events.
    """

    roots: Array
    snr_residual: Array
    transfer: Array


def grams_of(roots: Array) -> Array:
    """Return G (E, n + 1, n + 1) from its factors."""
    return roots @ roots.swapaxes(1, 2)


@compiled
def semidefinite_roots(grams: Array) -> Array:
    """Return factors of matrices (E, N, N) that may be singular, by Cholesky's method with pivoting."""
    roots = np.zeros_like(grams)
    size = grams.shape[1]
    for e in range(len(grams)):
        left = np.diag(grams[e]).copy()
        floor = 1e-13 * max(left.max(), 0.0)
        for column in range(size):
            pivot = left.argmax()
            if left[pivot] <= floor:
                break
            scale = 1 / np.sqrt(left[pivot])
            for row in range(size):
                if left[row] > -np.inf:
                    value = grams[e, pivot, row]
                    for earlier in range(column):
                        value -= roots[e, row, earlier] * roots[e, pivot, earlier]
                    roots[e, row, column] = value * scale
                    left[row] -= (value * scale) ** 2
            left[pivot] = -np.inf
    return roots


def summarise(scene: Scene, events: Events, *, marginalised: bool) -> PoolBlock:
    """Sum up events whose sources are known, or are marginalised to first order."""
    grid = scene.model.grid
    freedom: Freedom = "nothing" if not marginalised else "sky" if scene.null else "everything"
    templates, common = scene.templates(grid.frequencies), scene.common(grid.frequencies)
    step = max(1, _CACHE_ELEMENTS // grid.whitening.size)
    roots, residuals, transfer = [], [], np.zeros(())
    for start in range(0, len(events), step):
        part = events[start : start + step]
        local = local_model(scene.model, part.sources, part.on[:, :, None] * (grid.whitening * common), freedom)
        filters = EventFilter(local, templates, null=scene.null)
        roots.append(semidefinite_roots(filters.gram))
        residuals.append(residual_snr(local, scene.factors / common))
        transfer = transfer + filters.transfer()
    return PoolBlock(np.concatenate(roots), np.concatenate(residuals), transfer)


def draw_outputs(roots: Array, error_size: float, counts: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the signal and the noise (S, E, n + 1) in b, summed over `counts` (S, E) uses of each event."""
    means = error_size * (roots @ roots[:, -1, :, None])[..., 0]
    noise = np.zeros((*counts.T.shape, roots.shape[1]))
    used = counts.T > 0
    noise[used] = np.sqrt(counts.T[used])[:, None] * rng.standard_normal((used.sum(), roots.shape[1]))
    return counts[..., None] * means, (noise @ roots.swapaxes(1, 2)).swapaxes(0, 1)
