"""Events whose sources are given: known exactly, or marginalised to first order about the given values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.networks import FEWEST_DETECTORS
from selfcal_sim.likelihood.coherent import given_sources
from selfcal_sim.likelihood.filters import DataSpace, EventFilter
from selfcal_sim.likelihood.one_detector import detectors_on
from selfcal_sim.likelihood.summaries import Correction, Summaries, Transfer
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.likelihood.treatments import TREATMENTS, Treatment
from selfcal_sim.sources.derivatives import LocalModel
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.strain.binning import Observation
from selfcal_sim.strain.conditioning import Spectra
from selfcal_sim.strain.correlation import NoiseCovariance
from selfcal_sim.strain.glitches import GlitchCheck, check_null_stream, check_residual


@dataclass(frozen=True, eq=False)
class Aligned:
    """Whitened `data` (1, D, N) with the arrival times of `source` (1,) taken out, and its model."""

    data: Array
    local: LocalModel
    source: Array
    frequencies: Array
    covariance: NoiseCovariance | None = None

    @classmethod
    def on(
        cls,
        model: SignalModel,
        spectra: Spectra,
        source: Array,
        treatment: Treatment = TREATMENTS["known", "null_stream"],
        factors: Array | float = 1.0,
    ) -> Self:
        """Align the data. `factors` (D or 1, N or 1) are errors 1 + c that count as part of the signal."""
        frequencies = spectra.grid.frequencies
        model = spectra.model(model)
        local = given_sources(model, source, model.waves(source), (spectra.grid.whitening * factors)[None], treatment)
        data = spectra.at_time(source["geocent_time"][0]) * local.arrival(frequencies).conj()
        covariance = NoiseCovariance.of(spectra.noise, frequencies)
        return cls(data, local, source, frequencies, covariance)

    def glitch_check(self) -> GlitchCheck:
        """Look for a glitch in the null streams; with one or two detectors, which have none, in the residual."""
        if detectors_on(self.local.signal)[0] < FEWEST_DETECTORS:
            levels = np.sqrt(np.einsum("kaa->ak", self.covariance.matrices).real) if self.covariance else 1.0
            return check_residual(self.data[0] / levels, self.local.signal[0] / levels, self.source, self.frequencies)
        projector = DataSpace(self.local, self.covariance, null=True).projector()[0]
        return check_null_stream(self.data[0], self.local.signal[0], projector, self.source, self.frequencies)


@dataclass(frozen=True, eq=False)
class KnownEvents:
    """Binned data, with time zero at the mergers of the SOURCE records `sources` (E,)."""

    model: SignalModel
    templates: ErrorTemplates
    treatment: Treatment
    observation: Observation
    sources: Array

    def _filter(self, observation: Observation) -> EventFilter:
        waves = self.model.waves(self.sources)
        local = given_sources(self.model, self.sources, waves, observation.whitening, self.treatment)
        return EventFilter(local, self.templates, null=self.treatment.null)

    def summaries(self, correction: Correction | None = None) -> Summaries:
        """Return b and G; with a correction, those of the error that is left after it."""
        frequencies = self.model.grid.frequencies
        filters = self._filter(self.observation.corrected(correction(frequencies)) if correction else self.observation)
        return filters.summaries(self.observation.data * filters.local.arrival(frequencies).conj())

    def transfer(self) -> Transfer:
        """Return the summed transfer."""
        return self._filter(self.observation).transfer(self.model.grid.frequencies)


@dataclass(frozen=True, eq=False)
class SummedEvents:
    """Events whose dense data were dropped once they were `summed` up. Others' transfer stands in for their own.

    `again` holds a function for each event (E,) that makes its data anew, and sums them up with a correction.
    """

    treatment: Treatment
    summed: Summaries
    typical: Transfer
    again: Array | None = None

    def __len__(self) -> int:
        return len(self.summed)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, summed=self.summed[rows], again=None if self.again is None else self.again[rows])

    def summaries(self, correction: Correction | None = None) -> Summaries:
        """Return b and G. Only a clock that is far off asks for a correction."""
        if correction is None:
            return self.summed
        assert self.again is not None
        return Summaries.join([sum_up(correction) for sum_up in self.again])

    def transfer(self) -> Transfer:
        """Return the transfer that stands in."""
        return self.typical
