"""The null space: at each frequency, the complement of the plane that the two polarisations span."""

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled

_PARALLEL = 1e-22  # squared sine of the angle below which the two polarisations count as one


@compiled
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def signal_plane(patterns: Array) -> Array:
    """Return orthonormal vectors (E, D, 2, K) that span the whitened antenna patterns (E, D, 2, K).

    The second vector is zero where the detectors see only one polarisation.
    """
    events, detectors, _, bins = patterns.shape
    plane = np.empty_like(patterns)
    for e in range(events):
        for k in range(bins):
            plus = cross = 0.0
            for d in range(detectors):
                plus += _squared(patterns[e, d, 0, k])
                cross += _squared(patterns[e, d, 1, k])
            first, larger = (0, plus) if plus >= cross else (1, cross)
            scale = 1 / np.sqrt(larger) if larger > 0 else 0.0
            overlap = 0j
            for d in range(detectors):
                plane[e, d, 0, k] = patterns[e, d, first, k] * scale
                overlap += plane[e, d, 0, k].conjugate() * patterns[e, d, 1 - first, k]
            rest = 0.0
            for d in range(detectors):
                plane[e, d, 1, k] = patterns[e, d, 1 - first, k] - overlap * plane[e, d, 0, k]
                rest += _squared(plane[e, d, 1, k])
            scale = 1 / np.sqrt(rest) if rest > _PARALLEL * larger else 0.0
            for d in range(detectors):
                plane[e, d, 1, k] *= scale
    return plane


@compiled
def null_part(plane: Array, vectors: Array) -> Array:
    """Return what whitened, time-aligned vectors (E, V, D, K) leave in all D - 2 null streams."""
    events, count, detectors, bins = vectors.shape
    left = np.empty_like(vectors)
    for e in range(events):
        for v in range(count):
            for k in range(bins):
                first = second = 0j
                for d in range(detectors):
                    first += plane[e, d, 0, k].conjugate() * vectors[e, v, d, k]
                    second += plane[e, d, 1, k].conjugate() * vectors[e, v, d, k]
                for d in range(detectors):
                    inside = first * plane[e, d, 0, k] + second * plane[e, d, 1, k]
                    left[e, v, d, k] = vectors[e, v, d, k] - inside
    return left


@compiled
def pair_weights(plane: Array, signal: Array, null: bool) -> Array:
    """Return conj(s_a) P_ab s_b (D, D, E, K) for the signal s (E, D, K).

    P projects onto the null space if `null`, and is the identity otherwise. The inner product of two
    errors' residuals is the real part of the sum of conj(c_a) weight_ab c'_b.
    """
    events, detectors, bins = signal.shape
    weights = np.empty((detectors, detectors, events, bins), np.complex128)
    for a in range(detectors):
        for b in range(a, detectors):
            for e in range(events):
                for k in range(bins):
                    projector = 1 + 0j if a == b else 0j
                    if null:
                        projector -= plane[e, a, 0, k] * plane[e, b, 0, k].conjugate()
                        projector -= plane[e, a, 1, k] * plane[e, b, 1, k].conjugate()
                    weights[a, b, e, k] = signal[e, a, k].conjugate() * projector * signal[e, b, k]
                    weights[b, a, e, k] = weights[a, b, e, k].conjugate()
    return weights
