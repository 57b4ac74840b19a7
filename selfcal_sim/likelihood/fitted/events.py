"""Events whose sources are fitted to their own noisy data.

Plugging the best-fit source into the filters biases b, since the fit has seen the same noise. But a draw from
the source's posterior and the data have the same joint law as the true source and the data. So any filter
that is unbiased for a known source stays unbiased when it is averaged over posterior samples, at any SNR.
The filters used are those with the source's tangents projected out, which care little about the prior.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, PerEvent
from selfcal_sim.likelihood.coherent import WaveformFreedom, with_32_mode
from selfcal_sim.likelihood.filters import EventFilter
from selfcal_sim.likelihood.fitted.expansion import expansion_point
from selfcal_sim.likelihood.fitted.fitter import Fits, Fitter
from selfcal_sim.likelihood.fitted.intrinsic_posterior import IntrinsicPosterior
from selfcal_sim.likelihood.fitted.misfit import Draws, Misfit, allowing_for_misfit, misplaced
from selfcal_sim.likelihood.summaries import Correction, Summaries, Transfer
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.likelihood.treatments import Treatment
from selfcal_sim.sources.derivatives import linearise
from selfcal_sim.sources.signals import combine
from selfcal_sim.strain.binning import Observation

_CACHE_ELEMENTS = 25_000


def selection_term(fits: Fits, threshold: float) -> Array:
    """Return what to subtract from the data (E, D, K), to undo the selection of events on their noisy SNR.

    By Stein's lemma a cut at SNR > T gives a filter v the mean output v.(best fit) / T times the density of
    events at T. A kernel that is exact for a linear trend estimates that density from the events above T.
    """
    above = (fits.snr - threshold) / tuning.SELECTION_KERNEL_WIDTH
    kernel = np.where((above < 1) & (threshold > 0), (4 - 6 * above) / tuning.SELECTION_KERNEL_WIDTH, 0.0)
    return (kernel / np.maximum(fits.snr, 1))[:, None, None] * fits.best.signal


def _averaged(weights: Array, scores: Array, data_scores: Array, fishers: Array, covariances: Array) -> Summaries:
    """Average the filters' b, G and noise covariance (E, M, ...) over samples with the `weights` (E, M).

    What b scatters among the samples is lost to its covariance. An error also moves the posterior, by the score of
    all the data, so b's covariance with that is lost to its response.
    """
    mean, bound, covariance = (np.einsum("em,em...->e...", weights, part) for part in (scores, fishers, covariances))
    deviations = scores - mean[:, None]
    weighted = (deviations * weights[..., None]).swapaxes(1, 2)
    # Bessel's factor is left off the scatter, where it cancels the noise that few samples add to the mean.
    bessel = 1 / np.maximum(1 - np.sum(weights**2, axis=1), tuning.LEAST_BESSEL_DIVISOR)
    response = bound - bessel[:, None, None] * weighted @ data_scores
    return Summaries.of_filters(mean, covariance - weighted @ deviations, bound, response)


@dataclass(frozen=True, eq=False)
class FittedData(PerEvent):
    """Events' data, their `fits`, their `selection_term`, and once it is known the `first` pass's summaries."""

    observation: Observation
    fits: Fits
    selection: Array
    first: Summaries | None = None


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
        step = self._at_once()
        return Transfer.total(self._transfer(self.data[at : at + step]) for at in range(0, len(self), step))

    def _at_once(self) -> int:
        """Return how many filters stay in the processor's cache. Coherent ones have many more tangents."""
        return max(1, _CACHE_ELEMENTS // (self.data.observation.data[0].size * (1 if self.treatment.null else 4)))

    def _transfer(self, data: FittedData) -> Transfer:
        model, best, null = self.fitter.model, data.fits.best, self.treatment.null
        if null:
            local = best.local_model(model, data.observation, self.treatment.free)
        else:
            data, freedom = self._for_coherent_filters(data)
            local = freedom.local_model(model, data.observation.whitening, best.pointing, best.waves)
        filters = EventFilter(local, self.templates, null=null)
        return filters.transfer(model.grid.frequencies)

    def _summaries(self, data: FittedData) -> Summaries:
        if self.treatment.plugs_in:
            return self._at_best_fits(data)
        model, fits, freedom = self.fitter.model, data.fits, None
        if not self.treatment.null:
            template = expansion_point(model, fits.sampled_with, fits.best.per_bin)
            data, freedom = self._for_coherent_filters(replace(data, fits=replace(fits, sampled_with=template)))
        step = max(1, self._at_once() // fits.samples.hour.shape[1])
        parts = [slice(at, at + step) for at in range(0, len(data), step)]
        return Summaries.join([self._over_posteriors(data[at], freedom and freedom[at]) for at in parts])

    def _for_coherent_filters(self, data: FittedData) -> tuple[FittedData, WaveformFreedom]:
        """Return the data without the bins in which a fit has lost its signal, and what is free of the waveforms."""
        model, best, exact = self.fitter.model, data.fits.best, self.treatment.exact_waveform
        misfit = Misfit.of_best_fits(model, data.observation, best, self.templates.basis)
        missed = misfit.share_at(model.grid.frequencies) * (not exact)
        kept, observation = (missed < tuning.LOST_SIGNAL)[:, None], data.observation
        kept |= ~kept.any(axis=2, keepdims=True)  # an event must keep some; its errors are then too wide to count
        observation = replace(observation, data=kept * observation.data, whitening=kept * observation.whitening)
        freedom = WaveformFreedom.of(model, data.fits.sampled_with, best.per_bin, exact=exact, missed=missed)
        return replace(data, observation=observation, selection=kept * data.selection), freedom

    def _at_best_fits(self, data: FittedData) -> Summaries:
        """Treat the best-fit source as known, as the paper does."""
        model, best = self.fitter.model, data.fits.best
        local = best.local_model(model, data.observation, "nothing")
        aligned = data.observation.data * local.arrival(model.grid.frequencies, best.time).conj()
        return EventFilter(local, self.templates, null=True).summaries(aligned)

    def _over_posteriors(self, data: FittedData, freedom: WaveformFreedom | None) -> Summaries:
        """Average the filters over each event's posterior: those of null streams, or with a `freedom` coherent ones."""
        model, samples = self.fitter.model, data.fits.samples
        (events, count), frequencies = samples.hour.shape, model.grid.frequencies
        event_of = np.repeat(np.arange(events), count)
        observation, amplitudes = data.observation[event_of], samples.amplitudes.reshape(-1, 2, 1)

        def by_event(flat: Array) -> Array:
            return flat.reshape(events, count, *flat.shape[1:])

        def response_to(draws: Draws) -> tuple[tuple[Array, Array], Array]:
            response = model.response(draws.hour, draws.dec, np.zeros(len(draws)), draws.lead)
            return response, np.exp(2j * np.pi * frequencies * (response[1] + draws.time[:, None, None]))

        hour, dec, time = (part.flatten() for part in (samples.hour, samples.dec, samples.time))
        draws = Draws(hour, dec, time, data.fits.best.lead[event_of], amplitudes)
        response, aligning = response_to(draws)
        unit = by_event(combine(response[0], amplitudes) * observation.whitening)
        posterior = IntrinsicPosterior(self.fitter, data.fits, unit, by_event(observation.data * aligning))
        shapes, weights = posterior.draw(self.rng)
        waves = samples.amplitudes[..., None] * shapes[:, :, None]
        if freedom and not self.treatment.exact_waveform:
            waves = with_32_mode(waves, samples.amplitudes, data.fits.sampled_with.coordinates, frequencies)
        draws = replace(draws, waves=waves.reshape(len(draws), 2, -1))
        missed = np.zeros(events) if freedom else Misfit.of_best_fits(model, data.observation, data.fits.best).share()
        if missed.any():
            rows = np.flatnonzero(missed[event_of])
            draws[rows] = allowing_for_misfit(model, observation[rows], data.fits.best[event_of[rows]], draws[rows])
            response, aligning = response_to(draws)

        if freedom:
            local = freedom[event_of].local_model(model, observation.whitening, draws.pointing, draws.waves, response)
        else:
            local = linearise(
                model, observation.whitening, draws.pointing, draws.waves, free_sky=True, response=response
            )
        filters = EventFilter(local, self.templates, null=not freedom)
        aligned = observation.data * aligning
        scores = filters.score(aligned - data.selection[event_of] * aligning)
        # For an error that all detectors share, R is G to a few percent, and far better than few samples could tell.
        data_scores = scores if freedom else self.templates.filter(local.signal.conj() * (aligned - local.signal))
        covariance = filters.noise_covariance(freedom.random if freedom else 0)
        summaries = _averaged(weights, *map(by_event, (scores, data_scores, filters.fisher, covariance)))
        if (missed < tuning.MISLEADING_MISFIT).all():
            return summaries
        # A fit that misses so much may be in the wrong part of the sky, and no small move mends that.
        failed = (missed >= tuning.MISLEADING_MISFIT) & (
            np.sum(weights * by_event(misplaced(local, aligned)), axis=1) > 0.5
        )
        return replace(summaries[~failed].placed(np.flatnonzero(~failed), events), failed=failed)


def fit_and_select(
    fitter: Fitter, observation: Observation, threshold: float, rng: np.random.Generator
) -> tuple[Array, Array, FittedData | None]:
    """Return the rows of the events whose coherent SNR reaches a threshold, those whose fit fails, and the former."""
    rows, fits = fitter.fit(observation, rng, threshold)
    if fits is None or fits.failed.all():
        return rows[:0], rows, None
    selected, good = rows[~fits.failed], fits[~fits.failed]
    return selected, rows[fits.failed], FittedData(observation[selected], good, selection_term(good, threshold))
