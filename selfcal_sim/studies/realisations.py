"""A case's realisations: drawn from its pool, or with new events that have noisy data of their own."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.base.faults import InputError
from selfcal_sim.inference.calibrate import calibrate
from selfcal_sim.inference.quantities import Values
from selfcal_sim.inference.statistics import EventWeights, Statistics, Tally
from selfcal_sim.likelihood.fitted.events import FittedEvents
from selfcal_sim.likelihood.known import SummedEvents
from selfcal_sim.likelihood.summaries import EventLikelihood, Summaries, split_probe
from selfcal_sim.likelihood.unmodelled.events import AllUnmodelled, UnmodelledEvents
from selfcal_sim.simulation.fitted import faintest_selected
from selfcal_sim.simulation.pool import draw_scores, summaries_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.design import SAMPLE_SIZE, Design, noise_key
from selfcal_sim.studies.engines import engine_for, measured_threshold
from selfcal_sim.studies.events import BLOCK, at_fixed_snr, catalogue_above, catalogue_events, survey_of

Outcomes = dict[str, Array]  # named arrays, whose first axes are the realisation and the event count
SAMPLE = "sample."  # but those with this prefix hold the summaries of some fitted or unmodelled events
Batch = FittedEvents | SummedEvents | UnmodelledEvents
GROUP = 20  # realisations that share a random stream; jobs take whole groups
_FEW_USES = 8  # of each event, below which it is quicker to draw the uses one by one
_HOPELESS = 20_000  # events simulated without one being kept
log = logging.getLogger(__name__)


def _evaluate_sums(design: Design, realisations: Sequence[int], tally: Tally) -> Outcomes:
    """Turn the tallies of each realisation and count (R S sets) into statistics and estimates (R, S, ...).

    Pooled events have no source to fit again, so all that `calibrate` would do is this one step of its estimator.
    """
    outcomes, steps = tally.statistics(design.bank)._asdict(), len(design.counts)
    readings = np.repeat([design.draw_readings(number) for number in realisations], steps, axis=0)
    for frame, quantities in design.frames.items():
        read = readings if quantities.estimator.anchors else None
        outcomes |= _named(frame, quantities.of(quantities.estimator.solve(tally.score, tally.fisher, read)))
    return {name: part.reshape(len(realisations), steps, *part.shape[1:]) for name, part in outcomes.items()}


def _named(frame: str, values: Values) -> Outcomes:
    return {f"{frame}_{name}": part for name, part in values._asdict().items()}


def join(parts: Iterable[Outcomes]) -> Outcomes:
    """Put outcomes end to end."""
    whole = list(parts)
    return {name: np.concatenate([part[name] for part in whole]) for name in whole[0]}


def statistics_in(outcomes: Outcomes) -> Statistics:
    """Return the detection statistics (R, S)."""
    return Statistics(*(outcomes[name] for name in Statistics._fields))


def values_in(outcomes: Outcomes, frame: str) -> Values:
    """Return the estimates (R, S, Q) in one frame."""
    return Values(*(outcomes[f"{frame}_{name}"] for name in Values._fields))


def share_out(totals: Array, events: int, rng: np.random.Generator, weights: Array | None = None) -> Array:
    """Return how often (..., E) each of some events comes up in `totals` (...) draws: evenly, or by `weights` (E,)."""
    cells, chances = totals.size * events, np.full(events, 1 / events) if weights is None else weights / weights.sum()
    if totals.sum() > _FEW_USES * cells:
        return rng.multinomial(totals, chances)
    if weights is None or np.ptp(weights) == 0:
        drawn = rng.integers(events, size=totals.sum())
    else:  # it is quicker to draw each event's uses in all the sets together, and then to deal those out
        drawn = rng.permutation(np.repeat(np.arange(events), rng.multinomial(totals.sum(), chances)))
    drawn += np.repeat(np.arange(0, cells, events), totals.ravel())
    return np.bincount(drawn, minlength=cells).reshape(*totals.shape, events)


class _Group:
    """One group of realisations on its way through the pool, block by block."""

    def __init__(self, design: Design, number: int) -> None:
        self._design, self._rng = design, design.case.stream("realisations", number)
        self._paired = design.case.study.noise_pairs
        independent = GROUP // 2 if self._paired else GROUP
        self._to_draw = np.tile(np.diff(design.counts, prepend=0), (independent, 1))
        self._passed, self._weight_left = 0, design.pool.weight
        if design.case.catalogue:
            self._ranks = self._rng.permuted(np.tile(np.arange(design.pool.size), (independent, 1)), axis=1)
        self.tally: Tally | None = None

    def _uses(self, chances: Array) -> Array:
        """Return how often each event of the next block joins each realisation at each step (R, S, E)."""
        size, start, events = self._design.pool.size, self._passed, len(chances)
        self._passed += events
        if self._design.case.catalogue:  # every event is used once before any is used again
            counts = self._design.counts[:, None]
            so_far = counts // size + (self._ranks[:, None, start : start + events] < counts % size)
            return np.diff(so_far, axis=1, prepend=0)
        weight, left = chances.sum(), self._weight_left
        self._weight_left -= weight
        last = self._weight_left < 1e-10 * self._design.pool.weight  # but for rounding
        here = self._rng.binomial(self._to_draw, 1.0 if last else weight / left)
        self._to_draw -= here
        return share_out(here, events, self._rng, chances)

    def add(self, roots: Array, chances: Array, weights: EventWeights) -> None:
        """Draw from one block, in proportion to `chances` (E,)."""
        uses = self._uses(chances).astype(float)
        shape = *uses.shape, roots.shape[1]
        parts = draw_scores(roots, self._design.case.scene.error_size, uses.reshape(-1, len(roots)), self._rng)
        signal, noise = (part.reshape(shape) for part in parts)
        if self._paired:
            uses, scores = np.repeat(uses, 2, axis=0), np.stack([signal + noise, signal - noise], axis=1)
        else:
            scores = np.add(signal, noise, out=signal)
        tally = Tally.of(weights, uses.reshape(-1, len(roots)), *split_probe(scores.reshape(-1, *shape[2:])))
        self.tally = self.tally + tally if self.tally else tally


def realise_from_pool(design: Design, groups: Sequence[int]) -> Outcomes:
    """Run some groups of realisations, by their numbers."""
    running = [_Group(design, number) for number in groups]
    for events, block in design.pool.blocks():
        weights = EventWeights(design.bank, summaries_of(block.roots))
        for group in running:
            group.add(block.roots, events.weight, weights)
    parts = []
    for number, group in zip(groups, running, strict=True):
        assert group.tally
        realisations = range(number * GROUP, (number + 1) * GROUP)
        outcomes = _evaluate_sums(design, realisations, group.tally.accumulated(len(design.counts)))
        parts.append(
            {name: part[: design.case.study.realisations - realisations[0]] for name, part in outcomes.items()}
        )
    return join(parts)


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

    def observe(self, realisation: int) -> tuple[list[Batch], Outcomes]:
        """Simulate until the largest count is selected. Also return what it took to reach each count (S,)."""
        (key, sign), counts = noise_key(self._case, realisation), self._design.counts
        batches: list[Batch] = []
        selected: list[int] = []
        failed: list[int] = []
        years: list[float] = []
        controls = []
        for number, events in enumerate(self._supply(key)):
            observed = self._engine.observe(events, self._case.stream("noise", key, number), sign)
            batches += [observed.events] if observed.events else []
            selected.extend(observed.selected + len(years))
            failed.extend(observed.failed + len(years))
            if observed.control and observed.control_rows is not None:
                controls.append((observed.control_rows + len(years), observed.control))
            years.extend(events.years)
            log.info("realisation %d: %d of %d events", realisation, min(len(selected), counts[-1]), counts[-1])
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


def _noise_in(design: Design, controls: Sequence[tuple[Array, Summaries]], last: Array) -> Array:
    """Return the estimates (S, Q) that the controls give up to each `last` row: pure noise, of mean zero."""
    quantities = design.frames["gauged"]
    if not controls or design.case.study.prior:
        return np.zeros((len(last), len(quantities.scales)))
    used = 1.0 * (np.concatenate([rows for rows, _ in controls]) <= last[:, None])
    noise, directions = Summaries.join([control for _, control in controls]), quantities.estimator.directions
    to_templates = design.case.problem.to_templates() @ directions
    covariance = invert(to_templates.T @ np.tensordot(used, noise.fisher, 1) @ to_templates).matrix
    coordinates = (covariance @ (used @ noise.score @ to_templates)[..., None])[..., 0]
    return coordinates @ directions.T @ quantities.gradients.T * quantities.scales


def _first(count: int, batches: Sequence[Batch]) -> list[Batch]:
    """Return the first so many events, in their batches."""
    before = np.cumsum([0, *map(len, batches)])
    return [batch[: count - start] for batch, start in zip(batches, before, strict=False) if start < count]


def _tally(design: Design, summaries: Summaries) -> Tally:
    """Return the sums over all the events, as one set."""
    tempered, parts = summaries.tempered(), []
    for block in (tempered[start : start + BLOCK] for start in range(0, len(tempered), BLOCK)):
        counts, scores = np.ones((1, len(block))), (block.score[None], block.probed.score[None])
        parts.append(Tally.of(EventWeights(design.bank, block), counts, *scores))
    return reduce(add, parts)


def _calibrated(design: Design, events: Sequence[Batch], readings: Array) -> Outcomes:
    """Return the outcomes (1, ...) of one count of events. Detection uses the first pass, and estimates the last."""
    study = design.case.study
    log.info("calibrating from %d events", sum(map(len, events)))
    together: Sequence[EventLikelihood] = [AllUnmodelled(events)] if study.treatment.unmodelled else events
    found = calibrate(together, design.case.problem, design.prior, design.anchors, most_passes=study.fit.passes)
    outcomes = _tally(design, found.first).statistics(design.bank)._asdict()
    for frame, quantities in design.frames.items():
        in_frame = replace(found, anchors=quantities.estimator.anchors)
        outcomes |= _named(frame, in_frame.values(quantities.frequencies, readings))
    ending = {
        "passes": found.passes,
        "settled": found.settled or not study.treatment.from_data,
        "lost": found.failed.sum(),
    }
    return outcomes | {name: np.array([value]) for name, value in ending.items()}


def _realise(design: Design, simulation: _Simulation, realisation: int) -> Outcomes:
    (batches, effort), study = simulation.observe(realisation), design.case.study
    batches, readings = _first(design.counts[-1], batches), design.draw_readings(realisation)
    summaries = Summaries.join([batch.summaries() for batch in batches])  # the batches keep them for each count
    by_count = join(_calibrated(design, _first(count, batches), readings) for count in design.counts)
    effort["failed"] = effort["failed"] + by_count.pop("lost")
    sample = summaries[: -(-SAMPLE_SIZE // study.realisations)].to_arrays(SAMPLE) if study.treatment.from_data else {}
    return {name: part[None] for name, part in (by_count | effort).items()} | sample


def realise_from_data(design: Design, realisations: Sequence[int]) -> Outcomes:
    """Run some realisations, by their numbers."""
    simulation, parts = _Simulation(design), []
    for realisation in realisations:
        parts.append(_realise(design, simulation, realisation))
        log.info("realisation %d done", realisation)
    return join(parts)
