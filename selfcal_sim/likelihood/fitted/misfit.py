"""What a fitted waveform misses of a signal, and how a null stream allows for it.

The missed part lies in the plane of the polarisations, so it leaves no residual at the true position. But it pulls the
fitted position, and it changes what a shift on the sky would leak. Both matter for loud events. The noise in that plane
is independent of the null streams' noise, so the missed part can be estimated there without a bias.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, PerEvent, as_real, precision_of
from selfcal_sim.likelihood.filters import DataSpace
from selfcal_sim.likelihood.fitted.best_fit import Point
from selfcal_sim.likelihood.one_detector import detectors_on
from selfcal_sim.sources.derivatives import LocalModel, Pointing, linearise
from selfcal_sim.sources.signals import SignalModel, combine, power
from selfcal_sim.strain.binning import Observation
from selfcal_sim.strain.correlation import NoiseCovariance

_MOST_STEPS = 8
_LONGEST_STEP = 0.1  # rad


class Misfit:
    """The residual of polarisations `waves` (E, 2, K) in whitened, time-aligned data (E, D, K).

    The model is that each polarisation is off, bin by bin, by a Gaussian share of the signal. That share of SNR^2 is
    estimated by the score test for a variance, and lessened by what noise could give.
    """

    def __init__(self, patterns: Array, waves: Array, aligned: Array) -> None:
        plus, cross = patterns[:, :, 0], patterns[:, :, 1]
        signal = combine(patterns, waves)
        left = aligned - signal
        self._plus, self._cross = (np.sum(np.abs(each) ** 2, axis=1) for each in (plus, cross))
        self._mixed = np.sum(plus.conj() * cross, axis=1)
        self._outputs = np.einsum("edpk,edk->epk", patterns.conj(), left)
        # |h+|^2 + |hx|^2, but from the signal: a fit may put any amplitude into a polarisation that is hardly seen.
        self._squared = 2 * np.sum(np.abs(signal) ** 2, axis=1) / (self._plus + self._cross + 1e-100)
        excess = np.sum(np.abs(self._outputs) ** 2, axis=1) - 2 * (self._plus + self._cross)
        self._scores = self._squared * excess
        self._information = self._squared**2 * (self._plus**2 + self._cross**2 + 2 * np.abs(self._mixed) ** 2)

    @classmethod
    def of_best_fits(
        cls, model: SignalModel, observation: Observation, best: Point, basis: Array | None = None
    ) -> Self:
        """Return the misfit of each event's best fit, less what error curves of a `basis` (m, K) could have made."""
        local = best.local_model(model, observation, "nothing")
        aligned = observation.data * local.arrival(model.grid.frequencies, best.time).conj()
        if basis is not None:
            errors = as_real(local.signal[:, :, None] * basis).reshape(-1, len(basis), 2 * basis.shape[1])
            left = as_real(aligned - local.signal).reshape(len(errors), -1, 1)
            sizes = np.linalg.solve(precision_of(errors, np.ones(len(basis))), errors @ left)
            aligned = aligned - local.signal * (sizes[..., 0] @ basis).reshape(aligned.shape)
        return cls(local.patterns, best.waves, aligned)

    def _within(self, windows: Array) -> Array:
        beyond_noise = self._scores @ windows - 2 * tuning.MISFIT_SIGMAS * np.sqrt(self._information @ windows**2)
        return 2 * np.maximum(beyond_noise, 0) / (self._information @ windows + 1e-100)

    def share(self) -> Array:
        """Return the share (E,) that is missed of the whole signal."""
        return self._within(np.ones(self._scores.shape[1]))

    def share_at(self, frequencies: Array) -> Array:
        """Return the share (E, K) that is missed about each bin. A fit can lose a faint merger and little else."""
        octaves = np.log2(frequencies / frequencies[0])
        windows = np.maximum(1 - np.abs(octaves[:, None] - np.arange(octaves[-1] + 1)), 0)
        return np.maximum(np.minimum(self._within(windows), 1) @ windows.T, self.share()[:, None])

    def waves(self) -> Array:
        """Return the Wiener estimate (E, 2, K) of the missed h+ and hx."""
        variance = self.share()[:, None] / 4 * self._squared  # of each of their four real parts
        plus, cross, mixed = 1 + variance * self._plus, 1 + variance * self._cross, variance * self._mixed
        first, second = self._outputs.swapaxes(0, 1)
        solved = np.stack([cross * first - mixed * second, plus * second - mixed.conj() * first], axis=1)
        return solved * (variance / (plus * cross - np.abs(mixed) ** 2))[:, None]


@dataclass(frozen=True, eq=False)
class Draws(PerEvent):
    """Sources (N,) as in `Point`, with their polarisations `waves` (N, 2, K) in the frame of psi = 0."""

    hour: Array
    dec: Array
    time: Array
    lead: Array
    waves: Array

    @property
    def pointing(self) -> Pointing:
        """Where the sources are."""
        return Pointing(self.hour, self.dec, np.zeros(len(self)), self.lead)

    def completed(self, model: SignalModel, observation: Observation) -> Self:
        """Return the draws with what they miss of each one's data added to their waves."""
        patterns, delays = model.response(self.hour, self.dec, np.zeros(len(self)), self.lead)
        aligned = observation.data * np.exp(2j * np.pi * model.grid.frequencies * (delays + self.time[:, None, None]))
        missed = Misfit(patterns * observation.whitening[:, :, None], self.waves, aligned).waves()
        return replace(self, waves=self.waves + missed)


def _towards_null(
    model: SignalModel, observation: Observation, draws: Draws, covariance: NoiseCovariance | None
) -> tuple[Array, Pointing, Array]:
    """Return the chi-squared (N,) with which null streams reject the draws' positions, and a better place and time."""
    local = linearise(model, observation.whitening, draws.pointing, draws.waves, free_sky=True)
    aligned = observation.data * local.arrival(model.grid.frequencies, draws.time).conj()
    leaks = as_real(
        DataSpace(local, covariance, null=True).project(np.concatenate([local.tangents, aligned[:, None]], 1)), 2
    )
    precisions, axes = np.linalg.eigh(precision_of(leaks[:, :2], local.widths))
    gradients = np.einsum("nsa,nsx,nx->na", axes, leaks[:, :2], leaks[:, 2])
    squares = gradients**2 / precisions
    # Along an axis that the null streams hardly see, a step would only follow their noise.
    step = np.einsum("nsa,na->ns", axes, gradients / precisions * (squares > tuning.REJECTED_SKY / 2))
    step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP, 1)
    moved = draws.pointing.moved(*step.T)
    later = (model.response(moved.hour, moved.dec, moved.psi, moved.lead)[1] - local.delays).mean(axis=2)
    weights = power(local.signal)
    return squares.sum(axis=1), moved, draws.time - np.sum(weights * later, axis=1) / weights.sum(axis=1)


def allowing_for_misfit(
    model: SignalModel, observation: Observation, best: Point, draws: Draws, covariance: NoiseCovariance | None
) -> Draws:
    """Complete draws (N,), each with its own data and best fit, and move those that the null streams reject."""
    draws, rows = draws.completed(model, observation), np.arange(len(draws))
    for _ in range(_MOST_STEPS):
        chi_squared, pointing, time = _towards_null(model, observation[rows], draws[rows], covariance)
        rejected = chi_squared > tuning.REJECTED_SKY
        if not rejected.any():
            break
        point = Point.at(model, observation[rows], best.template[rows], pointing, time)[rejected]
        rows = rows[rejected]
        draws[rows] = Draws(point.hour, point.dec, point.time, point.lead, point.waves).completed(
            model, observation[rows]
        )
    return draws


def misplaced(local: LocalModel, aligned: Array, covariance: NoiseCovariance | None) -> Array:
    """Say which sources (N,) leave a signal in the null streams of their whitened, time-aligned data (N, D, K)."""
    left = DataSpace(local, covariance, null=True).project(aligned[:, None])[:, 0]
    dof = 2 * (detectors_on(local.patterns) - 2) * aligned.shape[2]
    return power(left).sum(axis=1) - dof > tuning.SURE_EXCESS * np.sqrt(2 * dof)
