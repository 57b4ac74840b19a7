"""Posterior samples of a source's sky position, time and orientation, by sequential Monte Carlo.

The likelihood comes from each detector's matched-filter series, with the response frozen at one frequency,
and with distance and phase marginalised. Particles start all over the sky, wherever the arrival times allow,
so mirror positions are found and weighed. A point is (hour angle, sin dec, arrival time in the loudest
detector, cos inclination, psi): coordinates in which the prior is flat, but for the volume that each can see.
"""

import math
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.base.tuning import LEAST_DISTANCE_FACTOR
from selfcal_sim.detectors.response import Geometry, respond_at

TIME_STEP = 2.5e-4  # s
HALF_WINDOW = 224  # steps each way from the loudest peak
SKY_ROWS = 96  # equal-area cells: this many in sin dec, twice as many in hour angle
_ORIENTATIONS = 8  # tried at each position
_START_POWER = 100.0  # the likelihood is first flattened to that of this SNR^2
_BETA_GROWTH = 1.4
_GOLDEN = 0.6180339887498949
# A particle's columns: its point, then SNR^2, ln(sensitivity^2), and the eight numbers of `_see`.
POINT, POWER, _REACH, _SEEN, _COLUMNS = 5, 5, 6, 7, 15


class Series(NamedTuple):
    """One event's matched-filter `outputs` (D, T), not normalised, and its filters' squared `norms` (D,)."""

    outputs: Array
    norms: Array
    loudest: int
    frequency: float  # Hz, at which the response is frozen


@inlined
def _see(geometry: Geometry, series: Series, particle: Array) -> bool:
    """Store the two polarisations' outputs and inner products at the particle's position and time."""
    outputs, norms, loudest, frequency = series
    hour = complex(math.cos(particle[0]), math.sin(particle[0]))
    dec = complex(math.sqrt(1 - particle[1] * particle[1]), particle[1])
    out_plus = out_cross = mixed = 0j
    norm_plus = norm_cross = start = 0.0
    for step in range(len(norms)):
        d = (loudest + step) % len(norms)
        plus, cross, delay = respond_at(geometry, d, hour, dec, frequency)
        if step == 0:
            start = particle[2] - delay
        position = (start + delay) / TIME_STEP + HALF_WINDOW
        if not 1 <= position < 2 * HALF_WINDOW - 2:
            return False
        at = int(position)
        x = position - at
        output = (x * (x - 1) / 6) * ((x + 1) * outputs[d, at + 2] - (x - 2) * outputs[d, at - 1])
        output += ((x + 1) * (x - 2) / 2) * ((x - 1) * outputs[d, at] - x * outputs[d, at + 1])
        out_plus += plus.conjugate() * output
        out_cross += cross.conjugate() * output
        norm_plus += norms[d] * (plus.real * plus.real + plus.imag * plus.imag)
        norm_cross += norms[d] * (cross.real * cross.real + cross.imag * cross.imag)
        mixed += norms[d] * plus.conjugate() * cross
    particle[_SEEN], particle[_SEEN + 1] = out_plus.real, out_plus.imag
    particle[_SEEN + 2], particle[_SEEN + 3] = out_cross.real, out_cross.imag
    particle[_SEEN + 4], particle[_SEEN + 5] = norm_plus, norm_cross
    particle[_SEEN + 6], particle[_SEEN + 7] = mixed.real, mixed.imag
    return True


@inlined
def _orient(particle: Array, cos_psi: float, sin_psi: float) -> tuple[float, float]:
    """Return SNR^2 and the squared sensitivity at the particle's inclination, given cos and sin of 2 psi."""
    cosine = particle[3]
    major = 0.5 * (1 + cosine * cosine)
    plus, cross = complex(major * cos_psi, cosine * sin_psi), complex(major * sin_psi, -cosine * cos_psi)
    output = plus.conjugate() * complex(particle[_SEEN], particle[_SEEN + 1])
    output += cross.conjugate() * complex(particle[_SEEN + 2], particle[_SEEN + 3])
    norm = (plus.real**2 + plus.imag**2) * particle[_SEEN + 4] + (cross.real**2 + cross.imag**2) * particle[_SEEN + 5]
    norm += 2 * (plus.conjugate() * cross * complex(particle[_SEEN + 6], particle[_SEEN + 7])).real
    norm = max(norm, 1e-200)
    return (output.real**2 + output.imag**2) / norm, norm


@compiled
def _systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` indices in proportion to `weights`, evenly spaced."""
    spacing = weights.sum() / count
    chosen = np.empty(count, np.int64)
    level, total, index = rng.random() * spacing, weights[0], 0
    for slot in range(count):
        while total <= level and index < len(weights) - 1:
            index += 1
            total += weights[index]
        chosen[slot] = index
        level += spacing
    return chosen


@compiled
def _proposals(series: Series, offsets: Array, beta: float) -> tuple[Array, Array]:
    """Return weights for the sky's cells (J,) and the time's steps (T,), from each detector's SNR alone."""
    outputs, norms, loudest, _ = series
    steps = outputs.shape[1]
    cells, times = np.ones(offsets.shape[2]), np.zeros(steps)
    chance, widened = np.empty(steps), np.empty(steps)
    for d in range(len(norms)):
        if norms[d] == 0:
            continue
        for t in range(steps):
            chance[t] = 0.35 * beta * (outputs[d, t].real ** 2 + outputs[d, t].imag ** 2) / norms[d]
        top = chance.max()
        for t in range(steps):
            chance[t] = math.exp(max(chance[t] - top, -40.0))
        if d == loudest:
            times[:] = chance
            continue
        for t in range(2, steps - 2):  # a cell spans a range of delays
            widened[t] = max(chance[t - 2], chance[t - 1], chance[t], chance[t + 1], chance[t + 2])
        for cell in range(len(cells)):
            cells[cell] *= widened[offsets[loudest, d, cell]]
    return cells, times


@compiled
def _scatter(
    geometry: Geometry,
    series: Series,
    offsets: Array,
    beta: float,
    slope: float,
    sizes: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Draw particles of the flattened posterior by importance sampling; `sizes` is (positions, particles)."""
    cell_weights, time_weights = _proposals(series, offsets, beta)
    cells, times = _systematic(cell_weights, sizes[0], rng), _systematic(time_weights, sizes[0], rng)
    positions = np.zeros((sizes[0], _COLUMNS))
    log_weights = np.full((sizes[0], _ORIENTATIONS), -np.inf)
    twist, top = complex(math.cos(math.pi * _GOLDEN), math.sin(math.pi * _GOLDEN)), 0.0
    for index in range(sizes[0]):
        other = index + int(rng.random() * (sizes[0] - index))
        times[index], times[other] = times[other], times[index]
        particle, cell = positions[index], cells[index]
        particle[0] = (cell // SKY_ROWS + rng.random()) * math.pi / SKY_ROWS
        particle[1] = (cell % SKY_ROWS + rng.random()) * 2 / SKY_ROWS - 1
        particle[2] = (times[index] - HALF_WINDOW - 0.5 + rng.random()) * TIME_STEP
        if not _see(geometry, series, particle):
            continue
        first, particle[4] = rng.random() * 2 / _ORIENTATIONS - 1, rng.random() * math.pi / 2
        turn = complex(math.cos(2 * particle[4]), math.sin(2 * particle[4]))
        proposal = math.log(cell_weights[cell] * time_weights[times[index]])
        for way in range(_ORIENTATIONS - 1, -1, -1):
            particle[3] = first + way * 2 / _ORIENTATIONS
            power, norm = _orient(particle, turn.real, turn.imag)
            top = max(top, power)
            if beta * (top - power) < 40:
                log_weights[index, way] = 0.5 * (beta * power + slope * math.log(norm)) - proposal
            turn *= twist
    flat, highest = log_weights.ravel(), log_weights.max()
    for index in range(len(flat)):
        flat[index] = math.exp(flat[index] - highest) if flat[index] > highest - 16 else 0.0
    chosen = _systematic(flat, sizes[1], rng)
    particles = positions[chosen // _ORIENTATIONS]
    for index in range(sizes[1]):
        particle, way = particles[index], chosen[index] % _ORIENTATIONS
        particle[3] += way * 2 / _ORIENTATIONS
        particle[4] = (particle[4] + (_ORIENTATIONS - 1 - way) * math.pi * _GOLDEN / 2) % (math.pi / 2)
        particle[POWER], norm = _orient(particle, math.cos(2 * particle[4]), math.sin(2 * particle[4]))
        particle[_REACH] = math.log(norm)
    return particles


@compiled
def _sweep(
    geometry: Geometry,
    series: Series,
    particles: Array,
    beta: float,
    slope: float,
    best: Array,
    rng: np.random.Generator,
) -> None:
    """Offer each particle a differential-evolution move, then a new orientation; keep the `best` point seen."""
    count, tried = len(particles), np.empty(_COLUMNS)
    for index in range(count):
        for move in range(2):
            for column in range(_COLUMNS):
                tried[column] = particles[index, column]
            scale = rng.random() ** 2
            if move == 0:
                first = (index + 1 + int(rng.random() * (count - 1))) % count
                second = (index + 1 + int(rng.random() * (count - 1))) % count
                for column in range(POINT):
                    difference = particles[first, column] - particles[second, column]
                    period = 2 * math.pi if column == 0 else math.pi / 2 if column == 4 else 0.0
                    if period:
                        difference -= period * math.floor(difference / period + 0.5)
                    tried[column] += scale * difference
                tried[0] += scale * 0.1 * (rng.random() - 0.5) / math.sqrt(beta * best[POWER] + 1)
                tried[1] += scale * 0.1 * (rng.random() - 0.5) / math.sqrt(beta * best[POWER] + 1)
                if abs(tried[1]) >= 1 or abs(tried[3]) > 1 or not _see(geometry, series, tried):
                    continue
            else:
                tried[3] += 2 * scale * (2 * rng.random() - 1)
                tried[3] -= 2 * math.floor(tried[3] / 2 + 0.5)  # from face-on straight to face-off
                tried[4] += scale * math.pi * (rng.random() - 0.5)
            tried[POWER], norm = _orient(tried, math.cos(2 * tried[4]), math.sin(2 * tried[4]))
            gain = 0.5 * beta * (tried[POWER] - particles[index, POWER])
            if gain < -25:
                continue
            tried[_REACH] = math.log(norm)
            if tried[POWER] > best[POWER]:
                best[:] = tried[: POWER + 1]
            if rng.standard_exponential() > -gain - 0.5 * slope * (tried[_REACH] - particles[index, _REACH]):
                for column in range(_COLUMNS):
                    particles[index, column] = tried[column]


@compiled
def _sample_event(
    geometry: Geometry,
    series: Series,
    offsets: Array,
    power: float,
    slope: float,
    effort: int,
    samples: Array,
    rng: np.random.Generator,
) -> None:
    """Fill `samples` (M + 1, 6): the best point with its SNR^2, then M posterior samples."""
    # Marginalising the distance gives SNR^-(slope + 2), which near the peak is a slightly flatter likelihood.
    last_beta = max(1 - (slope + 2) / power, LEAST_DISTANCE_FACTOR)
    beta = min(last_beta, _START_POWER / power)
    count = effort * int(min(max(4 * math.sqrt(power), 48), 256))
    sweeps = int(min(max(math.sqrt(power) / 6, 3), 6))  # a loud event's posterior is narrower against its start
    # The prior is flattened along with the likelihood. Whole, it would starve a loud source that is edge-on.
    slope_per_beta = slope / last_beta
    particles = _scatter(geometry, series, offsets, beta, slope_per_beta * beta, (12 * count, count), rng)
    samples[0] = particles[particles[:, POWER].argmax(), : POWER + 1]
    while True:
        for _ in range(sweeps):
            _sweep(geometry, series, particles, beta, slope_per_beta * beta, samples[0], rng)
        if beta >= last_beta:
            break
        next_beta = min(_BETA_GROWTH * beta, last_beta)
        powers = particles[:, POWER] + slope_per_beta * particles[:, _REACH]
        particles = particles[_systematic(np.exp(0.5 * (next_beta - beta) * (powers - powers.max())), count, rng)]
        beta = next_beta
    chosen = _systematic(np.ones(count), len(samples) - 1, rng)
    samples[1:] = particles[chosen, : POWER + 1]


@compiled
def sample(
    geometry: Geometry,
    batch: tuple[Array, Array, Array, Array, Array],
    offsets: Array,
    slope: float,
    effort: int,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return each event's best point, then `count` samples (E, count + 1, 6), each with its SNR^2.

    `batch` holds the fields of `Series` for E events, then their rough SNR^2. `offsets` (D, D, J) is the time
    step at which a signal from each cell reaches the second detector, if it reaches the first at the peak.
    """
    outputs, norms, loudest, frequencies, powers = batch
    samples = np.empty((len(outputs), count + 1, POWER + 1))
    for e in range(len(outputs)):
        series = Series(outputs[e], norms[e], loudest[e], frequencies[e])
        _sample_event(geometry, series, offsets, powers[e], slope, effort, samples[e], rng)
    return samples
