"""The fast engine's summaries of known or marginalised sources.

With Gaussian noise b is then exactly normal, with covariance G and with the filtered true residual as its
mean. So a pool of events is summed up once, and every realisation draws its own noise from that law.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled
from selfcal_sim.likelihood.filters import EventFilter, residual_snr
from selfcal_sim.likelihood.kernels import known_source_weights
from selfcal_sim.likelihood.one_detector import without_unseen_polarisation
from selfcal_sim.likelihood.summaries import Summaries, split_probe
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.likelihood.treatments import Treatment
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.sources.derivatives import local_model
from selfcal_sim.sources.detections import Events

_CACHE_ELEMENTS = 25_000  # events x detectors x bins in one step; more would leave the processor's cache
# A gain and a phase have equal variances. If rounding chose between them, a seed's noise would depend on the machine.
_TIE = 1 - 1e-3


@dataclass(frozen=True, eq=False)
class PoolBlock:
    """Factors `roots` (E, n + 1, n + 1) of G = root root.T with its probe, and `snr_residual` (E,).

    `transfer` (n, D, K) is summed over the events.
    """

    roots: Array
    snr_residual: Array
    transfer: Array


def summaries_of(roots: Array) -> Summaries:
    """Return the events' summaries without noise, from the factors of their G."""
    return Summaries.without_noise(roots @ roots.swapaxes(1, 2))


@compiled
def _next_pivot(left: Array, floor: float) -> int:
    """Return the first of the largest variances that are `left`, or -1 if none is above `floor`."""
    largest = floor
    for row in range(len(left)):
        largest = max(largest, left[row])
    for row in range(len(left)):
        if left[row] > floor and left[row] >= _TIE * largest:
            return row
    return -1


@compiled
def _factorise(fishers: Array, roots: Array) -> None:
    size = fishers.shape[1]
    left, columns = np.empty(size), np.empty((size, size))
    for e in range(len(fishers)):
        floor = 0.0
        for row in range(size):
            left[row] = fishers[e, row, row]
            floor = max(floor, 1e-13 * left[row])
        for done in range(size):
            pivot = _next_pivot(left, floor)
            if pivot < 0:
                break
            for row in range(size):
                columns[done, row] = fishers[e, pivot, row]
            for earlier in range(done):
                share = columns[earlier, pivot]
                for row in range(size):
                    columns[done, row] -= share * columns[earlier, row]
            scale = 1 / np.sqrt(left[pivot])
            for row in range(size):
                value = columns[done, row] * scale if left[row] > -np.inf else 0.0
                roots[e, row, done] = columns[done, row] = value
                left[row] -= value * value
            left[pivot] = -np.inf


def semidefinite_roots(fishers: Array) -> Array:
    """Return factors of matrices (E, N, N) that may be singular, by Cholesky's method with pivoting."""
    roots = np.zeros(fishers.shape)
    _factorise(np.ascontiguousarray(fishers), roots)
    return roots


@lru_cache(maxsize=1)
def _templates_of(scene: Scene) -> ErrorTemplates:
    return scene.templates(scene.model.grid.frequencies)


def _steps(scene: Scene, events: Events, elements: int) -> list[slice]:
    step = max(1, elements // scene.model.grid.whitening.size)
    return [slice(start, start + step) for start in range(0, len(events), step)]


def _known(scene: Scene, events: Events) -> Iterator[PoolBlock]:
    model, templates = scene.model, _templates_of(scene)
    # The phase of a factor that all detectors share drops out of the weights.
    whitening = model.grid.whitening * np.abs(scene.common(model.grid.frequencies))
    # Less is stored of each event than for a marginalised one, and least if its patterns are the same in all bins.
    for rows in _steps(scene, events, _CACHE_ELEMENTS * (2 if model.full_response else 8)):
        sources = events.sources[rows]
        weights, probe_snr = known_source_weights(
            model.response_to(sources)[0],
            model.waves(sources),
            whitening,
            events.on[rows],
            templates,
            null=scene.treatment.null,
        )
        roots = semidefinite_roots(templates.fisher(weights.pairs, weights.probed))
        yield PoolBlock(roots, scene.error_size * probe_snr, templates.transfer(weights.summed))


def _marginalised(scene: Scene, events: Events, treatment: Treatment) -> Iterator[PoolBlock]:
    grid, common = scene.model.grid, scene.common(scene.model.grid.frequencies)
    for rows in _steps(scene, events, _CACHE_ELEMENTS):
        whitening = events.on[rows, :, None] * (grid.whitening * common)
        local = local_model(scene.model, events.sources[rows], whitening, treatment.free)
        filters = EventFilter(without_unseen_polarisation(local), _templates_of(scene), null=scene.treatment.null)
        yield PoolBlock(
            semidefinite_roots(filters.fisher),
            residual_snr(local, scene.factors / common),
            filters.transfer(grid.frequencies).vectors,
        )


def residual_snrs(scene: Scene, events: Events) -> Array:
    """Return the SNR (E,) that the true errors leave in the null space."""
    return np.concatenate([part.snr_residual for part in _known(scene, events)])


def summarise(scene: Scene, events: Events) -> PoolBlock:
    """Sum up events without noise. For fitted sources this is the forecast, with the sources marginalised."""
    treatment = scene.treatment.forecast
    roots, residuals, transfer = [], [], np.zeros(())
    for part in _known(scene, events) if treatment.free == "nothing" else _marginalised(scene, events, treatment):
        roots.append(part.roots)
        residuals.append(part.snr_residual)
        transfer = transfer + part.transfer
    return PoolBlock(np.concatenate(roots), np.concatenate(residuals), transfer)


@compiled
def _fill_scores(roots: Array, means: Array, counts: Array, normals: Array, signal: Array, noise: Array) -> None:
    drawn, size = 0, roots.shape[1]
    for s in range(counts.shape[0]):
        for e in range(counts.shape[1]):
            if counts[s, e] > 0:
                scale = np.sqrt(counts[s, e])
                for row in range(size):
                    total = 0.0
                    for column in range(size):
                        total += roots[e, row, column] * normals[drawn, column]
                    signal[s, e, row], noise[s, e, row] = counts[s, e] * means[e, row], scale * total
                drawn += 1


def draw_scores(roots: Array, error_size: float, counts: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the signal and the noise (S, E, n + 1) in b with its probe, summed over `counts` (S, E) uses of each."""
    roots, counts = np.ascontiguousarray(roots), np.ascontiguousarray(counts, float)
    means = error_size * np.einsum("eij,ej->ei", roots, split_probe(roots.swapaxes(1, 2))[1])
    normals = rng.standard_normal((np.count_nonzero(counts), roots.shape[1]))
    signal, noise = np.zeros((2, *counts.shape, roots.shape[1]))
    _fill_scores(roots, means, counts, normals, signal, noise)
    return signal, noise
