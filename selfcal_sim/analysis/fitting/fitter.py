"""Fitting sources: masses and spins first, then a posterior on the sky, then the peak of everything."""

from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.analysis.fitting.best_fit import Point, climb
from selfcal_sim.analysis.fitting.masses import MassFitter, Peaks
from selfcal_sim.analysis.fitting.observation import Observation, PerEvent
from selfcal_sim.analysis.fitting.sky import Freeze, SkySampler, SkySamples
from selfcal_sim.analysis.fitting.template import Template, face_on_sources
from selfcal_sim.analysis.local_model import Pointing
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import SignalModel, combine, power

EUCLIDEAN_SLOPE = 3.0
_FROZEN_TOO_FAR = 1.0  # the SNR^2 of the frozen response's error from which it is corrected for
_LOUD = 5.0  # a peak of this SNR is not noise
_UNEXPLAINED = 16.0  # SNR^2 in single detectors beyond the coherent fit's, from which the sampler tries harder
_LOST = 0.15  # a fit has failed if this share of their SNR^2 is missing too; no gain error of 50% loses as much


@dataclass(frozen=True, eq=False)
class Fits(PerEvent):
    """The `best` source of each event, and `samples` of its posterior, drawn with the template `sampled_with`."""

    best: Point
    samples: SkySamples
    sampled_with: Template
    failed: Array

    @property
    def snr(self) -> Array:
        """The coherent matched-filter SNR (E,), which is what events are selected on."""
        return self.best.snr

    def detector_snrs(self, observation: Observation) -> Array:
        """Return the size of each detector's matched-filter output (E, D) for the best-fit signal."""
        overlaps = np.sum(self.best.signal.conj() * observation.data, axis=2)
        return np.abs(overlaps) / np.sqrt(power(self.best.signal) + 1e-100)


class Fitter:
    """Fits dominant-mode sources on one grid, assuming isotropic sources with N(> SNR) ~ SNR^-snr_slope."""

    def __init__(
        self, model: SignalModel, snr_slope: float = EUCLIDEAN_SLOPE, samples: int = 8, effort: int = 1
    ) -> None:
        self.model, self.snr_slope, self._samples, self._effort = model, snr_slope, samples, effort
        self._masses, self._sky = MassFitter(model), SkySampler(model, snr_slope)

    def _locate(
        self,
        observation: Observation,
        template: Template,
        peaks: Peaks,
        effort: int,
        rng: np.random.Generator,
    ) -> Fits:
        lead = self.model.lead(face_on_sources(template.coordinates))
        freeze, sizes = self._sky.freeze(observation, template.shape, lead), (self._samples, effort * self._effort)
        found = self._sky.sample(observation, template.shape, peaks, freeze, sizes, rng)
        best = self._peak(observation, template, found, lead)
        if self.model.full_response:
            error = self._frozen_signal(observation, best, freeze) - best.signal
            rows = np.flatnonzero(power(error).sum(axis=1) > _FROZEN_TOO_FAR)
            if len(rows):  # show the sampler the data that its own response would have recorded
                data = observation[rows]
                frozen = replace(data, data=data.data + error[rows])
                their_peaks = Peaks(*(part[rows] for part in peaks))
                found[rows] = self._sky.sample(frozen, template.shape[rows], their_peaks, freeze[rows], sizes, rng)
                found.power[rows] = np.nan  # it is not that of the real data
                again = self._peak(data, template[rows], found[rows], lead[rows])
                higher = again.height > best.height[rows]
                best[rows[higher]] = again[higher]
        samples = SkySamples(*(part[:, 1:] for part in vars(found).values()))
        return Fits(best, samples, template, np.zeros(len(best), bool))

    def _peak(self, observation: Observation, template: Template, found: SkySamples, lead: Array) -> Point:
        pointing = Pointing(found.hour[:, 0], found.dec[:, 0], np.zeros(len(found)), lead)
        own_copy = template[np.arange(len(template))]
        return climb(self.model, observation, Point.at(self.model, observation, own_copy, pointing, found.time[:, 0]))

    def _frozen_signal(self, observation: Observation, point: Point, freeze: Freeze) -> Array:
        patterns, delays = self._sky.frozen_response(freeze, point.hour, point.dec)
        arrival = np.exp(-2j * np.pi * self.model.grid.frequencies * (delays + point.time[:, None, None]))
        return observation.whitening * combine(patterns, point.waves) * arrival

    def fit(
        self, observation: Observation, rng: np.random.Generator, threshold: float = 0.0
    ) -> tuple[Array, Fits | None]:
        """Return the rows of the events that reach a coherent SNR of `threshold` or fail, and their fits."""
        template = self._masses.fit(observation)
        peaks = self._masses.peaks(observation, template.shape)
        # The coherent SNR cannot pass the detectors' own by more than the last step adds to the template.
        rows = np.flatnonzero(np.sum(peaks.snrs**2, axis=1) + 4 >= threshold**2)
        if not len(rows):
            return rows, None
        observation, template, peaks = (
            observation[rows],
            template[rows],
            Peaks(*(part[rows] for part in peaks)),
        )
        fits = self._locate(observation, template, peaks, 1, rng)
        heard = np.sum((peaks.snrs * (peaks.snrs > _LOUD)) ** 2, axis=1)
        doubtful = np.flatnonzero(heard - fits.snr**2 > _UNEXPLAINED)
        if len(doubtful):
            again = self._locate(
                observation[doubtful], template[doubtful], Peaks(*(part[doubtful] for part in peaks)), 4, rng
            )
            kept = again.snr**2 > fits.snr[doubtful] ** 2 - 1
            fits[doubtful[kept]] = again[kept]
        fits.failed[:] = ~(heard - fits.snr**2 < _UNEXPLAINED + _LOST * heard)
        kept = fits.failed | (fits.snr >= threshold)
        return rows[kept], fits[kept]
