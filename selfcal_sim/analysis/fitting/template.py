"""A source's waveform shape, with its dependence on masses and spins made linear in ln h."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from selfcal_sim.analysis.fitting.observation import PerEvent
from selfcal_sim.analysis.intrinsic import INTRINSIC_WIDTHS, LARGEST_SPIN, at_coordinates, coordinates_of, log_slopes
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.parameters import SOURCE
from selfcal_sim.sources.signals import SignalModel

TEMPLATE_DISTANCE = 1000.0  # Mpc
_LOWEST = np.array([-np.inf, 0.01, -0.95, -0.9])
_HIGHEST = np.array([np.inf, 0.2499, 0.95, 0.9])
_PRIOR_CENTRE = np.array([np.nan, 0.22, 0.0, 0.0])  # the chirp mass's prior is too wide to need one
_LARGEST_GROWTH = 2.0  # in ln h; the linear form overshoots past the ringdown


def face_on_sources(coordinates: Array) -> Array:
    """Return SOURCE records (E,) of face-on binaries with intrinsic `coordinates` (E, 4)."""
    sources = at_coordinates(np.zeros(len(coordinates), SOURCE), coordinates)
    sources["luminosity_distance"] = TEMPLATE_DISTANCE
    return sources


def physical(coordinates: Array) -> Array:
    """Cut coordinates (E, 4) to the range that waveforms cover."""
    return np.clip(coordinates, _LOWEST, _HIGHEST)


def at_limits(source: np.void) -> list[str]:
    """Name the parameters of a fitted SOURCE record that lie at the end of their range, equal masses aside."""
    _, ratio, effective, _ = coordinates_of(np.array([source]))[0]
    reached = {
        "the mass ratio": ratio < 1.001 * _LOWEST[1],
        "chi_eff": abs(effective) > 0.999 * _HIGHEST[2],
        **{name: abs(source[name]) >= LARGEST_SPIN for name in ("chi_1", "chi_2")},
    }
    return [name for name, there in reached.items() if there]


def prior_pull(coordinates: Array) -> Array:
    """Return the gradient (E, 4) of the log prior."""
    return np.nan_to_num(_PRIOR_CENTRE - coordinates) / INTRINSIC_WIDTHS**2


def prior_penalty(coordinates: Array) -> Array:
    """Return -2 ln(prior) (E,)."""
    return np.sum((prior_pull(coordinates) * INTRINSIC_WIDTHS) ** 2, axis=-1)


def bounded_step(covariance: Array, pull: Array, coordinates: Array) -> Array:
    """Return the Gauss-Newton step (E, N) whose last four entries, if it takes to, keep the mass ratio physical."""
    step = (covariance @ pull[..., None])[..., 0]
    ratio = coordinates[:, 1] + step[:, -3]
    excess = ratio - np.clip(ratio, _LOWEST[1], _HIGHEST[1])
    return step - covariance[:, -3] * (excess / covariance[:, -3, -3])[:, None]


@dataclass(frozen=True, eq=False)
class Template(PerEvent):
    """`shape` (E, K) is a face-on h+ at `coordinates` (E, 4), delayed by `delay` (E,) s.

    `slopes` (E, 4, K) are d ln h / d coordinate, less the parts that only scale, turn or delay the signal;
    the delay's part is `delay_slopes` (E, 4). So a change of masses leaves the matched filter's peak in place.
    """

    coordinates: Array
    shape: Array
    delay: Array
    slopes: Array
    delay_slopes: Array

    @classmethod
    def at(cls, model: SignalModel, coordinates: Array, sensitivity: Array, delay: Array) -> Self:
        """Make the waveforms. `sensitivity` (E, K) is the squared whitening, summed over the detectors."""
        sources = face_on_sources(coordinates)
        waves = np.nan_to_num(model.waves(sources))
        slopes, omega = log_slopes(model, sources, waves[:, :1])[:, :, 0], 2 * np.pi * model.grid.frequencies
        weights = sensitivity * np.abs(waves[:, 0]) ** 2 + 1e-100
        weights /= weights.sum(axis=1, keepdims=True)
        centred = omega - weights @ omega[:, None]
        slopes -= slopes @ weights[..., None]
        delay_slopes = (
            slopes.imag @ (weights * centred)[..., None] / np.sum(weights * centred**2, axis=1)[:, None, None]
        )
        slopes -= 1j * delay_slopes * centred[:, None]
        shape = waves[:, 0] * np.exp(-1j * omega * delay[:, None])
        return cls(coordinates, shape, delay, slopes, delay_slopes[..., 0])

    def shape_at(self, step: Array) -> Array:
        """Return the shapes (E, ..., K) a `step` (E, ..., 4) away."""
        change = (step.reshape(len(step), -1, 4) @ self.slopes.view(float)).view(complex)
        np.minimum(change.real, _LARGEST_GROWTH, out=change.real)
        return (self.shape[:, None] * np.exp(change)).reshape(*step.shape[:-1], -1)

    def moved(self, step: Array) -> Self:
        """Return the template a `step` (E, 4) away, without making new waveforms."""
        delay = self.delay + np.sum(step * self.delay_slopes, axis=1)
        return type(self)(self.coordinates + step, self.shape_at(step), delay, self.slopes, self.delay_slopes)

    def information(self, weights: Array) -> Array:
        """Return the Fisher matrix plus the prior's precision (E, 4, 4), given SNR^2 per bin (E, K)."""
        weighted = (self.slopes * weights[:, None]).view(float)
        return weighted @ self.slopes.view(float).swapaxes(1, 2) + np.diag(INTRINSIC_WIDTHS**-2.0)
