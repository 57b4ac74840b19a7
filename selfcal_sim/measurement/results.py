"""Events combined into one estimate of the calibration, and its tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.priors import Prior, build_prior
from selfcal_sim.inference.calibrate import Calibration, calibrate
from selfcal_sim.inference.epochs import change_among
from selfcal_sim.inference.estimator import Anchor
from selfcal_sim.inference.problem import Problem
from selfcal_sim.inference.quantities import status_of
from selfcal_sim.likelihood.summaries import Correction, Summaries, Transfer
from selfcal_sim.likelihood.unmodelled.events import by_response
from selfcal_sim.measurement.epochs import ACROSS_A_CHANGE, EpochResults, Epochs, Results
from selfcal_sim.measurement.event import EventAnalysis, EventRecord
from selfcal_sim.measurement.exports import envelope_files
from selfcal_sim.measurement.settings import PLACING, ROUGH, Measurement
from selfcal_sim.sources.parameters import chirp_mass, effective_spin
from selfcal_sim.strain.binning import bin_centres, bin_edges
from selfcal_sim.strain.fit_check import ChiSquared

# Does `EventAnalysis.refit` for events, by their places in the events file, each with its own factors.
Refit = Callable[[Sequence[int], Sequence[Array]], Iterable[Summaries]]
_PIVOT = 100.0  # Hz
CURVE_POINTS = 200
_SOURCE_COLUMNS = (*ROUGH, "chi_1", "chi_2", *PLACING, "lambda_1", "lambda_2")
_REASONS_SHOWN = 10
_MISPLACED = "the waveform misses so much of it that its position is wrong. `estimator: bayesian` can use it"


def problem_of(settings: Measurement) -> Problem:
    """Return what is measured of the detectors of all events."""
    # An unmodelled event is blind to all that the others are, so it can join any of them.
    view = min(map(settings.treatment_of, settings.events), key=lambda each: (each.sampled, each.unmodelled)).view
    return Problem.of(settings.detectors, settings.model, view, settings.reference, settings.band, _PIVOT)


def prior_of(settings: Measurement, problem: Problem) -> Prior | None:
    """Return the user's prior, completed by the broad one. An envelope needs finite widths."""
    return build_prior(settings.prior, problem.detectors, problem.family, problem.band, tuning.BROAD_PRIOR)


class _RecordedEvents:
    """The `used` ones of a measurement's events as the pipeline takes them: with the templates of the whole problem."""

    def __init__(
        self, settings: Measurement, records: Sequence[EventRecord], used: Sequence[int], refit: Refit | None
    ) -> None:
        self._settings, self._analysis, self._problem = settings, settings.analysis, problem_of(settings)
        self._records, self._used, self._refit = records, used, refit or self._refit_here
        treatments = [settings.treatment_of(settings.events[index]) for index in used]
        self.treatment = max(treatments, key=lambda treatment: treatment.most_passes)

    def _own(self, index: int) -> EventAnalysis:
        return EventAnalysis(self._settings.events[index], self._analysis, self._records[index].detectors)

    def _refit_here(self, indices: Sequence[int], factors: Sequence[Array]) -> Iterable[Summaries]:
        return (self._own(at).refit(self._records[at], own) for at, own in zip(indices, factors, strict=True))

    def _placing(self, index: int) -> tuple[Array, Array]:
        """Return the matrices that put an event's detectors (D, own) and templates (n, own) among the problem's."""
        problem = self._problem
        detectors = 1.0 * np.equal.outer(problem.detectors, self._records[index].detectors)
        return detectors, np.kron(detectors[problem.filtered], np.eye(problem.shape[1]))

    def summaries(self, correction: Correction | None = None) -> Summaries:
        if correction:
            factors = correction(bin_centres(bin_edges(self._settings.band)))
            own = self._refit(self._used, [self._placing(index)[0].T @ factors for index in self._used])
        else:
            own = (self._own(index).likelihood(self._records[index]).summaries() for index in self._used)
        parts = []
        for index, each in zip(self._used, own, strict=True):
            placing = self._placing(index)[1]
            fisher, bound, response = (
                placing @ part @ placing.T for part in (each.fisher, each.fisher_upper_bound, each.response)
            )
            parts.append(Summaries(each.score @ placing.T, fisher, bound, response, each.failed))
        joined = Summaries.join(parts)
        if len(rows := np.flatnonzero([self._records[index].kept.excess is not None for index in self._used])):
            for name, part in by_response(joined[rows]).to_arrays().items():
                getattr(joined, name)[rows] = part
        return joined

    def _transfer_of(self, index: int) -> Transfer:
        detectors, placing = self._placing(index)
        frequencies, fisher, vectors = self._own(index).likelihood(self._records[index]).transfer()
        return Transfer(frequencies, placing @ fisher @ placing.T, detectors @ np.tensordot(placing, vectors, 1))

    def transfer(self) -> Transfer:
        return Transfer.total(map(self._transfer_of, self._used))


def reasons_to_omit(settings: Measurement, records: Sequence[EventRecord]) -> list[str]:
    """Say why each event is left out, or nothing if it can be used."""
    glitches = [
        f"holds a glitch of SNR {each.glitch.snr:.1f}" * (each.glitch.p_value < settings.veto) for each in records
    ]
    return [
        f"the {'null stream' if len(each.detectors) > 2 else 'residual'} {glitch}" if glitch else each.fault
        for each, glitch in zip(records, glitches, strict=True)
    ]


def no_usable_event(settings: Measurement, reasons: Sequence[str]) -> InputError:
    """Return the refusal of a measurement whose events are left out for these reasons."""
    lines = [f"{event.name}: {reason}" for event, reason in zip(settings.events, reasons, strict=True) if reason]
    return InputError("\n".join(["no event can be used.", *lines[:_REASONS_SHOWN]]))


def used_events(reasons: Sequence[str]) -> list[int]:
    """Return the places of the events without a reason to be left out."""
    return [index for index, reason in enumerate(reasons) if not reason]


def _anchors_of(settings: Measurement) -> list[Anchor]:
    return [anchor for entry in settings.anchors.hardware for anchor in entry.anchors(settings.detectors)]


def calibrate_usable(
    settings: Measurement, records: Sequence[EventRecord], reasons: list[str], prior: Prior | None, refit: Refit | None
) -> Calibration | None:
    """Calibrate from the summed-up events without `reasons` to be left out, if any. One whose refit fails gets one."""
    problem, sampled, anchors = problem_of(settings), set(settings.sampled), _anchors_of(settings)
    while used := [index for index in used_events(reasons) if index not in sampled]:
        found = calibrate([_RecordedEvents(settings, records, used, refit)], problem, prior, anchors)
        if not found.failed.any():
            return found
        for index, at_once in zip(np.array(used)[found.failed], found.first.failed[found.failed], strict=True):
            reasons[index] = (
                _MISPLACED if at_once else "no one source fits its data once they are corrected by the estimate"
            )
    return None


def events_table(settings: Measurement, records: Sequence[EventRecord], reasons: Sequence[str]) -> pd.DataFrame:
    """Return one row for each event. Its time is text, as a table's ten digits would round it to a second."""
    rows, detectors = [], settings.detectors
    for event, record, reason in zip(settings.events, records, reasons, strict=True):
        source, snrs = record.kept.source, dict(zip(record.detectors, record.kept.snrs[0], strict=True))
        parameters = {name: source[name][0] for name in _SOURCE_COLUMNS}
        parameters["chirp_mass"] = chirp_mass(source["mass_1"], source["mass_2"])[0]
        parameters["chi_eff"] = effective_spin(source)[0]
        rows.append(
            {
                "name": event.name,
                "used": not reason,
                "source": event.source,
                **(dict.fromkeys(parameters, np.nan) if np.isnan(record.coherent_snr) else parameters),
                **{f"snr_{name}": snrs.get(name, np.nan) for name in detectors},
                "snr_network": np.sqrt(np.nansum(record.kept.snrs**2)),
                "snr_coherent": record.coherent_snr,
                "glitch_snr": record.glitch.snr,
                "glitch_chance": record.glitch.p_value,
                "reason": reason,
                "fit_chance": record.fit.p_value,
                "fit_missed": record.fit.missed,
                "caution": "" if reason else record.doubts,
            }
        )
    table = pd.DataFrame(rows)
    return table.assign(geocent_time=table.geocent_time.map("{:.7f}".format, na_action="ignore"))


def caution_of(records: Sequence[EventRecord], reasons: Sequence[str], settled: bool, changed: bool = False) -> str:
    """Return what every row of the estimates says against itself, to follow "this result"."""
    used = used_events(reasons)
    cautions = {
        ACROSS_A_CHANGE: changed,
        "rests on no event": not used,
        "rests on a doubtful source fit": any(records[index].doubts for index in used),
        "did not settle": not settled,
    }
    return "; ".join(words for words, holds in cautions.items() if holds)


def _has_settled(found: Calibration) -> bool:
    return found.settled or found.passes == 1  # a treatment that does not iterate has nothing to settle


def _estimates(settings: Measurement, found: Calibration, caution: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the estimated parameters, and every detector's gain and phase across the band."""
    frequencies = np.geomspace(*settings.band, CURVE_POINTS)
    readings = np.array([value for entry in settings.anchors.hardware for value in entry.readings()])
    quantities = found.quantities(frequencies)
    table = pd.DataFrame(quantities.labels)[["detector", "parameter", "frequency"]]
    for prefix, known in (("", found), ("data_", replace(found, prior=None)), ("prior_", found.without_events())):
        (values,), (sigmas,), _ = known.values(frequencies, readings)
        table[f"{prefix}estimate"], table[f"{prefix}sigma"] = np.where(np.isinf(sigmas), np.nan, values), sigmas
    if not np.isfinite(table.estimate).all():
        raise InputError(
            "the estimate does not settle: the data differ from each other by more than a calibration error. "
            "Check the files' signs, scales and time axes"
        )
    status = status_of(table.data_sigma.to_numpy(), quantities.ranges)
    table["status"] = np.where(quantities.is_free, status, "reference")
    # What the templates had to read is the part of a delay that the data were not corrected by.
    applied = found.applied @ quantities.gradients.T * quantities.scales
    left, data_left = (table.estimate - applied).abs(), (table.data_estimate - applied).abs()
    surely = np.fmax(left - 2 * table.sigma, data_left - 3 * table.data_sigma)
    table.loc[(table.parameter == "delay_us") & (surely > tuning.LONGEST_DELAY), "status"] = "saturated"
    is_absolute = found.anchors and len(found.problem.free) == found.problem.shape[0]
    table = table.assign(relative_to="absolute" if is_absolute else found.problem.relative_to(), caution=caution)
    return table[quantities.is_parameter & quantities.is_free], table[~quantities.is_parameter]


def _test_for_an_error(found: Calibration) -> ChiSquared:
    """Test the uncorrected data. The bound on G serves, as G itself is too noisy to invert for a few events."""
    design, first = found.problem.to_templates() @ found.problem.gauge()[0], found.first
    return ChiSquared.of(first.score.sum(axis=0) @ design, design.T @ first.fisher_upper_bound.sum(axis=0) @ design)


def _test_for_a_change(
    epochs: Epochs, records: Sequence[EventRecord], used: Sequence[int], found: Calibration, refit: Refit | None
) -> dict[str, Any]:
    events = _RecordedEvents(epochs.settings, records, used, refit)
    # Fitted events have been corrected as far as they need. Fixed ones have not, and cost little to correct.
    corrected_by = found.applied if events.treatment.fitted else np.nan_to_num(found.estimates[-1])
    change = change_among([events], epochs.of_events[used], found, corrected_by)
    return {
        "shows_change": change.p_value < tuning.CLEAR_P_VALUE,
        "times": epochs.times_of_change(change.epoch, used) if change.dof else [],
        "chi_squared": change.chi_squared,
        "freedom": change.dof,
        "chance": change.p_value,
    }


def _epoch_results(
    settings: Measurement, records: Sequence[EventRecord], reasons: list[str], whole: Calibration, refit: Refit | None
) -> EpochResults:
    """Estimate the calibration from one epoch's events, as if there were no others."""
    found = calibrate_usable(settings, records, reasons, whole.prior, refit)
    settled = found is None or _has_settled(found)
    found = found or replace(whole.without_events(), anchors=_anchors_of(settings))
    parameters, curves = _estimates(settings, found, caution_of(records, reasons, settled))
    return EpochResults(parameters, envelope_files(settings, curves), used_events(reasons), settled)


def combine(settings: Measurement, records: Sequence[EventRecord], refit: Refit | None = None) -> Results:
    """Estimate the calibration from the records of all events. `refit` may do their refits elsewhere."""
    reasons = reasons_to_omit(settings, records)
    if (found := calibrate_usable(settings, records, reasons, prior_of(settings, problem_of(settings)), refit)) is None:
        raise no_usable_event(settings, reasons)
    epochs, test, settled = Epochs.of(settings, records), _test_for_an_error(found), _has_settled(found)
    change = _test_for_a_change(epochs, records, used_events(reasons), found, refit) if settings.epochs else {}
    caution = caution_of(records, reasons, settled, change.get("shows_change", False))
    parameters, curves = _estimates(settings, found, caution)
    result = {
        "relative_to": curves.relative_to.iloc[0],
        "shows_error": test.p_value < tuning.CLEAR_P_VALUE,
        "chi_squared": test.value,
        "freedom": test.dof,
        "chance": test.p_value,
        "passes": found.passes,
        "settled": settled,
    }
    tables = {"events": events_table(settings, records, reasons), "calibration": parameters, "curves": curves}
    whole = Results(tables, envelope_files(settings, curves), result)
    if not settings.epochs:
        return whole
    parts = [_epoch_results(own, records, omitted, found, refit) for own, omitted in epochs.each(reasons)]
    return epochs.added_to(whole, parts, change)
