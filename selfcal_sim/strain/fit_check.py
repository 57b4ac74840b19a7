"""Whether a waveform describes an event, and whether what looks like a calibration error is the source's own.

A plain sum of squared residuals has thousands of degrees of freedom, and would miss a misfit that is large enough to
fake an error. So the residual is tested only along what the dominant mode with aligned spins leaves out.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real, invert
from selfcal_sim.calibration.families import spline_shapes
from selfcal_sim.sources.derivatives import LocalModel, at_coordinates, coordinates_of
from selfcal_sim.sources.waveforms import waveform_modes

_MODULATIONS = 10  # cosines across the signal's power, for precession
_ERROR_NODES = 7
_LAGS = np.arange(-120, 121) * 2.5e-4  # s
_UNEQUAL = 0.245  # a symmetric mass ratio at which odd modes do not vanish
_NEW_DIRECTION = 1e-3  # the sine of the angle from which a vector lies outside a span


class ChiSquared(NamedTuple):
    """A sum of squares, and its degrees of freedom in Gaussian noise."""

    value: float
    dof: int

    @classmethod
    def of(cls, score: Array, fisher: Array) -> Self:
        """Test b (n,) for any error, given its covariance (n, n), which may be singular."""
        covariance = invert(fisher)
        return cls(float(score @ covariance.matrix @ score), round(len(score) - np.trace(covariance.blind)))

    @property
    def p_value(self) -> float:
        """The chance that noise alone reaches the value."""
        return float(chdtrc(self.dof, self.value)) if self.dof else 1.0

    @property
    def excess(self) -> float:
        """The SNR^2 beyond what noise gives on average."""
        return self.value - self.dof


class FitCheck(NamedTuple):
    """The `p_value` of the misfit in Gaussian noise, and the share of SNR^2 that the waveform has `missed`."""

    p_value: float
    missed: float

    @property
    def is_bad(self) -> bool:
        """Whether the misfit is both sure and large."""
        return self.p_value < tuning.BAD_FIT_P_VALUE and self.missed > tuning.BAD_FIT_SHARE


def _orthonormal(vectors: Array, outside: Array | None = None) -> Array:
    """Return real orthonormal rows that span complex vectors (V, D, K), less their parts along the rows `outside`."""
    rows = as_real(vectors, 2)
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    if outside is not None:
        rows = rows - rows @ outside.T @ outside
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes > (1e-7 if outside is None else _NEW_DIRECTION)]


def chi_squared_along(residual: Array, tested: Array, free: Array) -> ChiSquared:
    """Return the power of a whitened residual (D, K) along the `tested` vectors, once the `free` ones are fitted."""
    directions = _orthonormal(tested, _orthonormal(free))
    return ChiSquared(float(np.sum((directions @ as_real(residual, 2)) ** 2)), len(directions))


def _error_signals(signal: Array, basis: Array) -> Array:
    """Return what each curve of a basis (m, K), in each detector, adds to a signal (D, K): (D m, D, K)."""
    return (np.eye(len(signal))[:, None, :, None] * basis[:, None] * signal).reshape(-1, *signal.shape)


def _in_both_polarisations(shapes: Array, patterns: Array) -> Array:
    """Return the signals (4 S, D, K) of shapes (S, K) with any complex amplitudes, for patterns (D, 2, K)."""
    signals = (shapes[:, None, None] * patterns.swapaxes(0, 1)).reshape(-1, *patterns[:, 0].shape)
    return np.concatenate([signals, 1j * signals])


def _modulations(per_bin: Array, count: int) -> Array:
    """Return cosines (count, K) that turn evenly with the SNR^2 that a signal has gathered, given that in each bin."""
    return np.cos(np.pi * np.arange(count)[:, None] * (np.cumsum(per_bin) - per_bin / 2) / per_bin.sum())


def check_fit(
    aligned: Array, local: LocalModel, source: Array, shape: Array, basis: Array, frequencies: Array
) -> FitCheck:
    """Look for higher modes and precession in one event's whitened, time-aligned data (D, K).

    `local` is its best fit with all tangents, and `shape` (K,) that fit's h+. It has the masses and spins of the
    SOURCE record `source` (1,), and merges near that record's time, counted from the data's zero. Any smooth error is
    left free, besides the family's `basis` (m, K), so that a real one is not taken for a bad fit.
    """
    signal, patterns = local.signal[0], local.patterns[0]
    splines = spline_shapes(np.geomspace(frequencies[0], frequencies[-1], _ERROR_NODES), frequencies)
    free = np.concatenate([local.tangents[0], _error_signals(signal, np.vstack([basis, splines, 1j * splines]))])

    coordinates = np.minimum(coordinates_of(source), [np.inf, _UNEQUAL, np.inf, np.inf])
    dominant, higher = np.split(waveform_modes(at_coordinates(source, coordinates)[0], frequencies), [1])
    # A fit's linear form strays from the real waveform, so the modes are moved to where it arrives.
    delays = np.exp(-2j * np.pi * np.outer(source["geocent_time"] + _LAGS, frequencies))
    weighted = np.sum(np.abs(patterns) ** 2, axis=(0, 1)) * shape.conj() * dominant[0]
    modes = higher * delays[np.abs(delays @ weighted).argmax()]
    per_bin = np.sum(np.abs(signal) ** 2, axis=0)
    modulated = _modulations(per_bin, _MODULATIONS) * shape
    tests = [
        chi_squared_along(aligned - signal, _in_both_polarisations(shapes, patterns), free)
        for shapes in (modes, np.vstack([modes, modulated]))
    ]
    p_value = min(len(tests) * min(test.p_value for test in tests), 1.0)
    return FitCheck(p_value, max(0.0, *(test.excess for test in tests)) / per_bin.sum())


def check_whole_band(residual: Array, signal: Array) -> FitCheck:
    """Test what a posterior sample's `signal` (D, K) leaves, for any modulation of that signal in any one detector."""
    per_bin = np.sum(np.abs(signal) ** 2, axis=0)
    shapes = _modulations(per_bin, 2 * _MODULATIONS)
    tests = []
    for left, own in zip(residual, signal, strict=True):
        directions = _orthonormal(np.concatenate([shapes * own, 1j * shapes * own])[:, None])
        tests.append((np.sum((directions @ as_real(left)) ** 2), len(directions)))
    test = ChiSquared(*np.sum(tests, axis=0).tolist())
    return FitCheck(test.p_value, max(test.excess, 0.0) / per_bin.sum())


def is_the_sources_own(seeming_error: ChiSquared, data: Array, signal: Array, tangents: Array, basis: Array) -> bool:
    """Tell whether a richer fit, with perfect calibration, explains the error that an event's data (D, K) showed.

    It does if what its `signal` and `tangents` (T, D, K) leave for the family's `basis` (m, K) no longer hints at
    one, or is a small part of what there was.
    """
    left = chi_squared_along(data - signal, _error_signals(signal, basis), tangents)
    return left.p_value > tuning.HINT_P_VALUE or left.excess < (1 - tuning.EXPLAINED_SHARE) * seeming_error.excess
