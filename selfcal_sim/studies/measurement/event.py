"""One event's own work: finding and fitting its source, the glitch check, and its summary.

A summary has templates for all of the event's detectors and no others. So it does not depend on the reference,
the prior, or the detectors of other events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.binning import bin_edges, binned_model, compress, observation_of
from selfcal_sim.analysis.conditioning import Spectra
from selfcal_sim.analysis.dense import Aligned
from selfcal_sim.analysis.estimator import invert
from selfcal_sim.analysis.fitting.best_fit import Point
from selfcal_sim.analysis.fitting.description import best_fit_sources
from selfcal_sim.analysis.fitting.fitter import Fitter
from selfcal_sim.analysis.fitting.goodness import (
    HINT_CHANCE,
    SURE_MISFIT_CHANCE,
    ChiSquared,
    FitCheck,
    check_fit,
    is_the_sources_own,
)
from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.fitting.richer_fit import richer_fit
from selfcal_sim.analysis.fitting.scores import FittedEvents
from selfcal_sim.analysis.fitting.template import Template
from selfcal_sim.analysis.glitches import GlitchCheck
from selfcal_sim.analysis.intrinsic import coordinates_of
from selfcal_sim.analysis.iteration import Correction
from selfcal_sim.analysis.local_model import Freedom, LocalModel, local_model
from selfcal_sim.analysis.problem import Problem
from selfcal_sim.analysis.search import face_on, search
from selfcal_sim.analysis.summaries import EventFilter, Summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.streams import stream
from selfcal_sim.detectors.response import geometry_of
from selfcal_sim.sources.signals import power
from selfcal_sim.studies.measurement.settings import Analysis, Event
from selfcal_sim.studies.measurement.strain_data import Prepared

# Real events are few, so each gets far more care than one of a simulation's thousands.
_SAMPLES, _EFFORT = 96, 16
_AMPLITUDE_SLACK = 0.2  # by which a fixed source's signal may be too loud or too quiet, besides its noise
_USE_NULL_STREAMS = "`estimator: null_stream` can use it"
_SURELY = 4.0  # standard deviations


class Sums(NamedTuple):
    """b (n,), and (n, n) its estimated covariance G, its `response`, and a `bound` on G which is never negative."""

    outputs: Array
    gram: Array
    response: Array
    bound: Array


@dataclass(frozen=True, eq=False)
class Finding:
    """What an event's data say of its SOURCE record `source` (1,), with the matched-filter `snrs` (D,).

    `fault` says why the event cannot be used, and is empty if it can.
    """

    detectors: list[str]
    source: Array
    snrs: Array
    coherent_snr: float
    observation: Observation
    notes: list[str]
    fault: str = ""
    glitch: GlitchCheck = GlitchCheck(np.nan, np.nan)  # noqa: RUF009
    fit: FitCheck = FitCheck(np.nan, np.nan)  # noqa: RUF009
    sums: Sums | None = None


class RefitError(Exception):
    """An event's source could not be fitted to its corrected data."""

    def __init__(self, finding: Finding) -> None:
        self.finding = finding


def _without_probe(summaries: Summaries) -> Sums:
    return Sums(
        summaries.outputs[0, :-1],
        *(part[0, :-1, :-1] for part in (summaries.gram, summaries.response, summaries.bound)),
    )


def _seeming_error(sums: Sums) -> ChiSquared:
    """Test one event alone for any error."""
    spread, outputs = invert(sums.bound), sums.outputs
    return ChiSquared(float(outputs @ spread.covariance @ outputs), round(len(outputs) - np.trace(spread.blind)))


class EventAnalysis:
    """The analysis of one completed event, on the bins of the band."""

    def __init__(self, event: Event, analysis: Analysis, detectors: Sequence[str]) -> None:
        self._analysis, self._fixed, self._null = analysis, event.source == "fixed", analysis.estimator != "coherent"
        sites = analysis.sites_of(detectors)
        geometry = geometry_of(sites, finite_arms=analysis.response == "full")
        self._edges, band = bin_edges(analysis.band), analysis.band
        self._model = binned_model(geometry, self._edges, str(event.waveform))
        every_detector = Problem(detectors, analysis.model.build(band), "absolute", 0, range(len(sites)), band, band[0])
        self._templates = every_detector.templates(self._model.grid.frequencies)

    def _fit(self, observation: Observation) -> FittedEvents:
        analysis = self._analysis
        fitter = Fitter(self._model, analysis.snr_slope, _SAMPLES, _EFFORT)
        rng = stream(analysis.seed, "fit", observation.triggers["geocent_time"][0])
        return FittedEvents(fitter, observation, self._templates, analysis.estimator, analysis.snr_threshold, rng)

    def _summed_at(self, source: Array, observation: Observation) -> Sums:
        local = local_model(self._model, source, observation.whitening, "nothing")
        filters = EventFilter(local, self._templates, null=self._null)
        aligned = observation.data * local.arrival(self._model.grid.frequencies).conj()
        return _without_probe(Summaries(filters.outputs(aligned), filters.gram))

    def _glitch_check(self, spectra: Spectra, source: Array) -> GlitchCheck:
        return Aligned.on(self._model, spectra, source).glitch_check()

    def _find_fitted(self, prepared: Prepared) -> Finding:
        trigger = search(self._model, prepared.spectra, prepared.region)
        observation = observation_of(self._model, self._edges, prepared.spectra, trigger)
        fitted = self._fit(observation)
        finding = Finding(prepared.detectors, trigger.template, trigger.snrs, np.nan, observation, prepared.notes)
        if len(fitted.failed):
            return replace(finding, fault="no one source fits what the detectors hold: a glitch, or a wrong time axis")
        if not len(fitted.selected):
            threshold = self._analysis.snr_threshold
            return replace(finding, fault=f"no signal near the rough time and masses reaches an SNR of {threshold:g}")
        best = fitted.fits
        source = best_fit_sources(self._model, observation, best.best)
        local = best.best.local_model(self._model, observation, free=True)
        finding = replace(
            finding,
            fit=self._fit_check(observation, local, best.best.template, best.best.time),
            source=source,
            snrs=best.detector_snrs(observation)[0],
            coherent_snr=float(best.snr[0]),
            glitch=self._glitch_check(prepared.spectra, source),
            sums=_without_probe(fitted.summaries(1, None)),
        )
        return replace(finding, fault=self._misfit(finding) or self._mimicry(finding, best.best))

    def _fit_check(self, observation: Observation, local: LocalModel, template: Template, time: Array) -> FitCheck:
        frequencies = self._model.grid.frequencies
        aligned = observation.data * local.arrival(frequencies, time).conj()
        return check_fit(aligned[0], local, template, self._templates.basis, frequencies)

    def _misfit(self, finding: Finding) -> str:
        """Say why a bad fit rules the event out. It does not for null streams, into which no waveform leaks."""
        assert finding.sums
        shows_error = _seeming_error(finding.sums).p_value < HINT_CHANCE
        if self._null or not (finding.fit.is_bad or (shows_error and finding.fit.chance < SURE_MISFIT_CHANCE)):
            return ""
        return (
            f"{self._model.approximant} does not describe it: {100 * finding.fit.missed:.2g}% or more of its SNR² lies "
            f"in higher modes or precession, which would pass for a calibration error. {_USE_NULL_STREAMS}"
        )

    def _mimicry(self, finding: Finding, best: Point) -> str:
        """Say so if the error that an event shows is a smooth misfit, which `check_fit` cannot tell from one."""
        assert finding.sums
        seeming = _seeming_error(finding.sums)
        if self._null or seeming.p_value > HINT_CHANCE:
            return ""
        rng = stream(self._analysis.seed, "richer fit", finding.observation.triggers["geocent_time"][0])
        richer = richer_fit(self._model, finding.observation, best, rng)
        if not is_the_sources_own(seeming, finding.observation.data[0], richer, self._templates.basis):
            return ""
        return (
            f"it seems to show a calibration error with {self._model.approximant}, but {richer.waveform} explains "
            f"its data without one. {_USE_NULL_STREAMS}"
        )

    def _find_fixed(self, prepared: Prepared) -> Finding:
        source, model = prepared.region.rough, self._model
        local = local_model(model, source, model.grid.whitening[None], "nothing")
        arrivals = local.delays[0, :, -1]
        data, whitening = compress(prepared.spectra, self._edges, face_on(source), arrivals, model.approximant)
        observation = Observation(data[None], whitening[None].astype(complex), face_on(source))
        signal = (local.signal * local.arrival(model.grid.frequencies))[0] * whitening
        overlaps, powers = np.sum(signal.conj() * data, axis=1), power(signal) + 1e-100
        expected = float(np.sqrt(powers.sum()))
        found = float(overlaps.sum().real / expected)
        snrs = np.abs(overlaps) / np.sqrt(powers)
        finding = Finding(prepared.detectors, source, snrs, found, observation, prepared.notes)
        if not (
            found >= self._analysis.snr_threshold and abs(found - expected) < _AMPLITUDE_SLACK * expected + _SURELY
        ):
            return replace(
                finding, fault=f"the fixed source has an SNR of {expected:.1f}, but the data hold {found:.1f}"
            )
        glitch = self._glitch_check(prepared.spectra, source)
        free = local_model(model, source, observation.whitening, "everything")
        template = Template.at(model, coordinates_of(source), np.sum(whitening**2, axis=0)[None], np.zeros(1))
        fit = self._fit_check(observation, free, template, np.zeros(1))
        finding = replace(finding, glitch=glitch, fit=fit, sums=self._summed_at(source, observation))
        return replace(finding, fault=self._misfit(finding))

    def find(self, prepared: Prepared) -> Finding:
        """Do all of the event's own work."""
        return self._find_fixed(prepared) if self._fixed else self._find_fitted(prepared)

    def corrected_sums(self, finding: Finding, correction: Correction) -> Sums:
        """Sum up the error that is left after a correction of the event's detectors. No strain is read."""
        corrected = finding.observation.corrected(correction(self._model.grid.frequencies))
        if self._fixed:
            return self._summed_at(finding.source, corrected)
        if len((fitted := self._fit(corrected)).selected):
            return _without_probe(fitted.summaries(1, None))
        # The correction has taken the event below the threshold, but it was selected without one.
        summaries = self._fit(finding.observation).summaries(1, correction)
        if np.any(summaries.failed):
            raise RefitError(finding)
        return _without_probe(summaries)

    def typical_filters(self, finding: Finding) -> tuple[Array, Array]:
        """Return G (n, n) and the transfer (n, D, K) at the best fit, as `Estimator` takes them."""
        known = self._fixed or self._analysis.estimator == "naive"
        freedom: Freedom = "nothing" if known else "sky" if self._null else "everything"
        local = local_model(self._model, finding.source, finding.observation.whitening, freedom)
        filters = EventFilter(local, self._templates, null=self._null)
        return filters.gram[0, :-1, :-1], filters.transfer()
