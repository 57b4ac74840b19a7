"""A best fit in the field's own parameters."""

import numpy as np

from selfcal_sim.analysis.fitting.best_fit import Point, climb
from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.fitting.template import (
    TEMPLATE_DISTANCE,
    Template,
    bounded_step,
    face_on_sources,
    physical,
)
from selfcal_sim.analysis.summaries import inverse_root
from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.response import sidereal_angle
from selfcal_sim.sources.signals import SignalModel

_ROUNDS = 6
_FIRMNESS = 10.0  # an SNR^2 so low that the prior keeps each round's step off the valley's floor


def _nearest_waveform(model: SignalModel, observation: Observation, target: Template) -> Template:
    """Return a real waveform close to a template's linear form, which strays from them along a bent valley."""
    sensitivity, omega = (
        np.sum(np.abs(observation.whitening) ** 2, axis=1),
        2 * np.pi * model.grid.frequencies,
    )
    weights = sensitivity * np.abs(target.shape) ** 2 + 1e-100
    weights *= _FIRMNESS / weights.sum(axis=1, keepdims=True)
    centred = omega - weights @ omega[:, None] / _FIRMNESS
    template = Template.at(model, physical(target.coordinates), sensitivity, target.delay)
    for _ in range(_ROUNDS):
        lag = np.unwrap(np.angle(target.shape * template.shape.conj()))
        information = template.information(weights)
        pull = (template.slopes.imag @ (weights * lag)[..., None])[..., 0]
        root = inverse_root(information)
        moved = template.moved(bounded_step(root.swapaxes(1, 2) @ root, pull, template.coordinates))
        later = -np.sum(weights * centred * lag, axis=1) / np.sum(weights * centred**2, axis=1)
        template = Template.at(model, physical(moved.coordinates), sensitivity, moved.delay + later)
    return template


def best_fit_sources(model: SignalModel, observation: Observation, best: Point) -> Array:
    """Return SOURCE records (E,) whose signals are the best fits. Their redshifts are left at zero."""
    template = _nearest_waveform(model, observation, best.template)
    point = climb(model, observation, Point.at(model, observation, template, best.pointing, best.time), masses=False)
    sources = face_on_sources(point.template.coordinates)
    sources["geocent_time"] = observation.triggers["geocent_time"] + point.time + point.template.delay
    over_the_pole = np.cos(point.dec) < 0  # half a turn of the sky's frame, which the patterns do not feel
    sources["dec"] = np.arcsin(np.sin(point.dec))
    sources["ra"] = (sidereal_angle(sources["geocent_time"]) - point.hour + np.pi * over_the_pole) % (2 * np.pi)

    # The circular polarisations have amplitudes A (1 +- cos inclination)^2 / 2 x exp(2 i (phase +- psi)).
    plus, cross = point.amplitudes.T
    right, left = plus + 1j * cross, plus - 1j * cross
    root_right, root_left = np.sqrt(np.abs(right)), np.sqrt(np.abs(left))
    sources["theta_jn"] = np.arccos((root_right - root_left) / (root_right + root_left))
    sources["luminosity_distance"] = 2 * TEMPLATE_DISTANCE / (root_right + root_left) ** 2
    sources["psi"] = (np.angle(right) - np.angle(left)) / 4 % np.pi
    sources["phase"] = (np.angle(right) + np.angle(left)) / 4 % np.pi
    return sources
