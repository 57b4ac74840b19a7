"""The results of `estimator: bayesian`: loud events' posteriors, combined with whatever else is known."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, stream
from selfcal_sim.calibration.priors import Prior, joined
from selfcal_sim.inference.estimator import Anchor, Estimator
from selfcal_sim.inference.posteriors import Likelihood, Standardised, chi_squared_from, log_bayes_factors_of_steps
from selfcal_sim.measurement.epochs import EpochResults, Epochs, Results
from selfcal_sim.measurement.event import EventRecord
from selfcal_sim.measurement.exports import Files, envelope_files, response_draws, sample_files
from selfcal_sim.measurement.results import (
    CURVE_POINTS,
    Refit,
    calibrate_usable,
    caution_of,
    events_table,
    no_usable_event,
    reasons_to_omit,
    used_events,
)
from selfcal_sim.measurement.sampled_event import EVENT_TABLES, SampledEvent, estimates
from selfcal_sim.measurement.sampling import detector_priors, family_of, has_own_prior
from selfcal_sim.measurement.settings import Measurement
from selfcal_sim.strain.fit_check import ChiSquared

_DRAWS = 6000  # that the tables are made from
_EXPORTED_SAMPLES = 4000


class _Combination:
    """The shared calibration of all detectors, from the `loud` events, the faint ones and the hardware anchors."""

    def __init__(self, settings: Measurement, loud: Sequence[SampledEvent]) -> None:
        self._settings, self._loud, self.rng = settings, loud, stream(settings.seed, "combination")
        self.family, self._detectors = family_of(settings.sampling, settings.band), settings.detectors
        pairs = [detector_priors(settings.sampling, name, settings.band) for name in self._detectors]
        self.priors, nominal = [pair[0] for pair in pairs], joined([pair[1] for pair in pairs])
        self._frame = Standardised.of(joined(self.priors))
        self._nominal, self._size = Standardised.of(nominal), self._frame.root.shape[1]
        self._others = Likelihood.flat(self._size)  # of all but the loud events
        self._has_others = False

    def _shared(self, event: SampledEvent) -> list[str]:
        return [name for name in event.detectors if not has_own_prior(event.event, name)]

    @cached_property
    def _of_loud_events(self) -> Likelihood:
        product, rows = Likelihood.flat(self._size), self._frame.root.reshape(len(self._detectors), -1, self._size)
        for event in self._loud:
            own = [event.detectors.index(name) for name in self._shared(event)]
            places = [self._detectors.index(name) for name in self._shared(event)]
            if own and (frame := Standardised.of(joined([self.priors[place] for place in places]))).root.size:
                runs = [frame.coordinates(run.parameters[:, own].reshape(len(run), -1)) for run in event.samples]
                likelihood = Likelihood.of_samples(runs, self.rng)
                product = product.times(likelihood.in_terms_of(frame.inverse @ np.concatenate(rows[places])))
        return product

    @property
    def likelihood(self) -> Likelihood:
        """That of everything that has been counted in."""
        return self._of_loud_events.times(self._others)

    def _so_far(self) -> tuple[Array, Array]:
        """Return the mean (X,) and the covariance (X, X) of what is known up to now."""
        draws = self.likelihood.draw(4 * _DRAWS, self.rng)
        return draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))

    def _include(self, score: Array, fisher: Array) -> None:
        self._others, self._has_others = self._others.times(Likelihood(np.zeros(1), score[None], fisher[None])), True

    def add_anchors(self) -> None:
        """Count in the hardware's readings, each linearised about what is known without it."""
        for entry in self._settings.anchors.hardware:
            for anchor, reading in zip(entry.anchors(self._detectors), entry.readings(), strict=True):
                centre = self._so_far()[0]
                points = self._parameters(centre + 1e-4 * np.vstack([np.eye(self._size), np.zeros(self._size)]))
                *moved, here = anchor.reading(self.family.polar(points, anchor.frequencies))
                slope = (np.array(moved) - here) / 1e-4 / anchor.sigma
                self._include(slope * ((reading - here) / anchor.sigma + slope @ centre), np.outer(slope, slope))

    def add_faint(self, records: Sequence[EventRecord], reasons: list[str], refit: Refit | None) -> bool:
        """Count in the events that are only summed up, by what they add to the rest. Return whether that settled."""
        (mean, covariance), root = self._so_far(), self._frame.root
        known = Prior(self._frame.mean + root @ mean, root @ covariance @ root.T)
        if (found := calibrate_usable(self._settings, records, reasons, known, refit)) is None:
            return True
        # An anchor that reads nothing makes the estimator state absolute errors.
        silent = Anchor(np.array([found.problem.pivot]), np.zeros((len(self._detectors), 1), complex), 1.0)
        estimator, scales = Estimator(found.problem, found.transfer, known, [silent]), found.problem.scales
        estimate = estimator.solve(found.score[None], found.fisher[None], np.zeros((1, 1)), found.applied[None])
        if not np.isfinite(estimate.values).all():
            return False
        inverse, before = self._frame.inverse * scales, np.linalg.inv(covariance)
        after = np.linalg.inv(inverse @ estimate.covariance.matrix[0] @ inverse.T)
        self._include(after @ self._frame.coordinates(estimate.values[0] * scales) - before @ mean, after - before)
        return found.settled or found.passes == 1

    def _parameters(self, coordinates: Array) -> Array:
        return (self._frame.mean + coordinates @ self._frame.root.T).reshape(len(coordinates), len(self._detectors), -1)

    @property
    def _is_one_event(self) -> bool:
        """Whether that event's own samples are the answer."""
        return len(self._loud) == 1 and not self._has_others

    def log_bayes_factor(self) -> float:
        """Return that of the prior against the nominal calibration, where each loud event has its own error."""
        separately = float(sum(event.log_bayes_factor for event in self._loud))
        if self._is_one_event:
            return separately
        nominal = self._others.about(self._frame.coordinates(self._nominal.mean))
        nominal = nominal.in_terms_of(self._frame.inverse @ self._nominal.root)
        return separately + self.likelihood.log_evidence - nominal.log_evidence

    def draws(self) -> tuple[Array, list[Prior]]:
        """Return samples (S, D, m) and their priors. A detector that no event shares gets the loudest event's own."""
        likelihood = Likelihood.flat(self._size) if self._is_one_event else self.likelihood
        draws, priors = self._parameters(likelihood.draw(_DRAWS, self.rng)), list(self.priors)
        shared = {name for event in self._loud for name in self._shared(event)}
        for event in sorted(self._loud, key=lambda event: event.record.coherent_snr):
            for row, name in enumerate(event.detectors):
                if self._is_one_event or name not in shared:
                    place = self._detectors.index(name)
                    draws[:, place] = event.pooled.parameters[np.arange(_DRAWS) % len(event.pooled), row]
                    priors[place] = event.priors[row]
        return draws, priors


def _test_for_an_error(draws: Array, priors: Sequence[Prior]) -> ChiSquared:
    """Return the distance of the data from the prior's mean, with the posterior taken as Gaussian."""
    coordinates = Standardised.of(joined(priors)).coordinates(draws.reshape(len(draws), -1))
    return ChiSquared(*chi_squared_from(np.zeros(coordinates.shape[1]), coordinates))


class _Posterior(NamedTuple):
    """What some events and the anchors say. The `likelihood` and the `log_bayes_factor` are of the events alone."""

    draws: Array
    priors: list[Prior]
    likelihood: Likelihood
    log_bayes_factor: float
    reasons: list[str]
    settled: bool
    converged: bool
    withheld: str


def _posterior(
    settings: Measurement,
    sampled: Mapping[int, SampledEvent],
    records: Sequence[EventRecord],
    reasons: list[str],
    refit: Refit | None,
) -> _Posterior:
    """Combine the events without `reasons` to be left out. A faint one whose refit fails gets one."""
    loud = [event for index, event in sampled.items() if not reasons[index]]
    combination = _Combination(settings, loud)
    settled = len(settings.sampled) == len(records) or combination.add_faint(records, reasons, refit)
    of_events = combination.likelihood, combination.log_bayes_factor()
    combination.add_anchors()
    converged = all(event.convergence["converged"] for event in loud)
    is_bad = any(event.record.fault for event in loud)
    withheld = "has not converged" if not converged else "rests on a bad fit" if is_bad else ""
    return _Posterior(*combination.draws(), *of_events, reasons, settled, converged, withheld)


def _estimates(
    settings: Measurement, records: Sequence[EventRecord], found: _Posterior, changed: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame, Files]:
    """Return the tables of the parameters and of the curves, and the files that hold the curves."""
    family, frequencies = family_of(settings.sampling, settings.band), np.geomspace(*settings.band, CURVE_POINTS)
    parameters, curves = estimates(family, settings.detectors, found.draws, found.priors, frequencies)
    for table in (parameters, curves):
        table["caution"] = found.withheld or caution_of(records, found.reasons, found.settled, changed)
        table.loc[(table.status != "reference") & (not found.converged), "status"] = "unconverged"
    reason = found.withheld and f"this result {found.withheld}"
    files = envelope_files(settings, curves, reason)
    files |= response_draws(settings, frequencies, family.polar(found.draws, frequencies), reason)
    return parameters, curves, files


def _epoch_results(settings: Measurement, records: Sequence[EventRecord], found: _Posterior) -> EpochResults:
    parameters, _, files = _estimates(settings, records, found)
    return EpochResults(parameters, files, used_events(found.reasons), found.settled and found.converged)


def _test_for_a_change(epochs: Epochs, by_epoch: Sequence[_Posterior], withheld: bool) -> dict[str, Any]:
    """Weigh a step at any boundary between events, each as likely as the others, against a steady calibration."""
    held = [epoch for epoch, found in enumerate(by_epoch) if used_events(found.reasons)]
    if len(held) < 2:
        return {"shows_change": False, "times": []}
    factors = log_bayes_factors_of_steps([by_epoch[epoch].likelihood for epoch in held])
    factor = float(logsumexp(factors) - np.log(len(factors)))
    used = [index for found in by_epoch for index in used_events(found.reasons)]
    return {
        "shows_change": factor > tuning.CLEAR_LOG_BAYES_FACTOR and not withheld,
        "times": epochs.times_of_change(held[factors.argmax() + 1], used),
        "log_bayes_factor": factor,
    }


def combine_posteriors(
    settings: Measurement,
    records: Sequence[EventRecord],
    runs: Mapping[int, Sequence[Mapping[str, Array]]],
    refit: Refit | None = None,
) -> Results:
    """Estimate the calibration from the records of all events, and the `runs` of those that were sampled, by index."""
    reasons = reasons_to_omit(settings, records)
    sampled = {at: SampledEvent(settings, at, records[at], own) for at, own in runs.items() if not reasons[at]}
    if not sampled:
        raise no_usable_event(settings, reasons)
    records = [sampled[index].record if index in sampled else record for index, record in enumerate(records)]
    # An event that fits badly is left out, unless all do. Then they are shown, and the finding is withheld.
    loud = [event for event in sampled.values() if not event.record.fault] or list(sampled.values())
    for index, event in sampled.items():
        reasons[index] = "" if event in loud else event.record.fault
    found, epochs = _posterior(settings, sampled, records, reasons, refit), Epochs.of(settings, records)
    by_epoch = [
        _posterior(own, sampled, records, omitted, refit) for own, omitted in epochs.each(reasons) if settings.epochs
    ]
    change = _test_for_a_change(epochs, by_epoch, bool(found.withheld))
    parameters, curves, files = _estimates(settings, records, found, change["shows_change"])
    parts = [event.tables(np.geomspace(*settings.band, CURVE_POINTS)) for event in sampled.values()]
    tables = {"events": events_table(settings, records, reasons), "calibration": parameters, "curves": curves}
    tables |= {name: pd.concat(part[name] for part in parts) for name in EVENT_TABLES}
    test = _test_for_an_error(found.draws, found.priors)
    result = {
        "relative_to": "absolute",
        "shows_error": bool(found.log_bayes_factor > tuning.CLEAR_LOG_BAYES_FACTOR and not found.withheld),
        "chi_squared": test.value,
        "freedom": test.dof,
        "chance": test.p_value,
        "passes": 1,
        "settled": found.settled and found.converged,
        "log_bayes_factor": found.log_bayes_factor,
        "log_bayes_factor_error": float(np.linalg.norm([event.log_bayes_factor_error for event in loud])),
        "tests_a_wider_prior": any(settings.sampling.tests_a_wider_prior(event.event) for event in loud),
        "converged": found.converged,
        "withheld": found.withheld,
    }
    family = family_of(settings.sampling, settings.band)
    for index in runs:
        own = sampled.get(index)
        about = {"caution": reasons[index] or records[index].doubts} | (own.convergence if own else {})
        files |= sample_files(settings, index, family, own.pooled[:_EXPORTED_SAMPLES] if own else None, about)
    whole = Results(tables, files, result)
    return (
        epochs.added_to(whole, [_epoch_results(settings, records, each) for each in by_epoch], change)
        if by_epoch
        else whole
    )
