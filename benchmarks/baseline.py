"""What a user would write instead: a PyCBC loop over events, on a uniform frequency grid.

To be fair to it, each event gets the shortest usual segment that holds it, and all that does not depend on the
event is made once: detectors, noise curves, error curves and the templates' shapes.
"""

from typing import NamedTuple

import lal
import numpy as np
from pycbc.detector import Detector
from pycbc.filter import overlap, sigmasq
from pycbc.noise import frequency_noise_from_psd
from pycbc.psd import from_string
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform
from pycbc.waveform.utils import apply_fseries_time_shift

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.networks import presets
from selfcal_sim.sources.parameters import EPOCH, REFERENCE_FREQUENCY
from selfcal_sim.sources.waveforms import time_to_merger
from selfcal_sim.studies.case import Case

_SHORTEST = 4  # s
_AFTER_MERGER = 2  # s


class NullStream(NamedTuple):
    """One event's null `stream`, its `psd`, and each detector's signal with its weight in the stream."""

    stream: FrequencySeries
    psd: FrequencySeries
    shares: list[FrequencySeries]


class _Segment(NamedTuple):
    psds: list[FrequencySeries]
    factors: list[FrequencySeries]  # the true 1 + c
    templates: list[list[FrequencySeries]]  # the error curves of the second and third detectors


def _detector(name: str) -> Detector:
    detector = Detector(name, reference_time=EPOCH)
    # Left alone, PyCBC would ask astropy for the sidereal time, which may download tables.
    detector.sday, detector.gmst_reference = lal.DAYSID_SI, lal.GreenwichMeanSiderealTime(EPOCH)
    return detector


class Baseline:
    """The loop for a preset of three detectors, of which the first is the reference and has no error.

    `templates` (T, n) are coefficients in the case's basis.
    """

    def __init__(self, case: Case, templates: Array) -> None:
        self._case, self._templates = case, templates
        self._detectors = [_detector(name) for name in case.network.names]
        self._segments: dict[int, _Segment] = {}

    def duration(self, source: np.void) -> int:
        """Return the length in s of a source's segment: a power of two."""
        masses = np.array([[source["mass_1"]], [source["mass_2"]]])
        chirp = time_to_merger(masses[0], masses[1], np.array(self._case.band[:1])).item()
        return max(_SHORTEST, 2 ** int(np.ceil(np.log2(chirp + _AFTER_MERGER))))

    def _segment(self, duration: int) -> _Segment:
        if duration not in self._segments:
            case, step = self._case, 1 / duration
            frequencies = np.clip(np.arange(round(case.band[1] * duration) + 1) * step, *case.band)
            curves = [detector["noise"] for detector in presets()[case.network.name].values()]
            basis = case.problem.templates(frequencies).basis
            self._segments[duration] = _Segment(
                [from_string(curve, len(frequencies), step, case.band[0]) for curve in curves],
                [FrequencySeries(factor, step) for factor in case.scene.errors.factors(frequencies)],
                [[FrequencySeries(part @ basis, step) for part in np.split(row, 2)] for row in self._templates],
            )
        return self._segments[duration]

    def _polarisations(self, source: np.void, duration: int) -> tuple[FrequencySeries, FrequencySeries]:
        return get_fd_waveform(
            approximant=self._case.study.waveform,
            mass1=source["mass_1"],
            mass2=source["mass_2"],
            spin1z=source["chi_1"],
            spin2z=source["chi_2"],
            distance=source["luminosity_distance"],
            inclination=source["theta_jn"],
            coa_phase=source["phase"],
            delta_f=1 / duration,
            f_lower=self._case.band[0],
            f_final=self._case.band[1],
            f_ref=REFERENCE_FREQUENCY,
        )

    def null_stream(self, source: np.void, *, noisy: bool = True) -> NullStream:
        """Make the waveform, project it, add the errors and noise, align the data and combine them."""
        duration = self.duration(source)
        segment, (plus, cross) = self._segment(duration), self._polarisations(source, duration)
        ra, dec, psi, time = (source[name] for name in ("ra", "dec", "psi", "geocent_time"))
        patterns = np.array([detector.antenna_pattern(ra, dec, psi, time) for detector in self._detectors])
        streams, psds, shares = [], [], []
        for d, weight in enumerate(np.cross(*patterns.T)):
            delay = self._detectors[d].time_delay_from_earth_center(ra, dec, time)
            signal = plus * patterns[d, 0] + cross * patterns[d, 1]
            data = apply_fseries_time_shift(signal * segment.factors[d], delay, copy=False)
            if noisy:
                data += frequency_noise_from_psd(segment.psds[d])
            streams.append(apply_fseries_time_shift(data, -delay, copy=False) * weight)
            psds.append(segment.psds[d] * weight**2)
            shares.append(signal * weight)
        return NullStream(sum(streams[1:], streams[0]), sum(psds[1:], psds[0]), shares)

    def filter(self, null: NullStream) -> Array:
        """Return each template's output and its variance (T, 2)."""
        rows = []
        for second, third in self._segment(round(1 / null.psd.delta_f)).templates:
            template = null.shares[1] * second + null.shares[2] * third
            output = overlap(template, null.stream, null.psd, *self._case.band, normalized=False)
            rows.append((output, sigmasq(template, null.psd, *self._case.band)))
        return np.array(rows)

    def simulate(self, sources: Array) -> int:
        """Form the noisy null streams of SOURCE records, without filtering them. Return their number."""
        for source in sources:
            self.null_stream(source)
        return len(sources)
