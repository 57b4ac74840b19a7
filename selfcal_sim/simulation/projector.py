"""Signals as time series, projected onto the detectors by LAL and not by the analysis's own response."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import lal
import lalsimulation
import numpy as np
from scipy import fft

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.sites import Site
from selfcal_sim.files.series import Strain
from selfcal_sim.sources.bursts import are_bursts, half_length, sine_gaussians
from selfcal_sim.sources.waveforms import polarisations
from selfcal_sim.strain.conditioning import USABLE_SHARE, inspiral_seconds, ramp, taper_seconds

_FADE_IN = (0.88, 0.99)  # of the band's lower end
_FADE_OUT = (1.01, 1.15)  # of its upper end
_TRAVEL = 0.125  # s; more than any delay from the geocentre
_SAMPLES_KEPT = 2**23  # catalogues and pairs of noise draws ask for the same signals again


def sample_rate_for(band: tuple[float, float]) -> int:
    """Return the lowest power of two, in Hz, whose usable frequencies hold the band."""
    return 2 ** math.ceil(math.log2(band[1] / USABLE_SHARE))


def signal_seconds(mass_1: float, mass_2: float, low: float, approximant: str) -> float:
    """Return the length in s of the series that holds a signal from where it fades in."""
    return inspiral_seconds(mass_1, mass_2, _FADE_IN[0] * low, approximant) + 2 * taper_seconds(low)


def seconds_above(source: Array, low: float, approximant: str) -> tuple[float, float]:
    """Return the seconds for which a record's (1,) signal is above `low` Hz, before its time and after it."""
    if are_bursts(source):
        half = half_length(source["frequency"][0], source["quality"][0])
        return half, half
    return inspiral_seconds(source["mass_1"][0], source["mass_2"][0], low, approximant), 0.0


def lal_detector(site: Site) -> lal.Detector:
    """Describe a site to LAL, which takes arms as angles in a local frame. That of the North Pole serves."""
    frame = lal.FrDetector()
    frame.prefix, frame.vertexLatitudeRadians = "X1", np.pi / 2
    for axis, (x, y, z) in zip("xy", site.arms, strict=True):
        setattr(frame, f"{axis}ArmAzimuthRadians", np.arctan2(y, -x) % (2 * np.pi))
        setattr(frame, f"{axis}ArmAltitudeRadians", np.arcsin(z))
        setattr(frame, f"{axis}ArmMidpoint", site.length / 2)
    detector = lal.CreateDetector(None, frame, lal.LALDETECTORTYPE_IFODIFF)
    detector.location = site.vertex
    return detector


def _series(values: Array, start: lal.LIGOTimeGPS, sample_rate: int) -> lal.REAL8TimeSeries:
    series = lal.CreateREAL8TimeSeries("", start, 0, 1 / sample_rate, lal.StrainUnit, len(values))
    series.data.data = values
    return series


@dataclass(frozen=True, eq=False)
class Projector:
    """Makes what `sites` record of a source in `band`. `errors` takes frequencies (K,) to 1 + c (D, K)."""

    sites: Sequence[Site]
    band: tuple[float, float]
    approximant: str
    full_response: bool
    errors: Callable[[Array], Array]
    _made: dict[bytes, list[tuple[Array, int]]] = field(default_factory=dict, init=False, repr=False)

    @property
    def sample_rate(self) -> int:
        """In Hz."""
        return sample_rate_for(self.band)

    @cached_property
    def _detectors(self) -> list[lal.Detector]:
        return [lal_detector(site) for site in self.sites]

    def _polarisations(self, source: Array) -> list[lal.REAL8TimeSeries]:
        """Return h+ and hx at the geocentre, faded in and out beyond the band."""
        (low, high), rate = self.band, self.sample_rate
        head, tail = (part + taper_seconds(low) for part in seconds_above(source, _FADE_IN[0] * low, self.approximant))
        length = fft.next_fast_len(math.ceil((head + tail) * rate), True)
        frequencies = fft.rfftfreq(length, 1 / rate)
        fade = ramp(frequencies / low, *_FADE_IN) * ramp(frequencies / high, *_FADE_OUT[::-1])
        spectra = np.zeros((2, len(frequencies)), complex)
        make = sine_gaussians if are_bursts(source) else partial(polarisations, approximant=self.approximant)
        spectra[:, fade > 0] = make(source, frequencies[fade > 0])[0]
        after = round(tail * rate)
        waves = np.roll(fft.irfft(spectra * fade * rate, length), -after, axis=1)
        start = lal.LIGOTimeGPS(source["geocent_time"][0]) - (length - after) / rate
        return [_series(wave, start, rate) for wave in waves]

    def _project(
        self, waves: list[lal.REAL8TimeSeries], source: Array, detector: lal.Detector
    ) -> tuple[Array, lal.LIGOTimeGPS]:
        """Return one detector's samples, and the time of the first."""
        ra, dec, psi, merger = (float(source[name][0]) for name in ("ra", "dec", "psi", "geocent_time"))
        if self.full_response:
            # PyCBC's project_wave calls a LAL routine that holds each delay fixed for a microsecond's drift,
            # which changes a residual's SNR by 2%. This one follows the Earth smoothly.
            length = waves[0].data.length + 2 * round(_TRAVEL * self.sample_rate)
            recorded = _series(np.zeros(length), waves[0].epoch - _TRAVEL, self.sample_rate)
            lalsimulation.SimInjectDetectorStrainREAL8TimeSeries(recorded, *waves, ra, dec, psi, detector, None)
            return recorded.data.data, recorded.epoch
        sidereal = lal.GreenwichMeanSiderealTime(merger)
        plus, cross = lal.ComputeDetAMResponse(detector.response, ra, dec, psi, sidereal)
        delay = lal.TimeDelayFromEarthCenter(detector.location, ra, dec, merger)
        return plus * waves[0].data.data + cross * waves[1].data.data, waves[0].epoch + delay

    def _filtered(self, source: Array) -> list[tuple[Array, int]]:
        """Return each detector's samples after its error's filter, and the first one's number from GPS zero."""
        waves, rate = self._polarisations(source), self.sample_rate
        length = fft.next_fast_len(waves[0].data.length + round(4 * _TRAVEL * rate), True)
        filters = self.errors(np.clip(fft.rfftfreq(length, 1 / rate), *self.band))
        signals = []
        for detector, factor in zip(self._detectors, filters, strict=True):
            values, start = self._project(waves, source, detector)
            whole, fraction = divmod(start.gpsNanoSeconds * 1e-9 * rate, 1)
            shift = np.exp(-2j * np.pi * fft.rfftfreq(length) * fraction)
            filtered = fft.irfft(fft.rfft(values, length) * factor * shift, length)
            signals.append((filtered, start.gpsSeconds * rate + int(whole)))
        return signals

    def add(self, source: Array, strains: Sequence[Strain | None]) -> None:
        """Add a SOURCE record (1,) to the detectors that are on, whose samples fall on whole seconds."""
        key = source.tobytes()
        if key not in self._made:
            if sum(len(values) for made in self._made.values() for values, _ in made) > _SAMPLES_KEPT:
                self._made.clear()
            self._made[key] = self._filtered(source)
        for strain, (values, first) in zip(strains, self._made[key], strict=True):
            if strain is not None:
                _add_at(strain.values, values, first - round(strain.start * self.sample_rate))


def _add_at(series: Array, values: Array, first: int) -> None:
    """Add `values` from sample `first` on, as far as the two overlap."""
    start, stop = max(first, 0), min(first + len(values), len(series))
    if start < stop:
        series[start:stop] += values[start - first : stop - first]
