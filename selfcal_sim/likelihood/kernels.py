"""Compiled loops for the null space: at each frequency, the complement of the plane that the polarisations span.

equations.py says what they compute. They take one event at a time, which stays in the processor's cache, and run
over frequency innermost, where they vectorise.
"""

from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.likelihood.templates import ErrorTemplates

_PARALLEL = 1e-22  # squared sine of the angle below which the two polarisations count as one


class PairWeights(NamedTuple):
    """The weights w_ab = conj(s_a) P_ab s_b of signals s, where P is the null projector or the identity.

    The inner product of two errors' residuals is the real part of the sum of conj(c_a) w_ab c'_b.
    """

    pairs: Array  # (E, pairs, K), for `ErrorTemplates.pairs`
    probed: Array  # (E, D, K): w times the probe
    summed: Array  # (D, D, K), over the events; only a <= b is filled


@inlined
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@compiled
def _orthonormalise(plane: Array) -> None:
    """Turn one event's whitened patterns (D, 2, K) into its `signal_plane`, starting from the longer one."""
    detectors, _, bins = plane.shape
    sums = np.zeros((6, bins))
    plus, cross, real, imag, scale, rest = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for d in range(detectors):
        for k in range(bins):
            overlap = plane[d, 0, k].conjugate() * plane[d, 1, k]
            plus[k] += _squared(plane[d, 0, k])
            cross[k] += _squared(plane[d, 1, k])
            real[k] += overlap.real
            imag[k] += overlap.imag
    for k in range(bins):
        larger = max(plus[k], cross[k])
        scale[k] = 1 / np.sqrt(larger) if larger > 0 else 0.0
    for d in range(detectors):
        for k in range(bins):
            one, other, in_order = plane[d, 0, k], plane[d, 1, k], plus[k] >= cross[k]
            first = _scaled(one if in_order else other, scale[k])
            overlap = _scaled(complex(real[k], imag[k] if in_order else -imag[k]), scale[k])
            second = (other if in_order else one) - overlap * first
            plane[d, 0, k], plane[d, 1, k] = first, second
            rest[k] += _squared(second)
    for k in range(bins):
        scale[k] = 1 / np.sqrt(rest[k]) if rest[k] * scale[k] ** 2 > _PARALLEL else 0.0
    for d in range(detectors):
        for k in range(bins):
            plane[d, 1, k] = _scaled(plane[d, 1, k], scale[k])


@compiled
def _project(plane: Array, vector: Array) -> None:
    """Take from one vector (D, K) its part in the plane (D, 2, K)."""
    detectors, bins = vector.shape
    along = np.zeros((4, bins))
    for d in range(detectors):
        for k in range(bins):
            first, second = plane[d, 0, k].conjugate() * vector[d, k], plane[d, 1, k].conjugate() * vector[d, k]
            along[0, k] += first.real
            along[1, k] += first.imag
            along[2, k] += second.real
            along[3, k] += second.imag
    for d in range(detectors):
        for k in range(bins):
            first, second = complex(along[0, k], along[1, k]), complex(along[2, k], along[3, k])
            vector[d, k] -= first * plane[d, 0, k] + second * plane[d, 1, k]


@compiled
def _weigh(plane: Array, signal: Array, null: bool, probe: Array, slots: Array, out: PairWeights, e: int) -> float:
    """Fill in the weights of event `e`. Return the SNR^2 that the probe leaves in the null space."""
    detectors, bins = signal.shape
    probed, left = out.probed[e], 0.0
    for a in range(detectors):
        for b in range(a, detectors):
            # A pair without templates passes through `probed`, which is not yet in use.
            weight, total = out.pairs[e, slots[a, b]] if slots[a, b] >= 0 else probed[0], out.summed[a, b]
            for k in range(bins):
                inside = plane[a, 0, k] * plane[b, 0, k].conjugate() + plane[a, 1, k] * plane[b, 1, k].conjugate()
                projector = complex((a == b) - null * inside.real, -(null * inside.imag))
                weight[k] = signal[a, k].conjugate() * projector * signal[b, k]
            for k in range(bins):
                total[k] += weight[k]
    for d in range(detectors):
        for k in range(bins):
            probed[d, k] = probe[d, k] * signal[d, k]
    _project(plane, probed)
    for d in range(detectors):
        for k in range(bins):
            left += _squared(probed[d, k])
            whole = probe[d, k] * signal[d, k]
            probed[d, k] = signal[d, k].conjugate() * (probed[d, k] if null else whole)
    return left


@compiled
def _orthonormalise_all(planes: Array) -> None:
    for e in range(len(planes)):
        _orthonormalise(planes[e])


@compiled
def _project_all(planes: Array, vectors: Array) -> None:
    for e in range(vectors.shape[0]):
        for v in range(vectors.shape[1]):
            _project(planes[e], vectors[e, v])


@compiled
def _weigh_all(planes: Array, signals: Array, null: bool, probe: Array, slots: Array, out: PairWeights) -> None:
    for e in range(len(signals)):
        _weigh(planes[e], signals[e], null, probe, slots, out, e)


@compiled
def _record(patterns: Array, waves: Array, whitening: Array, on: Array, plane: Array, signal: Array) -> None:
    """Fill in one event's whitened patterns `plane` (D, 2, K) and its `signal` (D, K)."""
    detectors, bins = signal.shape
    for d in range(detectors):
        for p in range(2):
            if patterns.shape[2] == 1:
                frozen = _scaled(patterns[d, p, 0], on[d])
                for k in range(bins):
                    plane[d, p, k] = _scaled(frozen, whitening[d, k])
            else:
                for k in range(bins):
                    plane[d, p, k] = _scaled(patterns[d, p, k], on[d] * whitening[d, k])
        for k in range(bins):
            signal[d, k] = plane[d, 0, k] * waves[0, k] + plane[d, 1, k] * waves[1, k]


@compiled
def _record_and_weigh(
    parts: tuple[Array, Array, Array, Array], null: bool, probe: Array, slots: Array, out: PairWeights, left: Array
) -> None:
    patterns, waves, whitening, on = parts
    detectors, bins = whitening.shape
    plane, signal = np.empty((detectors, 2, bins), np.complex128), np.empty((detectors, bins), np.complex128)
    for e in range(len(waves)):
        _record(patterns[e], waves[e], whitening, on[e], plane, signal)
        _orthonormalise(plane)
        left[e] = _weigh(plane, signal, null, probe, slots, out, e)


def _packed(array: Array) -> Array:
    """Give the compiled loops one type of array, so that they are compiled once."""
    return np.ascontiguousarray(array, dtype=complex)


def _room_for_weights(events: int, templates: ErrorTemplates) -> tuple[Array, Array, PairWeights]:
    """Return the probe, each pair of detectors' place (D, D) among the weights or -1, and empty weights."""
    detectors, bins = templates.probe.shape
    slots = np.full((detectors, detectors), -1)
    for slot, pair in enumerate(templates.pairs):
        slots[pair] = slot
    pairs, probed = (np.empty((events, rows, bins), complex) for rows in (len(templates.pairs), detectors))
    return _packed(templates.probe), slots, PairWeights(pairs, probed, np.zeros((*slots.shape, bins), complex))


def signal_plane(patterns: Array) -> Array:
    """Return orthonormal vectors (E, D, 2, K) that span the whitened antenna patterns (E, D, 2, K).

    The second vector is zero where the detectors see only one polarisation.
    """
    plane = np.array(patterns, complex, order="C")
    _orthonormalise_all(plane)
    return plane


def null_part(plane: Array, vectors: Array) -> Array:
    """Return what whitened, time-aligned vectors (E, V, D, K) leave in all D - 2 null streams."""
    left = np.array(vectors, complex, order="C")
    _project_all(_packed(plane), left)
    return left


def pair_weights(plane: Array, signal: Array, templates: ErrorTemplates, *, null: bool) -> PairWeights:
    """Return the weights of whitened signals (E, D, K): in the null space of `plane`, or in all the data."""
    probe, slots, weights = _room_for_weights(len(signal), templates)
    _weigh_all(_packed(plane), _packed(signal), null, probe, slots, weights)
    return weights


def known_source_weights(
    patterns: Array, waves: Array, whitening: Array, on: Array, templates: ErrorTemplates, *, null: bool
) -> tuple[PairWeights, Array]:
    """Return `pair_weights` and the probe's SNR (E,) in the null space, without storing a signal or a plane.

    `patterns` (E, D, 2, K or 1) are bare, `waves` are h+ and hx (E, 2, K), `whitening` (D, K) is real, and
    `on` (E, D) marks the detectors that were observing.
    """
    probe, slots, weights = _room_for_weights(len(waves), templates)
    parts = _packed(patterns), _packed(waves), np.ascontiguousarray(whitening), np.ascontiguousarray(on, float)
    left = np.empty(len(waves))
    _record_and_weigh(parts, null, probe, slots, weights, left)
    return weights, np.sqrt(left)
