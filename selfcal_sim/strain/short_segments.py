"""Data that end near the merger, as the analysis segments of parameter estimation do.

Whatever part of the signal lies on the slope of a window, ours or one that the data came with, would pass for a
calibration error. So the ramps are shortened as far as leakage allows, and then the lower frequency is raised until
the rest of the signal lies in the flat part.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # scipy.signal is slow to import, and loads only when it is used
from scipy import fft

from selfcal_sim.base.arrays import Array
from selfcal_sim.strain.conditioning import LATTICE, USABLE_SHARE, Spectra, Stretch, high_passed, ramp, taper_seconds

# As shares of a full ramp: the shortest ramp, and the least flat data between a ramp and the signal.
_SHORTEST_RAMP, _CLEARANCE = 0.3, 0.25
_WHITENING_SECONDS = 0.25
_BLOCK = 0.02  # s over which the noise's amplitude is taken
_QUIET_SHARE = 0.35  # the quantile that gives the noise's level; bursts and signals raise the median
_SHORTEST_ROLL_OFF = 0.05  # s
_ROLL_OFF_MARGIN = 1.1  # for the error of its estimate
_LEAKAGE_REACH = 20.0  # Hz
_LEAKAGE_WEIGHT = 8.0
_FILLER = 1e-12  # a sensitivity below this share of the best is a table's filler, and no line
_TILE = 0.125  # s
_TILES_UP_TO = 16  # times the lower frequency


class Room(NamedTuple):
    """The `seconds` of unbroken data on one side of a merger. An earlier window tapers the outer `roll_off` s."""

    seconds: float
    roll_off: float = 0.0

    @property
    def untapered(self) -> float:
        """The seconds that no window has touched."""
        return self.seconds - self.roll_off

    def longest_signal(self, low: float) -> float:
        """Return the seconds from the merger to which a signal above `low` Hz may reach."""
        taper = taper_seconds(low)
        return min(self.untapered, self.seconds - _SHORTEST_RAMP * taper) - _CLEARANCE * taper


def shared_room(rooms: Sequence[Room]) -> Room:
    """Return the room that all of some detectors have."""
    seconds = min(room.seconds for room in rooms)
    return Room(seconds, seconds - min(room.untapered for room in rooms))


def least_room(signal: float, low: float, roll_off: float) -> float:
    """Return the seconds of data that `signal` s above `low` Hz need on one side of the merger."""
    return signal - Room(0.0, roll_off).longest_signal(low)


def _noise_amplitudes(values: Array, sample_rate: float, band: tuple[float, float]) -> Array:
    """Return the whitened data's root mean square in blocks (2, B) from the start and the end."""
    high = min(band[1], USABLE_SHARE * sample_rate)
    low, length = max(band[0], min(high / 4, 100.0)), 2 * round(_WHITENING_SECONDS * sample_rate / 2)
    values = high_passed(values / np.abs(values).max(), low, sample_rate)
    frequencies, psd = scipy.signal.welch(values, sample_rate, nperseg=length, average="median")
    inside = (frequencies >= low) & (frequencies <= high)
    # Where the data were filtered away there is only rounding, which no window has shaped.
    floor = 0.01 * np.median(psd[inside & (frequencies <= 2 * low)])
    taps = fft.fftshift(fft.irfft(inside / np.sqrt(np.maximum(psd, floor)))) * scipy.signal.get_window("hann", length)
    white, block = scipy.signal.oaconvolve(values, taps, "same"), round(_BLOCK * sample_rate)
    count = len(white) // block
    ends = np.array([white[: count * block], white[::-1][: count * block]])
    return ends.reshape(2, count, block).std(axis=2)


def roll_offs(values: Array, sample_rate: float, band: tuple[float, float]) -> tuple[float, float]:
    """Return the seconds over which a window tapers the start and the end of unbroken data; 0 for none.

    A Tukey window's ramp is fitted to the amplitude of the noise.
    """
    if len(values) < 4 * _WHITENING_SECONDS * sample_rate:
        return 0.0, 0.0
    amplitudes, step = _noise_amplitudes(values, sample_rate, band), round(_BLOCK * sample_rate) / sample_rate
    halves = amplitudes[:, : amplitudes.shape[1] // 2]
    times = (np.arange(halves.shape[1]) + 0.5) * step
    trials = np.geomspace(_SHORTEST_ROLL_OFF / 2, times[-1], 200)
    shapes, best = ramp(times / trials[:, None], 0, 1), np.zeros(2)
    for _ in range(3):  # the level is that between the ramps
        level = np.quantile(halves[times >= np.minimum(best, times[-1] / 2)[:, None]], _QUIET_SHARE)
        clipped = np.minimum(halves / level, 1.1)  # excess power says nothing of a window
        best = trials[np.argmin(np.sum(shapes**2, axis=1) - 2 * clipped @ shapes.T, axis=1)]
    rise, fall = np.where(best < _SHORTEST_ROLL_OFF, 0.0, _ROLL_OFF_MARGIN * best).tolist()
    return rise, fall


def _side(room: Room, signal: float, low: float) -> tuple[float, float]:
    """Return the seconds from the merger to one end of our window, and those of its ramp.

    Our ramp keeps off an earlier one if it can, as that has spread the seismic noise into the band.
    """
    taper = taper_seconds(low)
    spare = room.untapered - signal
    slope = float(np.clip(spare - _CLEARANCE * taper, _SHORTEST_RAMP * taper, taper))
    return signal + float(np.clip(spare - slope, _CLEARANCE * taper, taper / 2)) + slope, slope


def shortened(whole: Stretch, rooms: tuple[Room, Room], inspiral: Callable[[float], float], slack: float) -> Stretch:
    """Return what the `rooms` before and after the merger hold of a `whole` stretch.

    `inspiral` gives the signal's seconds above a frequency, and the merger is within `slack` s of the stretch's time.
    If no frequency will do, the lower one is the band's upper end.
    """
    (before, after), (lowest, high) = rooms, whole.band
    if before.untapered >= whole.before and after.untapered >= whole.after:
        return whole

    def fits(low: float) -> bool:
        return inspiral(low) + slack <= before.longest_signal(low) and slack <= after.longest_signal(low)

    lows = [lowest, *(LATTICE * np.arange(lowest // LATTICE + 1, high / LATTICE)).tolist(), high]
    low = lows[bisect_left(lows, True, hi=len(lows) - 1, key=fits)]
    (start, rise), (end, fall) = _side(before, inspiral(low) + slack, low), _side(after, slack, low)
    return Stretch(whole.time, start, end, whole.band, low, (rise, fall))


def with_leakage(inverse_psd: Array, stretch: Stretch) -> Array:
    """Return 1 / S (N,) in Hz, lowered beside spectral lines by what a shortened window spreads of them.

    The leaked power sits at the window's ends, so it counts several times its mean over the transform.
    """
    heard = (inverse_psd > _FILLER * inverse_psd.max()) & (stretch.frequencies >= stretch.low)
    psd = np.divide(1, inverse_psd, out=np.zeros_like(inverse_psd), where=heard)
    count = 2 * round(_LEAKAGE_REACH * stretch.duration) + 1
    window = stretch.window(np.arange(count) * stretch.duration / count - stretch.before)
    spread = np.abs(fft.fftshift(fft.fft(window, norm="forward"))) ** 2
    leaked = np.maximum(scipy.ndimage.convolve1d(psd, spread, mode="constant") - psd, 0)
    return inverse_psd / (1 + _LEAKAGE_WEIGHT * leaked * inverse_psd)


def noise_power(spectra: Spectra, detector: int, stretch: Stretch) -> float:
    """Return a detector's noise power within the stretch, over that of the curve that whitened it.

    It is the median of time-frequency tiles, few of which a chirp crosses.
    """
    heard = np.flatnonzero(spectra.grid.whitening[detector])
    frequencies = spectra.grid.frequencies
    stop = min(heard[-1] + 1, np.searchsorted(frequencies, _TILES_UP_TO * frequencies[heard[0]]))
    part = slice(heard[0], stop)
    first, last = -stretch.before + stretch.ramps[0], stretch.after - stretch.ramps[1]
    series = fft.ifft(spectra.data[detector, part] * np.exp(2j * np.pi * frequencies[part] * first), norm="ortho")
    rate = len(series) / stretch.duration
    window = scipy.signal.get_window("hann", max(round(_TILE * rate), 2))
    flat = series[: max(round((last - first) * rate), len(window))]
    tiles = fft.fft(np.lib.stride_tricks.sliding_window_view(flat, len(window))[:: len(window) // 2] * window)
    return float(np.median(np.abs(tiles) ** 2) / (2 * np.log(2) * np.sum(window**2)))
