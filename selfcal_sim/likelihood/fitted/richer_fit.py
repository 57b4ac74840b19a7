"""The best fit with what the dominant mode leaves out: precession and higher modes, or for neutron stars tides.

It is found by climbing from many starts around the fit with aligned spins.
"""

from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.base.arrays import Array, as_real, inverse_root
from selfcal_sim.likelihood.fitted.best_fit import Point
from selfcal_sim.likelihood.fitted.masses import face_on_sources, physical
from selfcal_sim.sources.signals import SignalModel, combine, power
from selfcal_sim.strain.binning import Observation

_HEAVIEST_NEUTRON_STARS = 6.0  # total mass in the detector frame, solar masses
_LARGEST_TIDE = 3000.0
_DRAWS = 400
_ROUNDS = ((12, 4), (4, 8), (2, 16))  # how many of the best points go on, and for how many steps
_DRAW_SNR = 12.0  # masses and spins are drawn up to as widely as this SNR would allow, since a bad fit is biased
_TIMES = np.arange(-160, 161) * 2.5e-4  # s
_ANGLES = ("phi_12", "phi_jl", "theta_jn", "phase")
# A point's columns: the four intrinsic coordinates, each body's in-plane spin or tide over its largest value,
# _ANGLES, the hour angle and declination, and the time in s. _SCALES are large moves of each.
_SCALES = np.array([0.3, 0.05, 0.3, 0.3, 0.5, 0.5, 1.0, 1.0, 0.5, 1.0, 0.2, 0.2, 0.01])
_WAVEFORM_COLUMNS = 10
_STEP = 1e-5  # of numerical derivatives, in _SCALES


@dataclass(frozen=True, eq=False)
class RicherFit:
    """The whitened `signal` (D, K) as it is recorded, its derivatives `tangents` (T, D, K), and the `waveform`."""

    signal: Array
    tangents: Array
    waveform: str


def _bounded(points: Array) -> Array:
    return np.column_stack([physical(points[:, :4]), np.clip(points[:, 4:6], 0.01, 1), points[:, 6:]])


class _Likelihood:
    """One event's likelihood, at its maximum over two complex amplitudes: the distance and the polarisation."""

    def __init__(self, model: SignalModel, observation: Observation, aligned: Point) -> None:
        source = face_on_sources(physical(aligned.template.coordinates))[0]
        self._tidal = source["mass_1"] + source["mass_2"] < _HEAVIEST_NEUTRON_STARS
        self.model = replace(model, approximant="IMRPhenomXAS_NRTidalv3" if self._tidal else "IMRPhenomXPHM")
        self._lead = aligned.lead
        self.data, self._whitening = observation.data[0], observation.whitening[0]
        self._omega = 2 * np.pi * model.grid.frequencies

    def waves(self, points: Array) -> Array:
        """Return h+ and hx (S, 2, K) at points (S, 13)."""
        sources = face_on_sources(points[:, :4])
        for body in (1, 2):
            if self._tidal:
                sources[f"lambda_{body}"] = points[:, 3 + body] * _LARGEST_TIDE
            else:
                sources[f"chi_{body}_in_plane"] = points[:, 3 + body] * np.sqrt(0.99 - sources[f"chi_{body}"] ** 2)
        for column, name in enumerate(_ANGLES, 6):
            sources[name] = points[:, column]
        return np.nan_to_num(self.model.waves(sources))

    def basis(self, points: Array, waves: Array) -> Array:
        """Return two orthonormal signals (S, 2, D, K) that span those of all polarisation angles."""
        lead = self._lead.repeat(len(points), 0)
        patterns, delays = self.model.response(points[:, 10], points[:, 11], np.zeros(len(points)), lead)
        recording = self._whitening * np.exp(-1j * self._omega * (delays + points[:, 12, None, None]))
        first, second = (combine(patterns, each) * recording for each in (waves, waves[:, ::-1] * [[1], [-1]]))
        first /= np.sqrt(power(first).sum(axis=1) + 1e-100)[:, None, None]
        second -= first * np.sum(first.conj() * second, axis=(1, 2), keepdims=True)
        second /= np.sqrt(power(second).sum(axis=1) + 1e-100)[:, None, None]
        return np.stack([first, second], axis=1)

    def signals(self, points: Array, waves: Array) -> Array:
        """Return the best-fitting signals (S, D, K)."""
        basis = self.basis(points, waves)
        return np.einsum("sp,spdk->sdk", np.tensordot(basis.conj(), self.data, 2), basis)

    def best_times(self, points: Array) -> tuple[Array, Array]:
        """Return the shift in time (S,) that suits each point best, and its SNR^2 there."""
        weighted = np.sum(self.basis(points, self.waves(points)).conj() * self.data, axis=2)
        powers = np.sum(np.abs(weighted @ np.exp(1j * np.outer(self._omega, _TIMES))) ** 2, axis=1)
        return _TIMES[powers.argmax(axis=1)], powers.max(axis=1)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Return the signal (D, K) at one point, and its derivatives (13, D, K) in units of _SCALES."""
        steps = np.where(np.arange(len(point)) == 1, -_STEP, _STEP)  # the symmetric mass ratio has an upper limit
        points = np.vstack([point + np.diag(steps * _SCALES), point])
        waves = self.waves(np.vstack([points[:_WAVEFORM_COLUMNS], point]))
        signals = self.signals(points, waves[np.minimum(np.arange(len(points)), _WAVEFORM_COLUMNS)])
        return signals[-1], (signals[:-1] - signals[-1]) / steps[:, None, None]


def _climb(likelihood: _Likelihood, point: Array, steps: int) -> tuple[float, Array]:
    """Take Levenberg-Marquardt steps, each with the best of several dampings. Return SNR^2 and the point."""
    reached = 0.0
    for _ in range(steps):
        signal, tangents = likelihood.linearised(point)
        jacobian, reached = as_real(tangents, 2), power(signal).sum()
        fisher = jacobian @ jacobian.T + np.multiply.outer([1.0, 10, 100, 3000], np.eye(len(point)))
        tried = _bounded(point + np.linalg.solve(fisher, jacobian @ as_real(likelihood.data - signal, 2)) * _SCALES)
        powers = power(likelihood.signals(tried, likelihood.waves(tried))).sum(axis=1)
        if not powers.max() > reached + 0.1:
            break
        reached, point = powers.max(), tried[powers.argmax()]
    return float(reached), point


def _draws(aligned: Point, rng: np.random.Generator) -> Array:
    """Return points (S, 13) with masses and aligned spins near the fit's, and any other spins and angles."""
    weights = aligned.per_bin
    root = inverse_root(aligned.template.information(weights * _DRAW_SNR**2 / weights.sum()))[0]
    points = np.empty((_DRAWS, len(_SCALES)))
    points[:, :4] = (
        aligned.template.coordinates[:, :4]
        + rng.random((_DRAWS, 1)) * rng.normal(size=(_DRAWS, len(root))) @ root[:, :4]
    )
    points[:, 4:6], points[:, 6:10] = rng.random((_DRAWS, 2)), rng.uniform(0, 2 * np.pi, (_DRAWS, 4))
    points[:, 8] = np.arccos(rng.uniform(-1, 1, _DRAWS))
    points[:, 10:] = aligned.hour[0], aligned.dec[0], aligned.time[0] + aligned.template.delay[0]
    return _bounded(points)


def richer_fit(model: SignalModel, observation: Observation, aligned: Point, rng: np.random.Generator) -> RicherFit:
    """Fit one event, whose best fit with aligned spins and the dominant mode is `aligned`."""
    likelihood, points = _Likelihood(model, observation, aligned), _draws(aligned, rng)
    shifts, powers = likelihood.best_times(points)
    points[:, 12] += shifts
    for count, steps in _ROUNDS:
        climbed = [_climb(likelihood, point, steps) for point in points[np.argsort(-powers)[:count]]]
        powers, points = map(np.array, zip(*climbed, strict=True))
    best = points[[powers.argmax()]]
    signal, tangents = likelihood.linearised(best[0])
    basis = likelihood.basis(best, likelihood.waves(best))[0]
    return RicherFit(signal, np.concatenate([tangents, basis, 1j * basis]), likelihood.model.approximant)
