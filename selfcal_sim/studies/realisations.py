"""A case's realisations: drawn from its pool, or with new events that have noisy data of their own."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.base.faults import InputError
from selfcal_sim.inference.calibrate import Calibration, calibrate
from selfcal_sim.inference.quantities import Values
from selfcal_sim.inference.statistics import EventWeights, Statistics, Tally
from selfcal_sim.likelihood.fitted.events import FittedEvents
from selfcal_sim.likelihood.known import SummedEvents
from selfcal_sim.likelihood.summaries import EventLikelihood, Summaries, split_probe
from selfcal_sim.likelihood.unmodelled.events import AllUnmodelled, UnmodelledEvents
from selfcal_sim.simulation.fitted import faintest_selected
from selfcal_sim.simulation.pool import draw_scores, summaries_of
from selfcal_sim.simulation.scene import Engine
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.design import SAMPLE_SIZE, Design, noise_key
from selfcal_sim.studies.engines import engine_for, measured_threshold
from selfcal_sim.studies.epochs import EpochSums, PooledTimes, epoch_prefix, outcomes_of_events, outcomes_of_sums
from selfcal_sim.studies.events import BLOCK, at_fixed_snr, catalogue_above, catalogue_events, survey_of
from selfcal_sim.studies.pooled_estimates import pooled_values
from selfcal_sim.studies.timeline import Timeline

Outcomes = dict[str, Array]  # named arrays, whose first axes are the realisation and the event count
SAMPLE = "sample."  # but those with this prefix hold the summaries of some fitted or unmodelled events
Batch = FittedEvents | SummedEvents | UnmodelledEvents
GROUP = 20  # realisations that share a random stream; jobs take whole groups
_FEW_USES = 8  # of each event, below which it is quicker to draw the uses one by one
_BYTES_OF_SUMS = 3e8  # that the groups which go through the pool together may hold of their stretches' G
_HOPELESS = 20_000  # events simulated without one being kept
log = logging.getLogger(__name__)


def _evaluate_sums(design: Design, realisations: Sequence[int], tally: Tally) -> Outcomes:
    """Turn the tallies of each realisation and count (R S sets) into statistics and estimates (R, S, ...).

    Pooled events have no source to fit again, so `calibrate` would do only this one step of its estimator, unless a
    clock is far off.
    """
    outcomes, steps = tally.statistics(design.bank)._asdict(), len(design.counts)
    for frame, values in pooled_values(design, np.repeat(realisations, steps), tally.score, tally.fisher).items():
        outcomes |= _named(frame, values)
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

    def __init__(self, timeline: Timeline, number: int) -> None:
        design, self.realisations = timeline.design, range(number * GROUP, (number + 1) * GROUP)
        self._times = PooledTimes(timeline, design.case.stream("times", number)) if timeline.matters else None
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
        if self._times:
            signal += self._times.add(roots, uses, noise)
        if self._paired:
            uses, scores = np.repeat(uses, 2, axis=0), np.stack([signal + noise, signal - noise], axis=1)
        else:
            scores = np.add(signal, noise, out=signal)
        tally = Tally.of(weights, uses.reshape(-1, len(roots)), *split_probe(scores.reshape(-1, *shape[2:])))
        self.tally = self.tally + tally if self.tally else tally

    def by_epoch(self) -> EpochSums:
        """Return the sums over each epoch, once all blocks are added."""
        assert self._times
        sums = self._times.by_epoch()
        return sums.in_pairs() if self._paired else sums


def _through_pool(timeline: Timeline, groups: Sequence[int]) -> Iterator[_Group]:
    """Yield groups, by their numbers, once they have drawn from all of the pool."""
    design, at_once = timeline.design, len(groups)
    if timeline.matters:
        each = GROUP * len(design.counts) * len(timeline.stretches) * design.pool.transfer.fisher.nbytes
        at_once = max(int(_BYTES_OF_SUMS / each), 1)
    for start in range(0, len(groups), at_once):
        running = [_Group(timeline, number) for number in groups[start : start + at_once]]
        for events, block in design.pool.blocks():
            weights = EventWeights(design.bank, summaries_of(block.roots))
            for group in running:
                group.add(block.roots, events.weight, weights)
        yield from running


def realise_from_pool(design: Design, groups: Sequence[int]) -> Outcomes:
    """Run some groups of realisations, by their numbers."""
    timeline, parts = Timeline(design), []
    for group in _through_pool(timeline, groups):
        assert group.tally
        outcomes = _evaluate_sums(design, group.realisations, group.tally.accumulated(len(design.counts)))
        if timeline.epochs:
            outcomes |= outcomes_of_sums(timeline, group.realisations, group.by_epoch())
        left = design.case.study.realisations - group.realisations[0]
        parts.append({name: part[:left] for name, part in outcomes.items()})
    return join(parts)


def epoch_sums(design: Design) -> Iterator[EpochSums]:
    """Yield what each pooled realisation's estimates and its test for a change are made from, at the largest count."""
    realisations = design.case.study.realisations
    for group in _through_pool(Timeline(design), range(-(-realisations // GROUP))):
        sums = group.by_epoch()
        for run in range(min(GROUP, realisations - group.realisations[0])):
            yield EpochSums(*(part[run, -1] for part in sums))


class _Run(NamedTuple):
    """One realisation's selected events in `batches`, with their rising `numbers` among the simulated ones.

    `epochs` are those of all simulated events, and `last` (S,) is the number of the last event of each count.
    `controls` are the engines' own, with the numbers of their events.
    """

    batches: list[Batch]
    numbers: list[Array]
    epochs: Array
    last: Array
    controls: list[tuple[Array, Summaries]]

    def until(self, last: int) -> "_Run":
        """Return the run with only the events up to a number."""
        counts = (np.searchsorted(numbers, last, side="right") for numbers in self.numbers)
        kept = {place: count for place, count in enumerate(counts) if count}
        return self._replace(
            batches=[self.batches[place][:count] for place, count in kept.items()],
            numbers=[self.numbers[place][:count] for place, count in kept.items()],
        )

    def during(self, epoch: int) -> list[Batch]:
        """Return the events of one epoch."""
        rows = [np.flatnonzero(self.epochs[numbers] == epoch) for numbers in self.numbers]
        return [batch[own] for batch, own in zip(self.batches, rows, strict=True) if len(own)]

    def controls_during(self, epoch: int) -> list[tuple[Array, Summaries]]:
        """Return the controls of one epoch."""
        inside = [self.epochs[numbers] == epoch for numbers, _ in self.controls]
        return [(numbers[own], control[own]) for (numbers, control), own in zip(self.controls, inside, strict=True)]


class _Simulation:
    """The engines and the supply of events that a case's realisations share."""

    def __init__(self, design: Design) -> None:
        self._design, self._case, self.timeline = design, design.case, Timeline(design)
        self._engines = {design: engine_for(design)}
        case = self._case
        lowest = faintest_selected(case.threshold) if measured_threshold(case) else case.threshold
        self._size = min(self._engines[design].batch, int(design.counts[-1]) * (3 if measured_threshold(case) else 1))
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

    def _by_engine(self, times: Array) -> Iterator[tuple[Engine, Array, tuple[int, ...]]]:
        """Yield the engine of each error that events at these times meet, their rows, and its key for the noise."""
        stretches = self.timeline.stretches
        errors = np.array([stretches.index(each) for each in stretches])[self.timeline.stretch_at(times)]
        for error in np.unique(errors).tolist():
            if stretches[error] not in self._engines:
                self._engines[stretches[error]] = engine_for(stretches[error])
            yield self._engines[stretches[error]], np.flatnonzero(errors == error), (error,) if error else ()

    def observe(self, realisation: int) -> tuple[_Run, Outcomes]:
        """Simulate until the largest count is selected. Also return what it took to reach each count (S,)."""
        (key, sign), counts = noise_key(self._case, realisation), self._design.counts
        batches: list[Batch] = []
        failed: list[int] = []
        years: list[float] = []
        numbers, controls, times, clock = [], [], [], self._case.stream("times", key)
        for number, events in enumerate(self._supply(key)):
            times.append(clock.random(len(events)))
            for engine, rows, own in self._by_engine(times[-1]):
                observed = engine.observe(events[rows], self._case.stream("noise", key, number, *own), sign)
                if observed.events:
                    batches.append(observed.events)
                    numbers.append(rows[observed.selected] + len(years))
                failed.extend(rows[observed.failed] + len(years))
                if observed.control and observed.control_rows is not None:
                    controls.append((rows[observed.control_rows] + len(years), observed.control))
            years.extend(events.years)
            selected = sum(map(len, numbers))
            log.info("realisation %d: %d of %d events", realisation, min(selected, counts[-1]), counts[-1])
            if selected >= counts[-1]:
                break
            if len(years) > _HOPELESS and not selected:
                raise InputError(f"{self._case.network.name}: none of {len(years)} simulated events could be used")
        last = np.sort(np.concatenate(numbers))[counts - 1]
        run = _Run(batches, numbers, self.timeline.epoch_at(np.concatenate(times)), last, controls)
        effort = {"simulated": last + 1, "selected": counts, "failed": np.searchsorted(np.sort(failed), last)}
        return run.until(last[-1]), effort | {"years": np.cumsum(years)[last]}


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


def _tally(design: Design, summaries: Summaries) -> Tally:
    """Return the sums over all the events, as one set."""
    tempered, parts = summaries.tempered(), []
    for block in (tempered[start : start + BLOCK] for start in range(0, len(tempered), BLOCK)):
        counts, scores = np.ones((1, len(block))), (block.score[None], block.probed.score[None])
        parts.append(Tally.of(EventWeights(design.bank, block), counts, *scores))
    return reduce(add, parts)


def _together(design: Design, events: Sequence[Batch]) -> Sequence[EventLikelihood]:
    """Return the events of one estimate as `calibrate` takes them."""
    return [AllUnmodelled(events)] if events and design.case.study.treatment.unmodelled else events


def _calibrated(design: Design, events: Sequence[Batch], readings: Array) -> tuple[Outcomes, Calibration]:
    """Return the outcomes (1, ...) of one count of events. Detection uses the first pass, and estimates the last."""
    study = design.case.study
    log.info("calibrating from %d events", sum(map(len, events)))
    found = calibrate(
        _together(design, events), design.case.problem, design.prior, design.anchors, most_passes=study.fit.passes
    )
    outcomes = _tally(design, found.first).statistics(design.bank)._asdict()
    for frame, quantities in design.frames.items():
        in_frame = replace(found, anchors=quantities.estimator.anchors)
        outcomes |= _named(frame, in_frame.values(quantities.frequencies, readings))
    ending = {
        "passes": found.passes,
        "settled": found.settled or (found.passes == 1 and not study.treatment.from_data),
        "lost": found.failed.sum(),
    }
    return outcomes | {name: np.array([value]) for name, value in ending.items()}, found


def _by_epoch(timeline: Timeline, realisation: int, run: _Run, calibrations: Sequence[Calibration]) -> Outcomes:
    """Return the epochs' outcomes (S, ...), given the calibration from all events of each count."""
    parts, epochs = [], range(len(timeline.epochs))
    for last, whole in zip(run.last, calibrations, strict=True):
        own = run.until(last)
        events, *sorted_events = (_together(timeline.design, each) for each in (own.batches, *map(own.during, epochs)))
        of_events = own.epochs[np.concatenate(own.numbers)]
        parts.append(outcomes_of_events(timeline, realisation, events, sorted_events, of_events, whole))
    return join(parts) | {
        f"{epoch_prefix(epoch)}gauged_control": _noise_in(design, run.controls_during(epoch), run.last)
        for epoch, design in enumerate(timeline.epochs)
    }


def _realise(design: Design, simulation: _Simulation, realisation: int) -> Outcomes:
    (run, effort), study, readings = (
        simulation.observe(realisation),
        design.case.study,
        design.draw_readings(realisation),
    )
    summaries = Summaries.join([batch.summaries() for batch in run.batches])  # the batches keep them for each count
    outcomes, calibrations = zip(
        *(_calibrated(design, run.until(last).batches, readings) for last in run.last), strict=True
    )
    by_count = join(outcomes) | {"gauged_control": _noise_in(design, run.controls, run.last)}
    if simulation.timeline.epochs:
        by_count |= _by_epoch(simulation.timeline, realisation, run, calibrations)
        by_count["settled"] &= by_count.pop("epochs_settled")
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
