"""The compiled likelihood of a source, with the calibration integrated out.

At the nodes, a detector's log-likelihood for a factor C = 1 + c is the sum of Re(z C) - w |C|^2 / 2. Its error is a
polar curve that is linear in parameters v with a standard normal prior. For errors that are linear in c, the integral
over v is Gaussian (Essick, arXiv:2202.00823). In gain and phase it nearly is, so v is written as its peak plus
L^-T u, where L L' is the curvature there. Then u is nearly standard normal whatever the source, and what is left,

    ln L + ln prior(v) - ln normal(u) - ln det L,

hardly depends on u. It is the marginal likelihood if the peak is Gaussian, and sampling u makes it exact.
"""

import math
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.detectors.response import cos_sin
from selfcal_sim.likelihood.bayesian.relative_binning import TIME_STEP, Weights

# A wide phase is looked for within half a turn of this, so that the cut is neither at 0 nor at a flipped sign.
PHASE_CENTRE = math.pi / 6


class LinearErrors(NamedTuple):
    """Each detector's gain and phase in rad at K nodes: `mean` + v . `basis`, for the first `sizes` (D,) of n shapes.

    `turn` (D, n) is the v that turns all phases by one radian, where the prior is wide enough to need it, or zero.
    """

    mean: Array  # (D, 2, K)
    basis: Array  # (D, 2, n, K)
    turn: Array
    sizes: Array


class Placement(NamedTuple):
    """How E sources meet the detectors."""

    patterns: Array  # (E, D, 2, K or 1), times any error that is not integrated out
    arrivals: Array  # (E, D, K or 1), s after the trigger
    snr: Array  # (E,), of the dominant mode in all detectors, without errors
    phase: Array  # (E,), of the dominant mode in the timing detector, against the reference
    half_orbit: Array  # (E,), whether the odd modes get the sign that fits worse
    timing_detector: int


@inlined
def _phasor(angle: float) -> complex:
    return complex(*cos_sin(angle - 2 * math.pi * np.rint(angle / (2 * math.pi))))


@compiled
def _project(weights: Weights, ratios: Array, placement: Placement, e: int, signal: Array, steps: Array) -> complex:
    """Fill in source `e`'s `signal` (D, M, K) and its `steps` (D,) in the table. Return its dominant mode's overlap."""
    (detectors, orders, nodes), frequencies = signal.shape, weights.frequencies
    patterns, arrivals, overlap = placement.patterns[e], placement.arrivals[e], 0j
    plus, cross = np.empty(nodes, np.complex128), np.empty(nodes, np.complex128)
    for d in range(detectors):
        step = np.rint(arrivals[d, -1] / TIME_STEP)
        steps[d] = step + weights.data.shape[1] // 2
        for k in range(nodes):
            later = _phasor(-2 * math.pi * frequencies[k] * (arrivals[d, k % arrivals.shape[1]] - step * TIME_STEP))
            at = k % patterns.shape[2]
            plus[k], cross[k] = patterns[d, 0, at] * later, patterns[d, 1, at] * later
        for m in range(orders):
            for k in range(nodes):
                signal[d, m, k] = plus[k] * ratios[m, 0, k] + cross[k] * ratios[m, 1, k]
        if d == placement.timing_detector:
            for k in range(nodes):
                later = _phasor(-2 * math.pi * frequencies[k] * step * TIME_STEP)
                overlap += weights.norm[d, 0, 0, k].real * signal[d, 0, k] * later
    return overlap


@compiled
def _scale(weights: Weights, signal: Array, steps: Array, snr: float, phase: float, worse: bool) -> tuple[float, float]:
    """Give a `signal` (D, M, K) its SNR and orbital phase, or half an orbit more. Return the factor and the phase."""
    (detectors, orders, nodes), power, odd = signal.shape, 1e-300, 0j
    for d in range(detectors):
        for k in range(nodes):
            power += weights.norm[d, 0, 0, k].real * (signal[d, 0, k].real ** 2 + signal[d, 0, k].imag ** 2)
        if orders > 1:
            for k in range(nodes):
                odd += weights.data[d, steps[d], 1, k] * signal[d, 1, k]
    if ((odd * _phasor(3 * phase)).real < 0) != worse:
        phase += math.pi
    factor = snr / math.sqrt(abs(power))
    for m in range(orders):
        turn = factor * _phasor(weights.orders[m] * phase)
        for d in range(detectors):
            for k in range(nodes):
                signal[d, m, k] *= turn
    return factor, phase


@compiled
def _products(data: Array, norm: Array, signal: Array, z: Array, w: Array) -> None:
    """Fill in z and w (K,) of one detector's `signal` (M, K)."""
    z[:], w[:] = 0, 0
    for m in range(len(signal)):
        for k in range(len(z)):
            z[k] += data[m, k] * signal[m, k]
            w[k] += norm[m, m, k].real * (signal[m, k].real ** 2 + signal[m, k].imag ** 2)
        for n in range(m):
            for k in range(len(z)):
                w[k] += 2 * (signal[m, k].conjugate() * norm[m, n, k] * signal[n, k]).real


@compiled
def _at(z: Array, w: Array, mean: Array, basis: Array, v: Array, work: Array) -> float:
    """Return ln L at `v`. Leave in `work` (4, K) the magnitude, the phase, and the derivatives of ln L by the two."""
    total = 0.0
    for part in range(2):
        for k in range(len(z)):
            work[part, k] = mean[part, k] + (part == 0)
        for i in range(len(v)):
            for k in range(len(z)):
                work[part, k] += v[i] * basis[part, i, k]
    for k in range(len(z)):
        size, turned = work[0, k], z[k] * _phasor(work[1, k])
        total += size * (turned.real - 0.5 * w[k] * size)
        work[2, k], work[3, k] = turned.real - w[k] * size, -size * turned.imag
    return total


@compiled
def _factorise(w: Array, basis: Array, work: Array, root: Array, scratch: Array) -> None:
    """Fill in the Cholesky factor `root` (n, n) of the prior's precision plus the Fisher matrix at `work`."""
    for i in range(len(root)):
        for k in range(len(w)):
            weight = max(w[k], 0.0)
            scratch[0, k], scratch[1, k] = weight * basis[0, i, k], weight * work[0, k] ** 2 * basis[1, i, k]
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            for k in range(len(w)):
                total += scratch[0, k] * basis[0, j, k] + scratch[1, k] * basis[1, j, k]
            for earlier in range(j):
                total -= root[i, earlier] * root[j, earlier]
            root[i, j] = math.sqrt(max(total, 1e-12)) if i == j else total / root[j, j]


@compiled
def _add_back_substituted(root: Array, right: Array, v: Array) -> None:
    """Add L^-T `right` to `v`; `right` is overwritten."""
    for i in range(len(v) - 1, -1, -1):
        right[i] /= root[i, i]
        v[i] += right[i]
        for j in range(i):
            right[j] -= root[i, j] * right[i]


@compiled
def _integrate(z: Array, w: Array, errors: LinearErrors, d: int, u: Array, v: Array) -> tuple[float, float]:
    """Fill in detector `d`'s parameters `v` for the deviates `u`. Return its weight's logarithm, and its ln L."""
    size, mean, basis = len(v), errors.mean[d], errors.basis[d]
    work, scratch, root, step = np.empty((4, len(z))), np.empty((2, len(z))), np.empty((size, size)), np.empty(size)
    if errors.turn[d].any():
        _at(z, w, mean, basis, v, work)
        angle = math.atan2(work[3].sum(), (work[0] * (work[2] + w * work[0])).sum()) - PHASE_CENTRE
        v += errors.turn[d, :size] * (PHASE_CENTRE + angle - 2 * math.pi * np.rint(angle / (2 * math.pi)))
    for iteration in range(3 if size else 0):  # Gauss-Newton; the curvature has settled after one step
        _at(z, w, mean, basis, v, work)
        if iteration < 2:
            _factorise(w, basis, work, root, scratch)
        for i in range(size):
            total = -v[i]
            for k in range(len(z)):
                total += basis[0, i, k] * work[2, k] + basis[1, i, k] * work[3, k]
            for j in range(i):
                total -= root[i, j] * step[j]
            step[i] = total / root[i, i]
        _add_back_substituted(root, step, v)
    step[:] = u[:size]
    _add_back_substituted(root, step, v)
    weight = likelihood = _at(z, w, mean, basis, v, work)
    for i in range(size):
        weight += 0.5 * (u[i] * u[i] - v[i] * v[i]) - math.log(root[i, i])
    return weight, likelihood


@compiled
def evaluate(
    weights: Weights, ratios: Array, placement: Placement, errors: LinearErrors, u: Array
) -> tuple[Array, Array]:
    """Evaluate E sources with the modes `ratios` (E, M, 2, K), and the deviates `u` (E, D, n).

    Return their marginal and their plain ln L, the factor on their waveforms and their orbital phase, as (4, E); and
    the errors' parameters v (E, D, n). An arrival beyond the weights' reach, or a failed waveform, has no likelihood.
    """
    (detectors, times, orders, nodes), count = weights.data.shape, len(ratios)
    found, v = np.zeros((4, count)), np.zeros(u.shape)
    signal, steps = np.empty((detectors, orders, nodes), np.complex128), np.empty(detectors, np.int64)
    z, w = np.empty(nodes, np.complex128), np.empty(nodes)
    for e in range(count):
        overlap = _project(weights, ratios[e], placement, e, signal, steps)
        if not (abs(overlap) > 0 and steps.min() >= 0 and steps.max() < times):
            found[0, e], found[2, e] = -np.inf, 1.0
            continue
        phase = (placement.phase[e] - math.atan2(overlap.imag, overlap.real)) / 2
        found[2, e], found[3, e] = _scale(weights, signal, steps, placement.snr[e], phase, placement.half_orbit[e])
        for d in range(detectors):
            _products(weights.data[d, steps[d]], weights.norm[d], signal[d], z, w)
            marginal, plain = _integrate(z, w, errors, d, u[e, d], v[e, d, : errors.sizes[d]])
            found[0, e] += marginal
            found[1, e] += plain
    return found, v
