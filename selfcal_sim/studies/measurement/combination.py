"""Events combined into one estimate of the calibration."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from selfcal_sim.analysis.binning import bin_centres, bin_edges
from selfcal_sim.analysis.estimator import Estimator, invert
from selfcal_sim.analysis.iteration import MOST_PASSES, Correction, iterate
from selfcal_sim.analysis.problem import Problem, View
from selfcal_sim.analysis.quantities import Quantities
from selfcal_sim.analysis.response import as_likelihood
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.groups import EVERY_DETECTOR
from selfcal_sim.calibration.priors import Prior, PriorSettings, build_prior
from selfcal_sim.studies.measurement.event import EventAnalysis, Finding, Sums
from selfcal_sim.studies.measurement.settings import Analysis, Event, Measurement

BROAD_PRIOR = {"gain": 0.1, "phase_deg": 10.0, "delay_us": 200.0}  # for whatever the user's prior leaves out
CLEAR_CHANCE = 0.0027  # three standard deviations
_PIVOT = 100.0  # Hz
_CURVE_POINTS = 200


class Column(NamedTuple):
    """Values and their standard errors (Q,), in their own units."""

    values: Array
    sigmas: Array


@dataclass(frozen=True, eq=False)
class Combination:
    """The `quantities` as known from everything, from the `data` without the prior, and `before` any event.

    `chance` bounds that of so large a `chi_squared`, with its degrees of `freedom`, if there is no error.
    """

    quantities: Quantities
    result: Column
    data: Column
    before: Column
    chi_squared: float
    freedom: int
    chance: float
    passes: int
    settled: bool


def problem_of(settings: Measurement) -> Problem:
    """Return what is measured of the detectors of all events."""
    names, band = settings.detectors, settings.band
    known = all(event.source == "fixed" for event in settings.events)
    view: View = "relative" if settings.estimator != "coherent" else "absolute" if known else "shape"
    free = [d for d, name in enumerate(names) if name in settings.model.detectors] or list(range(len(names)))
    candidates = [d for d in range(len(names)) if d not in free] or free
    reference = next((d for d in candidates if names[d] == settings.reference), candidates[0])
    return Problem(names, settings.model.build(band), view, reference, free, band, float(np.clip(_PIVOT, *band)))


def prior_of(settings: Measurement, problem: Problem) -> Prior | None:
    """Return the user's prior, completed by the broad one. An envelope needs finite widths."""
    entries = settings.prior | {EVERY_DETECTOR: settings.prior.get(EVERY_DETECTOR, PriorSettings())}
    for key, entry in entries.items():
        entries[key] = entry.model_copy(
            update={kind: getattr(entry, kind) or BROAD_PRIOR[kind] for kind in BROAD_PRIOR}
        )
    return build_prior(entries, problem.detectors, problem.family, problem.band)


class _Member:
    """An event among others: its templates take their places among the problem's."""

    def __init__(self, event: Event, finding: Finding, analysis: Analysis, problem: Problem) -> None:
        self._finding, self._work = finding, EventAnalysis(event, analysis, finding.detectors)
        self.fitted = event.source == "fitted"
        self._rows = [problem.detectors.index(name) for name in finding.detectors]
        self._detectors = np.eye(problem.shape[0])[:, self._rows]
        self._placing = np.kron(self._detectors[problem.filtered], np.eye(problem.shape[1]))

    def sums(self, correction: Correction | None) -> Sums:
        """Return the kept sums, or those of the error that a correction of all detectors leaves."""
        own, placing = self._finding.sums, self._placing
        if correction:
            own = self._work.corrected_sums(self._finding, lambda frequencies: correction(frequencies)[self._rows])
        assert own
        return Sums(placing @ own.outputs, *(placing @ matrix @ placing.T for matrix in own[1:]))

    def typical_filters(self) -> tuple[Array, Array]:
        """Return G (n, n) and the transfer (n, D, K) at the best fit."""
        gram, transfer = self._work.typical_filters(self._finding)
        return self._placing @ gram @ self._placing.T, self._detectors @ np.tensordot(self._placing, transfer, 1)


def _added(parts: Iterable[Sequence[Array]]) -> Sequence[Array]:
    """Add up the events' arrays, one event at a time."""
    return reduce(lambda total, more: list(map(np.add, total, more)), parts)


def _sums(members: Sequence[_Member], correction: Correction | None = None) -> Sums:
    """Return the events' sums, each part stacked along a first axis (E,)."""
    return Sums(*map(np.array, zip(*(member.sums(correction) for member in members), strict=True)))


def _chi_squared(sums: Sums, gauged: Estimator) -> tuple[float, int]:
    """Test for any error. The bound on G serves, as G itself is too noisy to invert for a few events."""
    design = gauged.problem.to_templates() @ gauged.directions
    spread, outputs = invert(design.T @ sums.bound.sum(axis=0) @ design), sums.outputs.sum(axis=0) @ design
    return float(outputs @ spread.covariance @ outputs), round(len(outputs) - np.trace(spread.blind))


def _worth_refitting(
    members: Sequence[_Member], gauged: Estimator, start: tuple[Array, Array], bounds: Array, chance: float
) -> bool:
    """Tell whether the error is clear, or large enough to be felt by one event's fit.

    If it is neither, the first pass is off by a small part of an error that is itself within the noise.
    """
    error = gauged.problem.to_templates() @ gauged.solve(*(part[None] for part in start)).faded[0]
    felt = [error @ bound @ error for bound, member in zip(bounds, members, strict=True) if member.fitted]
    return bool(felt) and (chance < CLEAR_CHANCE or max(felt) > 1)


def _column(quantities: Quantities, outputs: Array, gram: Array, readings: Array | None, applied: Array) -> Column:
    found = quantities.of(quantities.estimator.solve(outputs[None], gram[None], readings, applied[None]))
    return Column(np.where(np.isinf(found.sigmas[0]), np.nan, found.values[0]), found.sigmas[0])


def combine(settings: Measurement, used: Sequence[tuple[Event, Finding]]) -> Combination:
    """Estimate the calibration from usable events."""
    problem, analysis = problem_of(settings), settings.analysis
    members, prior = [_Member(*pair, analysis, problem) for pair in used], prior_of(settings, problem)
    gram, transfer = _added(member.typical_filters() for member in members)
    # A few best fits are all but blind to some errors that their posteriors see. The identity keeps a curve's
    # coefficients within full scale there.
    typical = bin_centres(bin_edges(settings.band)), gram + np.eye(len(gram)), transfer
    first, gauged = _sums(members), Estimator(problem, *typical, prior)
    chi_squared, freedom = _chi_squared(first, gauged)
    chance = float(chdtrc(freedom, chi_squared)) if freedom else 1.0
    start = as_likelihood(*first)
    refit = settings.estimator != "naive" and _worth_refitting(members, gauged, start, first.bound, chance)
    most = MOST_PASSES if refit else 1
    last = iterate(gauged, start, lambda correction: as_likelihood(*_sums(members, correction)), most)

    hardware = settings.anchors.hardware
    anchors = [anchor for entry in hardware for anchor in entry.anchors(problem.detectors)]
    readings = np.array([[value for entry in hardware for value in entry.readings()]]) if anchors else None
    frequencies = np.geomspace(*settings.band, _CURVE_POINTS)
    full, bare = (Quantities(Estimator(problem, *typical, each, anchors), frequencies) for each in (prior, None))
    result, data = (_column(each, last.outputs, last.gram, readings, last.applied) for each in (full, bare))
    if not np.isfinite(result).all():
        raise InputError(
            "the estimate does not settle: the data differ from each other by more than a calibration error. "
            "Check the files' signs, scales and time axes"
        )
    before = _column(full, 0 * last.outputs, 0 * last.gram, readings, 0 * last.applied)
    return Combination(full, result, data, before, chi_squared, freedom, chance, last.number, last.settled or not refit)
