"""One event's conditioned data seen from a given source, at every frequency of its Fourier transform."""

from dataclasses import dataclass
from typing import Self

from selfcal_sim.analysis.conditioning import Spectra
from selfcal_sim.analysis.glitches import GlitchCheck, check_null_stream
from selfcal_sim.analysis.local_model import Freedom, LocalModel, local_model
from selfcal_sim.analysis.summaries import EventFilter, Summaries
from selfcal_sim.analysis.templates import Templates
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import SignalModel


@dataclass(frozen=True, eq=False)
class Aligned:
    """Whitened `data` (1, D, N) with the arrival times of `source` (1,) taken out, and its model."""

    data: Array
    local: LocalModel
    source: Array
    frequencies: Array

    @classmethod
    def on(
        cls,
        model: SignalModel,
        spectra: Spectra,
        source: Array,
        freedom: Freedom = "nothing",
        factors: Array | float = 1.0,
    ) -> Self:
        """Align the data. `factors` (D or 1, N or 1) are errors 1 + c that count as part of the signal."""
        frequencies = spectra.grid.frequencies
        local = local_model(spectra.model(model), source, (spectra.grid.whitening * factors)[None], freedom)
        data = spectra.at_time(source["geocent_time"][0]) * local.arrival(frequencies).conj()
        return cls(data, local, source, frequencies)

    def summaries(self, templates: Templates, *, null: bool) -> Summaries:
        """Filter the null streams, or all the data, with templates on the same frequencies."""
        filters = EventFilter(self.local, templates, null=null)
        return Summaries(filters.outputs(self.data), filters.gram)

    def glitch_check(self) -> GlitchCheck:
        """Look for a glitch in the null streams."""
        return check_null_stream(self.data[0], self.local, self.source, self.frequencies)
