"""Events whose sources are fitted to their own noisy data: their selection, and their fits to corrected data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.likelihood.filters import EventFilter
from selfcal_sim.likelihood.fitted.averaging import AveragedFilters, FittedData
from selfcal_sim.likelihood.fitted.fitter import Fits, Fitter
from selfcal_sim.likelihood.summaries import Correction, Summaries, Transfer
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.likelihood.treatments import Treatment
from selfcal_sim.strain.binning import Observation


def selection_term(fits: Fits, threshold: float) -> Array:
    """Return what to subtract from the data (E, D, K), to undo the selection of events on their noisy SNR.

    By Stein's lemma a cut at SNR > T gives a filter v the mean output v.(best fit) / T times the density of
    events at T. A kernel that is exact for a linear trend estimates that density from the events above T.
    """
    above = (fits.snr - threshold) / tuning.SELECTION_KERNEL_WIDTH
    kernel = np.where((above < 1) & (threshold > 0), (4 - 6 * above) / tuning.SELECTION_KERNEL_WIDTH, 0.0)
    return (kernel / np.maximum(fits.snr, 1))[:, None, None] * fits.best.signal


@dataclass(eq=False)
class FittedEvents:
    """Events whose sources were fitted, with the means to fit them again."""

    fitter: Fitter
    templates: ErrorTemplates
    treatment: Treatment
    rng: np.random.Generator
    data: FittedData

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, data=self.data[rows])

    def summaries(self, correction: Correction | None = None) -> Summaries:
        """Return b and G. With a correction the sources are fitted again, and a fit that then fails adds nothing.

        The events were selected without the correction, so their selection term stays.
        """
        if self.data.first is None:
            self.data = replace(self.data, first=self._summaries(self.data))
        assert self.data.first
        if correction is None:
            return self.data.first
        observation = self.data.observation.corrected(correction(self.fitter.model.grid.frequencies))
        rows, fits = self.fitter.fit(observation, self.rng)
        found = self.data.first[:0]
        if fits is not None and len(rows := rows[~fits.failed]):
            found = self._summaries(FittedData(observation[rows], fits[~fits.failed], self.data.selection[rows]))
        return replace(found.placed(rows, len(self)), failed=~np.isin(np.arange(len(self)), rows[~found.failed]))

    def transfer(self) -> Transfer:
        """Return the summed transfer at the best fits."""
        return AveragedFilters(self.fitter, self.templates, self.treatment).transfer(self.data)

    def _summaries(self, data: FittedData) -> Summaries:
        if not self.treatment.plugs_in:
            return AveragedFilters(self.fitter, self.templates, self.treatment).summaries(data, self.rng)
        model, best = self.fitter.model, data.fits.best  # as the paper does, take the best fit for the true source
        local = best.local_model(model, data.observation, "nothing")
        aligned = data.observation.data * local.arrival(model.grid.frequencies, best.time).conj()
        return EventFilter(local, self.templates, null=True).summaries(aligned)


def fit_and_select(
    fitter: Fitter, observation: Observation, threshold: float, rng: np.random.Generator
) -> tuple[Array, Array, FittedData | None]:
    """Return the rows of the events whose coherent SNR reaches a threshold, those whose fit fails, and the former."""
    rows, fits = fitter.fit(observation, rng, threshold)
    if fits is None or fits.failed.all():
        return rows[:0], rows, None
    selected, good = rows[~fits.failed], fits[~fits.failed]
    return selected, rows[fits.failed], FittedData(observation[selected], good, selection_term(good, threshold))
