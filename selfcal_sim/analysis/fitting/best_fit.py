"""The last step of a fit: the likelihood's peak, with the exact response and all parameters at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from selfcal_sim.analysis.fitting.observation import Observation, PerEvent
from selfcal_sim.analysis.fitting.template import Template, bounded_step, prior_penalty, prior_pull
from selfcal_sim.analysis.local_model import LocalModel, Pointing, dominant_mode_changes, linearise
from selfcal_sim.analysis.summaries import inverse_root, precision_of
from selfcal_sim.analysis.templates import as_real
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import SignalModel, power

_WORTH_ANOTHER_STEP = 0.3  # in SNR^2
_MOST_STEPS = 8


@dataclass(frozen=True, eq=False)
class Point(PerEvent):
    """A source for each event: `hour`, `dec`, `time` (E,) as in SkySamples, and its `template`.

    `amplitudes` (E, 2) are the best ones there, and `signal` (E, D, K) is what they give, as recorded.
    """

    hour: Array
    dec: Array
    time: Array
    lead: Array
    template: Template
    amplitudes: Array
    signal: Array

    @classmethod
    def at(
        cls, model: SignalModel, observation: Observation, template: Template, pointing: Pointing, time: Array
    ) -> Self:
        """Solve for the two complex amplitudes, in which the signal is linear."""
        response, delays = model.response(pointing.hour, pointing.dec, pointing.psi, pointing.lead)
        arrival = np.exp(-2j * np.pi * model.grid.frequencies * (delays + time[:, None, None]))
        filters = (observation.whitening * template.shape[:, None] * arrival)[:, None] * response.swapaxes(1, 2)
        flat = filters.reshape(len(filters), 2, -1)
        products = flat.conj() @ flat.swapaxes(1, 2)
        products += (1e-10 * np.einsum("eii->e", products) + 1e-100)[:, None, None] * np.eye(2)
        amplitudes = np.linalg.solve(products, flat.conj() @ observation.data.reshape(len(flat), -1, 1))[..., 0]
        signal = (amplitudes[:, None] @ flat).reshape(observation.data.shape)
        return cls(
            pointing.hour.copy(),
            pointing.dec.copy(),
            time.copy(),
            pointing.lead,
            template,
            amplitudes,
            signal,
        )

    @property
    def pointing(self) -> Pointing:
        """Where the source is."""
        return Pointing(self.hour, self.dec, np.zeros(len(self)), self.lead)

    @property
    def waves(self) -> Array:
        """The polarisations (E, 2, K) in the frame of psi = 0."""
        return self.amplitudes[..., None] * self.template.shape[:, None]

    @property
    def snr(self) -> Array:
        """The coherent matched-filter SNR (E,)."""
        return np.sqrt(power(self.signal).sum(axis=1))

    @property
    def height(self) -> Array:
        """Twice the log posterior (E,)."""
        return self.snr**2 - prior_penalty(self.template.coordinates)

    def local_model(self, model: SignalModel, observation: Observation, *, free: bool) -> LocalModel:
        """Return the local model, with all tangents if `free` and with none otherwise."""
        changes = dominant_mode_changes(self.waves, self.template.slopes, model.grid.frequencies) if free else None
        return linearise(model, observation.whitening, self.pointing, self.waves, free_sky=free, changes=changes)


def _step(model: SignalModel, observation: Observation, point: Point, *, masses: bool) -> Array:
    """Return the Gauss-Newton step (E, 11): sky (2), amplitudes (4), time and intrinsic coordinates (4)."""
    local = point.local_model(model, observation, free=True)
    tangents = as_real(local.tangents, 2)
    tangents[:, -4:] *= masses
    left = (observation.data - point.signal) * local.arrival(model.grid.frequencies, point.time).conj()
    pull = (tangents @ as_real(left, 2)[..., None])[..., 0]
    pull[:, -4:] += prior_pull(point.template.coordinates) * masses
    root = inverse_root(precision_of(tangents, local.widths))
    return bounded_step(root.swapaxes(1, 2) @ root, pull, point.template.coordinates)


def climb(model: SignalModel, observation: Observation, point: Point, *, masses: bool = True) -> Point:
    """Move `point` uphill, in place, until little is left to gain."""
    rows, damping = np.arange(len(point)), np.ones((len(point), 1))
    for _ in range(_MOST_STEPS):
        data, here = observation[rows], point[rows]
        step = damping[rows] * _step(model, data, here, masses=masses)
        moved = here.pointing.moved(step[:, 0], step[:, 1])
        tried = Point.at(model, data, here.template.moved(step[:, -4:]), moved, here.time + step[:, 6])
        gain = tried.height - here.height
        point[rows[gain > 0]] = tried[gain > 0]
        damping[rows[~(gain > 0)]] /= 4
        rows = rows[np.abs(gain) > _WORTH_ANOTHER_STEP]
        if not len(rows):
            break
    return point
