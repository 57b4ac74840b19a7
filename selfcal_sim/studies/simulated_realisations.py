"""Realisations in which every event is new, and has noisy data of its own."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from selfcal_sim.analysis.estimator import invert
from selfcal_sim.analysis.iteration import MOST_PASSES, Correction, Pass, iterate
from selfcal_sim.analysis.response import tempered
from selfcal_sim.analysis.summaries import Summaries
from selfcal_sim.analysis.tally import EventWeights, Tally
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.simulation.engine import Observed
from selfcal_sim.simulation.fitted import Control, Searched, faintest_selected
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.design import Design, noise_key
from selfcal_sim.studies.engines import engine_for, measured_threshold
from selfcal_sim.studies.events import BLOCK, at_fixed_snr, catalogue_above, catalogue_events, survey_of
from selfcal_sim.studies.outcomes import Outcomes, evaluate, join
from selfcal_sim.studies.pool import SAMPLE_SIZE

_HOPELESS = 20_000  # events simulated without one being kept
log = logging.getLogger(__name__)


class _Simulation:
    """The engine and the supply of events that a case's realisations share."""

    def __init__(self, design: Design) -> None:
        self._design, self._case, self._engine = design, design.case, engine_for(design)
        case = self._case
        lowest = faintest_selected(case.threshold) if measured_threshold(case) else case.threshold
        self._size = min(self._engine.batch, int(design.counts[-1]) * (3 if measured_threshold(case) else 1))
        if case.catalogue:
            self._catalogue = catalogue_above(case, catalogue_events(case)[0], lowest)
        else:
            self._survey = survey_of(case, lowest)

    def _supply(self, key: int) -> Iterator[Events]:
        """Yield endless batches. A catalogue is gone through whole, in a new order each time."""
        for number in itertools.count():
            rng = self._case.stream("sources", key, number)
            if self._case.catalogue:
                events = self._catalogue[rng.permutation(len(self._catalogue))]
            else:
                events = at_fixed_snr(self._case, self._survey.draw(self._size * -(-64 // self._size), rng))
            yield from (events[start : start + self._size] for start in range(0, len(events), self._size))

    def observe(self, realisation: int) -> tuple[list[Observed], Outcomes]:
        """Simulate until the largest count is selected. Also return what it took to reach each count (S,)."""
        (key, sign), counts = noise_key(self._case, realisation), self._design.counts
        batches: list[Observed] = []
        selected: list[int] = []
        failed: list[int] = []
        years: list[float] = []
        controls = []
        for number, events in enumerate(self._supply(key)):
            observed = self._engine.observe(events, self._case.stream("noise", key, number), sign)
            batches += [observed] if len(observed.selected) else []
            selected.extend(observed.selected + len(years))
            failed.extend(observed.failed + len(years))
            if isinstance(observed, Searched) and observed.control:
                controls.append(observed.control._replace(rows=observed.control.rows + len(years)))
            years.extend(events.years)
            if len(selected) >= counts[-1]:
                break
            if len(years) > _HOPELESS and not selected:
                raise InputError(f"{self._case.network.name}: none of {len(years)} simulated events could be used")
        last = np.array(selected)[counts - 1]
        effort = {"simulated": last + 1, "selected": counts, "failed": np.searchsorted(failed, last)}
        return batches, effort | {
            "years": np.cumsum(years)[last],
            "gauged_control": _noise_in(self._design, controls, last),
        }


def _noise_in(design: Design, controls: Sequence[Control], last: Array) -> Array:
    """Return the estimates (S, Q) that the controls give up to each `last` row: pure noise, of mean zero."""
    quantities = design.frames["gauged"]
    if not controls or design.case.study.prior:
        return np.zeros((len(last), len(quantities.scales)))
    used = 1.0 * (np.concatenate([control.rows for control in controls]) <= last[:, None])
    noise, directions = (
        Summaries.join([control.summaries for control in controls]),
        quantities.estimator.directions,
    )
    to_templates = design.case.problem.to_templates() @ directions
    covariance = invert(to_templates.T @ np.tensordot(used, noise.gram[:, :-1, :-1], 1) @ to_templates).covariance
    coordinates = (covariance @ (used @ noise.outputs[:, :-1] @ to_templates)[..., None])[..., 0]
    return coordinates @ directions.T @ quantities.gradients.T * quantities.scales


def _summarise(batches: Sequence[Observed], count: int, correction: Correction | None) -> Summaries:
    """Sum up the first `count` selected events."""
    parts = []
    for batch in batches:
        if count > 0:
            parts.append(batch.summaries(min(count, len(batch.selected)), correction))
        count -= len(batch.selected)
    return Summaries.join(parts)


def _tally(design: Design, summaries: Summaries) -> Tally:
    """Return the sums over all the events, as one set."""
    grams, responses = (tempered(part, summaries.bound) for part in (summaries.gram, summaries.response))
    parts = []
    for block in (slice(start, start + BLOCK) for start in range(0, len(grams), BLOCK)):
        weights = EventWeights(design.bank, grams[block], summaries.bound[block], responses[block])
        parts.append(Tally.of(weights, np.ones((1, len(weights.gram))), summaries.outputs[None, block]))
    return reduce(add, parts)


def _iterate(design: Design, batches: Sequence[Observed], first: Summaries) -> tuple[Pass, int]:
    """Iterate on the events of the `first` pass. Also return the number of fits that failed in the last pass."""
    study, failures = design.case.study, [0]

    def corrected_sums(correction: Correction) -> tuple[Array, Array]:
        summaries = _summarise(batches, len(first.outputs), correction)
        failures.append(0 if summaries.failed is None else int(summaries.failed.sum()))
        return summaries.likelihood()

    most = study.fit.passes or (1 if study.estimator == "naive" else MOST_PASSES)
    return iterate(design.frames["gauged"].estimator, first.likelihood(), corrected_sums, most), failures[-1]


def _realise(design: Design, simulation: _Simulation, realisation: int) -> Outcomes:
    batches, effort = simulation.observe(realisation)
    summaries = _summarise(batches, design.counts[-1], None)
    first = Tally.join([_tally(design, summaries[:count]) for count in design.counts])
    if design.case.study.sources != "fitted":
        once = {"passes": np.ones_like(design.counts), "settled": np.ones(len(design.counts), bool)}
        return evaluate(design, [realisation], first) | {name: part[None] for name, part in (effort | once).items()}
    ends, failures = zip(*(_iterate(design, batches, summaries[:count]) for count in design.counts), strict=True)
    outputs, grams, applied, passes, settled = map(np.array, zip(*ends, strict=True))
    effort["failed"] = effort["failed"] + failures
    last = replace(first, outputs=np.pad(outputs, ((0, 0), (0, 1))), gram=np.pad(grams, ((0, 0), (0, 1), (0, 1))))
    outcomes = evaluate(design, [realisation], first, last, applied)
    outcomes |= {name: part[None] for name, part in (effort | {"passes": passes, "settled": settled}).items()}
    sample = summaries[: -(-SAMPLE_SIZE // design.case.study.realisations)]
    return outcomes | {"grams": sample.gram, "responses": sample.response}


def realise_from_data(design: Design, realisations: Sequence[int]) -> Outcomes:
    """Run some realisations, by their numbers."""
    simulation, parts = _Simulation(design), []
    for realisation in realisations:
        parts.append(_realise(design, simulation, realisation))
        log.info("realisation %d done", realisation)
    return join(parts)
