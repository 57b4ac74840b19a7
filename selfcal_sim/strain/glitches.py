"""A check of an event's null stream or residual for glitches, which would otherwise pass for calibration errors."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real
from selfcal_sim.calibration.families import DEGREE, flat_shapes, spline_shapes
from selfcal_sim.sources.waveforms import time_to_merger

_TILE_WIDTHS = (0.15, 0.5)  # standard deviations in ln f of the wavelets' spectra
_TILE_REACH = 3.0  # standard deviations at which a wavelet is cut off
_NEAR = 0.1  # s about the signal's track
_SILENT = 1e-12
_HARMLESS = 1e-4  # share of the signal's SNR^2 within a wavelet's band below which a glitch there cannot matter


def _project(projector: Array, vectors: Array) -> Array:
    return np.einsum("abk,...bk->...ak", projector, vectors)


class GlitchCheck(NamedTuple):
    """The loudest wavelet's `snr` in the null space or the residual, and a bound on its `p_value` in Gaussian noise."""

    snr: float
    p_value: float


def _without_errors(residual: Array, signal: Array, projector: Array, shapes: Array) -> Array:
    """Take out what errors of about the `shapes` (m, N) leave, so that a loud event is not vetoed for showing them."""
    detectors = len(residual)
    changes = (np.eye(detectors)[:, None, :, None] * shapes[:, None] * signal).reshape(-1, *residual.shape)
    changes, left = as_real(changes, 2), as_real(_project(projector, changes), 2)
    sizes = np.linalg.solve(changes @ left.T + np.eye(len(left)), changes @ as_real(residual, 2))
    return residual - (sizes @ left).view(complex).reshape(residual.shape)


def _scan(residual: Array, variance: Array, frequencies: Array, tile: Array, lead: Array) -> Array:
    """Return the peak SNR^2, the number of series, and their rate of crossings times the time scanned.

    `tile` (N,) is a wavelet's spectrum, which the signal passes between `lead` (2,) s before its merger.
    """
    weights = tile**2 * variance
    seen = weights.sum(axis=1) > _SILENT * np.sum(tile**2)
    weights, norms = weights[seen], weights[seen].sum(axis=1, keepdims=True)
    series = fft.ifft(residual[seen] * tile / np.sqrt(norms), fft.next_fast_len(3 * len(tile)), norm="forward")
    duration = 1 / (frequencies[1] - frequencies[0])
    first, scanned = -lead[0] - _NEAR, lead[0] - lead[1] + 2 * _NEAR
    near = (np.arange(series.shape[1]) * duration / series.shape[1] - first) % duration <= scanned
    mean, square = ((weights / norms) @ frequencies**order for order in (1, 2))
    crossings = scanned * np.sqrt(2 * np.pi * np.maximum(square - mean**2, 0)).sum()
    return np.array([np.max(np.abs(series[:, near]) ** 2, initial=0), seen.sum(), crossings])


def check_null_stream(
    aligned: Array, signal: Array, projector: Array, source: Array, frequencies: Array
) -> GlitchCheck:
    """Scan whitened, aligned data (D, N) along the track of a SOURCE record (1,), whose `signal` is (D, N).

    Each wavelet is tried in each detector, as the null `projector` (D, D, N) sees it. In correlated noise that
    includes the inverse of the covariance.
    """
    shapes = flat_shapes(frequencies) * tuning.PLAUSIBLE_ERRORS[:, None]
    residual = _without_errors(_project(projector, aligned), signal, projector, shapes)
    variance = np.einsum("aak->ak", projector).real * (aligned != 0)
    return _loudest_wavelet(residual, variance, signal, source, frequencies)


def check_residual(aligned: Array, signal: Array, source: Array, frequencies: Array) -> GlitchCheck:
    """Scan the same data less their signal, where there is no null stream. Large smooth errors are left free.

    This trusts the waveform: what that misses can pass for a glitch. And the part of a glitch that lies on the signal's
    own track passes for an error.
    """
    gain, phase_deg, nodes = tuning.RESIDUAL_FREE_SPLINE
    splines = spline_shapes(np.geomspace(frequencies[0], frequencies[-1], nodes), frequencies)
    flat = flat_shapes(frequencies) * tuning.RESIDUAL_FREE_FLAT[:, None]
    shapes = np.vstack([flat, gain * splines, 1j * DEGREE * phase_deg * splines])
    whole = np.ones((1, 1, 1))
    parts = [_without_errors((d - s)[None], s[None], whole, shapes) for d, s in zip(aligned, signal, strict=True)]
    return _loudest_wavelet(np.concatenate(parts), 1.0 * (aligned != 0), signal, source, frequencies)


def _loudest_wavelet(residual: Array, variance: Array, signal: Array, source: Array, frequencies: Array) -> GlitchCheck:
    """Scan a residual whose noise has a `variance` (D, N). The p-value is Rice's count of all wavelets' crossings."""
    logs, scans, heard = np.log(frequencies), [], np.sum(np.abs(signal) ** 2, axis=0)
    for width in _TILE_WIDTHS:
        for centre in np.arange(logs[0] + width / 2, logs[-1], 1.5 * width):
            part = slice(*np.searchsorted(logs, centre + _TILE_REACH * width * np.array([-1, 1])))
            passed = np.exp(np.clip(centre + width * np.array([-1, 1]), logs[np.argmax(heard > 0)], None))
            masses = source["mass_1"], source["mass_2"]
            lead = time_to_merger(*masses, passed)[0] if masses[0].any() else np.zeros(2)  # a burst has none
            tile = np.exp(-0.5 * ((logs[part] - centre) / width) ** 2)
            if tile**2 @ heard[part] < _HARMLESS * heard.sum():
                continue
            scans.append(_scan(residual[:, part], variance[:, part], frequencies[part], tile, -np.sort(-lead)))
    peaks, series, crossings = np.array(scans).T
    snr = float(np.sqrt(peaks.max()))
    return GlitchCheck(snr, min(float((series.sum() + snr * crossings.sum()) * np.exp(-(snr**2) / 2)), 1.0))
