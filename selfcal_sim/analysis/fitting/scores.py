"""Event summaries for fitted sources.

Plugging the best-fit source into the filters biases b, since the fit has seen the same noise. But a draw from
the source's posterior and the data have the same joint law as the true source and the data. So any filter
that is unbiased for a known source stays unbiased when it is averaged over posterior samples, at any SNR.
The filters used are those with the source's tangents projected out, which care little about the prior.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from selfcal_sim.analysis.fitting.completion import Completion
from selfcal_sim.analysis.fitting.fitter import Fits, Fitter
from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.local_model import Pointing, dominant_mode_changes, linearise
from selfcal_sim.analysis.summaries import EventFilter, Summaries
from selfcal_sim.analysis.templates import Templates
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.signals import SignalModel, combine

Method = Literal["null_stream", "coherent", "naive"]
COHERENT_CAVEAT = (
    "With fitted sources the coherent estimator is biased in what all detectors share, at the ends of the band. "
    "That reaches its error at about 500 events; see docs/fitted-sources.md."
)
_BOUNDARY = 2.0  # in SNR: the events this close above the threshold tell what crosses it
# The coherent filters widen the priors of masses and spins this much. Trusted, wrong priors bias the phases.
_DISTRUST = 30.0
_CACHE_ELEMENTS = 25_000


def selection_term(fits: Fits, threshold: float) -> Array:
    """Return what to subtract from the data (E, D, K), to undo the selection of events on their noisy SNR.

    By Stein's lemma a cut at SNR > T gives a filter v the mean output v.(best fit) / T times the density of
    events at T. A kernel that is exact for a linear trend estimates that density from the events above T.
    """
    above = (fits.snr - threshold) / _BOUNDARY
    kernel = np.where((above < 1) & (threshold > 0), (4 - 6 * above) / _BOUNDARY, 0.0)
    return (kernel / np.maximum(fits.snr, 1))[:, None, None] * fits.best.signal


def plug_in_summaries(model: SignalModel, observation: Observation, fits: Fits, templates: Templates) -> Summaries:
    """Treat the best-fit source as known, as the paper does."""
    local = fits.best.local_model(model, observation, free=False)
    filters = EventFilter(local, templates, null=True)
    aligned = observation.data * local.arrival(model.grid.frequencies, fits.best.time).conj()
    return Summaries(filters.outputs(aligned), filters.gram)


def _averaged(chances: Array, outputs: Array, scores: Array, grams: Array, covariances: Array) -> Summaries:
    """Average over samples with the weights `chances` (E, M); the other arrays are (E, M, ...).

    What b scatters among the samples is lost to its covariance. An error also moves the posterior, by the `scores`
    of all the data, so b's covariance with those is lost to its response.
    """
    mean, gram, covariance = (np.einsum("em,em...->e...", chances, part) for part in (outputs, grams, covariances))
    deviations = outputs - mean[:, None]
    weighted = (deviations * chances[..., None]).swapaxes(1, 2)
    # Bessel's factor is left off the scatter, where it cancels the noise that few samples add to the mean.
    bessel = 1 / np.maximum(1 - np.sum(chances**2, axis=1), 0.1)
    return Summaries(mean, covariance - weighted @ deviations, gram, gram - bessel[:, None, None] * weighted @ scores)


def posterior_summaries(
    fitter: Fitter,
    observation: Observation,
    fits: Fits,
    selection: Array,
    templates: Templates,
    null: bool,
    rng: np.random.Generator,
) -> Summaries:
    """Average the filters over each event's posterior."""
    model, samples = fitter.model, fits.samples
    events, count = samples.hour.shape

    def by_event(flat: Array) -> Array:
        return flat.reshape(events, count, *flat.shape[1:])

    pointing = Pointing(
        samples.hour.ravel(), samples.dec.ravel(), np.zeros(events * count), fits.best.lead.repeat(count, 0)
    )
    response = model.response(pointing.hour, pointing.dec, pointing.psi, pointing.lead)
    whitening, amplitudes = observation.whitening.repeat(count, 0), samples.amplitudes.reshape(-1, 2, 1)
    aligning = by_event(np.exp(2j * np.pi * model.grid.frequencies * (response[1] + samples.time.reshape(-1, 1, 1))))
    unit = by_event(combine(response[0], amplitudes) * whitening)
    aligned = observation.data[:, None] * aligning
    completion, changes = Completion(fitter, fits, unit, aligned), None
    shapes, chances, slopes = (*completion.linear(rng), None) if null else completion.real(rng)

    waves = amplitudes * shapes.reshape(events * count, 1, -1)
    if slopes is not None:
        tangents, widths = dominant_mode_changes(waves, np.concatenate(slopes), model.grid.frequencies)
        changes = tangents, _DISTRUST * widths
    local = linearise(model, whitening, pointing, waves, free_sky=True, changes=changes, response=response)
    filters = EventFilter(local, templates, null=null)
    aligned = aligned.reshape(local.signal.shape)
    outputs = by_event(filters.outputs(aligned - (selection[:, None] * aligning).reshape(aligned.shape)))
    scores = by_event(templates.filter(local.signal.conj() * (aligned - local.signal)))
    return _averaged(chances, outputs, scores, by_event(filters.gram), by_event(filters.noise_covariance()))


class FittedEvents:
    """Events that were fitted, and kept if their coherent SNR reached a threshold.

    `selected` and `failed` are rows of the observation; `observation`, `fits` and the `selection` term are those
    of the selected.
    """

    def __init__(
        self,
        fitter: Fitter,
        observation: Observation,
        templates: Templates,
        method: Method,
        threshold: float,
        rng: np.random.Generator,
    ) -> None:
        self._fitter, self._templates, self._method, self._rng = fitter, templates, method, rng
        rows, fits = fitter.fit(observation, rng, threshold)
        self.selected = self.failed = rows
        if fits is not None:
            self.selected, self.failed, self.fits = rows[~fits.failed], rows[fits.failed], fits[~fits.failed]
            self.observation, self.selection = (
                observation[self.selected],
                selection_term(self.fits, threshold),
            )

    def summaries(self, count: int, correction: Callable[[Array], Array] | None) -> Summaries:
        """Sum up the first `count` selected events.

        `correction` gives the estimated 1 + c (D, K) at any frequencies. With it the sources are fitted again,
        and the summaries are those of the error that is left. An event whose new fit fails adds nothing.
        """
        observation, fits = self.observation[:count], self.fits[np.arange(count)]
        failed = np.full(count, correction is not None)
        if correction:
            observation = observation.corrected(correction(self._fitter.model.grid.frequencies))
            rows, refits = self._fitter.fit(observation, self._rng)
            if refits is not None:
                fits[rows[~refits.failed]], failed[rows] = refits[~refits.failed], refits.failed
        return self._summaries(observation, fits).without(failed)

    def _summaries(self, observation: Observation, fits: Fits) -> Summaries:
        model, count = self._fitter.model, len(fits)
        if self._method == "naive":
            return plug_in_summaries(model, observation, fits, self._templates)
        step = max(1, _CACHE_ELEMENTS // (observation.data[0].size * fits.samples.hour.shape[1]))
        null = self._method == "null_stream"
        return Summaries.join(
            [
                posterior_summaries(
                    self._fitter,
                    observation[rows],
                    fits[rows],
                    self.selection[:count][rows],
                    self._templates,
                    null,
                    self._rng,
                )
                for rows in (slice(start, start + step) for start in range(0, count, step))
            ]
        )
