"""The real waveform about which the coherent estimator expands an event's signal.

Its filters are exact to first order in the distance from that waveform to the true one. The second order has a mean,
which passes for an error common to all detectors. A best fit is a poor choice, since noise moves it far along whatever
the event hardly measures. The nearest choice takes those parameters from the population, unless the data object.
"""

from dataclasses import replace

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real, inverse_root
from selfcal_sim.likelihood.fitted.masses import LinearWaveform, bounded_step, physical
from selfcal_sim.sources.derivatives import log_ratio
from selfcal_sim.sources.signals import SignalModel

_MOST_ROUNDS = 6
_REWEIGHTINGS = 4
_SHORT_STEP = 3.0  # in chi-squared: a linear form holds this far from its waveform


def _typical_step(fisher: Array, gradient: Array, coordinates: Array) -> Array:
    """Return the step (E, I) to the peak of a Gaussian likelihood times the population's prior, a Student's law."""
    count, degrees = coordinates.shape[1], tuning.TYPICAL_DEGREES
    centre = np.append(tuning.TYPICAL_CENTRE, tuning.TIDE_CENTRE)[:count]
    widths = np.append(tuning.TYPICAL_WIDTHS, tuning.TIDE_WIDTH)[:count]
    offset = np.nan_to_num(coordinates - centre)
    precision = np.broadcast_to(widths**-2.0, offset.shape)
    for _ in range(_REWEIGHTINGS):  # that law is a Gaussian whose width follows the solution
        root = inverse_root(fisher * (1 + 1e-12 * np.eye(count)) + precision[..., None] * np.eye(count))
        step = bounded_step(root.swapaxes(1, 2) @ root, gradient - precision * offset, coordinates)
        precision = (degrees + 1) / (degrees * widths**2 + (offset + step) ** 2)
    return step


def _towards(target: Array, template: LinearWaveform, per_bin: Array, omega: Array) -> tuple[LinearWaveform, Array]:
    """Move templates along their slopes towards the shapes `target` (E, K). Also return the move's chi-squared."""
    weights = per_bin / per_bin.sum(axis=1, keepdims=True)
    centred = omega - weights @ omega[:, None]
    ratio = log_ratio(target, template.shape)
    louder, lag = ratio.real - np.sum(weights * ratio.real, axis=1, keepdims=True), np.unwrap(ratio.imag)
    later = -np.sum(weights * centred * lag, axis=1) / np.sum(weights * centred**2, axis=1)
    weighted = as_real(template.slopes * per_bin[:, None])
    fisher = weighted @ as_real(template.slopes).swapaxes(1, 2)
    gradient = np.einsum("eix,ex->ei", weighted, as_real(np.clip(louder, -1, 1) + 1j * lag))
    step = _typical_step(fisher, gradient, template.coordinates)
    moved = template.moved(step)
    moved = replace(moved, shape=moved.shape * np.exp(-1j * omega * later[:, None]), delay=moved.delay + later)
    return moved, np.einsum("ei,eij,ej->e", step, fisher, step)


def _lost(shape: Array, fitted: Array, sensitivity: Array) -> Array:
    """Return the SNR^2 (E,) of the `fitted` shapes (E, K) that other shapes miss."""
    overlap = np.abs(np.sum(sensitivity * shape.conj() * fitted, axis=1)) ** 2
    norm, total = (np.sum(sensitivity * np.abs(each) ** 2, axis=1) for each in (shape, fitted))
    return total - overlap / (norm + 1e-100)


def expansion_point(model: SignalModel, fitted: LinearWaveform, per_bin: Array) -> LinearWaveform:
    """Return the most typical real waveforms like the `fitted` ones, whose signals have SNR^2 `per_bin` (E, K).

    Where no real waveform comes close, as for some loud precessing signals, the fit itself stays.
    """
    omega, per_bin = 2 * np.pi * model.grid.frequencies, per_bin + 1e-100
    sensitivity, rows = per_bin / (np.abs(fitted.shape) ** 2 + 1e-100), np.arange(len(fitted))
    chosen, template = fitted[rows], _towards(fitted.shape, fitted, per_bin, omega)[0]
    for _ in range(_MOST_ROUNDS):
        real = LinearWaveform.at(model, physical(template.coordinates), sensitivity[rows], template.delay)
        template, moved = _towards(fitted.shape[rows], real, per_bin[rows], omega)
        close = _lost(template.shape, fitted.shape[rows], sensitivity[rows]) < tuning.UNEXPLAINED_SNR_SQUARED
        chosen[rows[close]] = template[close]
        going = ~close | (moved > _SHORT_STEP)
        rows, template = rows[going], template[going]
        if not len(rows):
            break
    return chosen
