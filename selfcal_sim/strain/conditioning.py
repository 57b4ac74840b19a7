"""From strain time series to whitened spectra: the first step for simulated and for real data alike.

The signal lies wholly in the flat part of the window. A filter that follows the signal therefore sees the
noise at its full power, and the PSD must not be scaled by the window's mean square.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import scipy  # scipy.signal is slow to import, and loads only when it is used
from scipy import fft

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import Grid
from selfcal_sim.files.series import Strain
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.sources.waveforms import DOMINANT_MODE, time_to_merger
from selfcal_sim.strain.correlation import CorrelatedNoise

LATTICE = 0.5  # Hz; every multiple of this lies midway between two frequencies of any spectrum
USABLE_SHARE = 0.4  # of the sample rate; above it lies the roll-off of whatever resampled the data
_CORNER = 0.75  # of the band's lower end
_SPIN_MARGIN = 1.15  # aligned spins lengthen an inspiral
_HIGHEST_HARMONIC = 4


def inspiral_seconds(mass_1: float, mass_2: float, frequency: float, approximant: str) -> float:
    """Return a bound in s on the time for which any mode of a signal is above `frequency` in Hz."""
    dominant = frequency if approximant in DOMINANT_MODE else 2 * frequency / _HIGHEST_HARMONIC
    seconds = time_to_merger(np.array([mass_1]), np.array([mass_2]), np.array([dominant]))
    return _SPIN_MARGIN * float(seconds[0, 0])


def taper_seconds(low: float) -> float:
    """Return the length in s of a window's ramps: 20 cycles of the band's lower end, and 1 s at least."""
    return max(1.0, 20 / low)


def ramp(values: Array, start: float, stop: float) -> Array:
    """Return a raised cosine that goes from 0 at `start` to 1 at `stop`, in either direction."""
    return np.sin(np.pi / 2 * np.clip((values - start) / (stop - start), 0, 1)) ** 2


@dataclass(frozen=True)
class Stretch:
    """What an event needs in `band` (Hz): `before` and `after` its GPS `time`, in s, ramps included.

    `ramps` are the seconds of the window's rise and fall. Frequencies below `low` Hz are not used.
    """

    time: float
    before: float
    after: float
    band: tuple[float, float]
    low: float
    ramps: tuple[float, float]

    @classmethod
    def around(cls, time: float, inspiral: float, band: tuple[float, float], slack: float = 0.0) -> Self:
        """Hold an inspiral of so many seconds whose merger is within `slack` s of `time`."""
        taper = taper_seconds(band[0])
        edge = 1.5 * taper + slack
        return cls(time, inspiral + edge, edge, band, band[0], (taper, taper))

    @property
    def span(self) -> tuple[float, float]:
        """GPS start and end."""
        return self.time - self.before, self.time + self.after

    @property
    def duration(self) -> int:
        """The length of the Fourier transform in s."""
        return round(fft.next_fast_len(math.ceil((self.before + self.after + 0.1) * LATTICE), True) / LATTICE)

    @property
    def indices(self) -> Array:
        """The numbers k of the frequencies (k + 1/2) / duration within the band."""
        low, high = (edge * self.duration - 0.5 for edge in self.band)
        return np.arange(math.ceil(low), math.floor(high) + 1)

    @property
    def frequencies(self) -> Array:
        """The frequencies (N,) in Hz."""
        return (self.indices + 0.5) / self.duration

    def window(self, times: Array) -> Array:
        """Return the window at `times`, in s after its `time`."""
        return ramp(times + self.before, 0, self.ramps[0]) * ramp(self.after - times, 0, self.ramps[1])

    def usable(self, sample_rate: float) -> Array:
        """Return which frequencies (N,) are used of data with a sample rate in Hz."""
        raised = self.low if self.low > self.band[0] else 0.0
        return (self.frequencies >= raised) & (self.frequencies <= USABLE_SHARE * sample_rate)


@cache
def _high_pass(low: float, sample_rate: float) -> Array:
    return scipy.signal.butter(8, _CORNER * low, "highpass", fs=sample_rate, output="sos")


def high_passed(values: Array, low: float, sample_rate: float) -> Array:
    """Remove the seismic noise below the band, which would leak through any window. The phase is kept."""
    return scipy.signal.sosfiltfilt(_high_pass(low, sample_rate), values)


def high_pass_gain(frequencies: Array, low: float, sample_rate: float) -> Array:
    """Return the factor by which `high_passed` scales each frequency."""
    warped = np.tan(np.pi * _CORNER * low / sample_rate) / np.tan(np.pi * frequencies / sample_rate)
    return 1 / (1 + warped**16)


def samples_of(strain: Strain, span: tuple[float, float]) -> slice:
    """Return the samples of a series that lie within a span of GPS time."""
    first, stop = (math.ceil((time - strain.start) * strain.sample_rate) for time in span)
    return slice(max(first, 0), max(stop, 0))


def transform(strain: Strain, stretch: Stretch) -> Array:
    """Return the Fourier transform (N,) in 1/Hz of a stretch without gaps, with time zero at its `time`.

    Each detector keeps its own sample rate and sample times, so no resampling can fake an error.
    """
    rate, low, frequencies = strain.sample_rate, stretch.low, stretch.frequencies
    part = samples_of(strain, stretch.span)
    values = high_passed(strain.values[part], low, rate)
    times = (strain.start - stretch.time) + (part.start + np.arange(len(values))) / rate
    values *= stretch.window(times)
    usable = stretch.usable(rate)
    spectrum = np.zeros(len(frequencies), complex)
    spectrum[usable] = fft.rfft(values, round(2 * stretch.duration * rate))[2 * stretch.indices[usable] + 1]
    spectrum[usable] /= rate * high_pass_gain(frequencies[usable], low, rate)
    return spectrum * np.exp(-2j * np.pi * frequencies * times[0])


@dataclass(frozen=True, eq=False)
class Spectra:
    """One event's whitened `data` (D, N) on a dense `grid`, with time zero at the GPS `time`.

    Data and whitening are zero for a detector that is off. Without `noise`, the detectors' noise is independent.
    """

    data: Array
    grid: Grid
    time: float
    noise: CorrelatedNoise | None = None

    def allowing_for(self, noise: CorrelatedNoise | None) -> Self:
        """Return the same data, whitened detector by detector, in the units that correlated noise asks for."""
        if noise is None:
            return self
        frequencies, scale = self.grid.frequencies, noise.scale(self.grid.frequencies)
        return replace(self, data=self.data * scale, grid=Grid(frequencies, self.grid.whitening * scale), noise=noise)

    def model(self, like: SignalModel) -> SignalModel:
        """Return a signal model on this grid."""
        return replace(like, grid=self.grid)

    def at_time(self, time: float) -> Array:
        """Return the data (D, N) with time zero at another GPS time."""
        return self.data * np.exp(2j * np.pi * self.grid.frequencies * (time - self.time))


def whiten(strains: Sequence[Strain | None], inverse_psds: Array, stretch: Stretch) -> Spectra:
    """Condition each detector's series, None for one that is off, given 1 / S (D, N) in Hz."""
    frequencies = stretch.frequencies
    usable = np.array([stretch.usable(each.sample_rate if each else 0) for each in strains])
    whitening = usable * np.sqrt(4 * inverse_psds / stretch.duration)
    spectra = [transform(each, stretch) if each else np.zeros(len(frequencies)) for each in strains]
    return Spectra(whitening * np.array(spectra), Grid(frequencies, whitening), stretch.time)
