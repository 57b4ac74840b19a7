"""What a search would hand over, without running one: a bank's nearest template, and a rough time."""

import numpy as np

from selfcal_sim.analysis.bank import random_directions
from selfcal_sim.analysis.fitting.template import Template, face_on_sources, physical
from selfcal_sim.analysis.intrinsic import coordinates_of
from selfcal_sim.analysis.summaries import inverse_root
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import SignalModel, power

BANK_MISMATCH = 0.03
_WORST_MATCH = 0.93
_TIME_ERROR = 0.01  # s, each way


def draw_triggers(model: SignalModel, sources: Array, whitening: Array, rng: np.random.Generator) -> Array:
    """Return SOURCE records (E,) that hold only a template's masses and spins, and a time.

    Each template lies in a random direction from its source, at the largest mismatch of a search's bank.
    """
    sensitivity, count = np.sum(np.abs(whitening) ** 2, axis=1), len(sources)
    true = Template.at(model, physical(coordinates_of(sources)), sensitivity, np.zeros(count))
    unit = np.sqrt(sensitivity) * true.shape
    unit /= np.sqrt(power(unit) + 1e-100)[:, None]
    root = inverse_root(true.information(np.abs(unit) ** 2 / (2 * BANK_MISMATCH)))
    step = (random_directions(count, 4, rng)[:, None] @ root)[:, 0]
    step *= np.where(true.coordinates[:, 1] + step[:, 1] > 0.25, -1, 1)[:, None]
    rows, triggers = np.arange(count), face_on_sources(true.coordinates)
    delay = np.zeros(count)
    while len(rows):  # the metric holds only nearby; where the true match is lower, a bank is denser
        coordinates = physical(true.coordinates[rows] + step[rows])
        triggers[rows] = face_on_sources(coordinates)
        delay[rows] = np.sum((coordinates - true.coordinates[rows]) * true.delay_slopes[rows], axis=1)
        shape = model.waves(triggers[rows])[:, 0] * np.exp(-2j * np.pi * np.outer(delay[rows], model.grid.frequencies))
        shape *= np.sqrt(sensitivity[rows])
        match = np.abs(np.sum(shape.conj() * unit[rows], axis=1)) / np.sqrt(power(shape) + 1e-100)
        rows = rows[~(match > _WORST_MATCH) & (np.abs(step[rows]).max(axis=1) > 1e-6)]
        step[rows] /= 2
    triggers["geocent_time"] = sources["geocent_time"] + delay + rng.uniform(-_TIME_ERROR, _TIME_ERROR, count)
    return triggers
