"""A study's runs, epoch by epoch: each epoch's own estimate, and the search for a change between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.inference.calibrate import Calibration, calibrate
from selfcal_sim.inference.epochs import Change, change_among, find_change
from selfcal_sim.inference.quantities import Values
from selfcal_sim.likelihood.summaries import EventLikelihood
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.pooled_estimates import last_passes, pooled_values, with_clocks_set
from selfcal_sim.studies.timeline import Timeline

CHANGE = "change."  # the prefix of the outcomes (R, S) that hold the fields of a `Change`


def epoch_prefix(epoch: int) -> str:
    """Return the prefix of one epoch's outcomes, which are otherwise named as the whole run's are."""
    return f"epoch{epoch}."


def _named(epoch: int, frame: str, values: Values) -> dict[str, Array]:
    return {f"{epoch_prefix(epoch)}{frame}_{name}": part for name, part in values._asdict().items()}


def _of_changes(changes: Sequence[Change]) -> dict[str, Array]:
    return {
        CHANGE + name: np.array(part) for name, part in zip(Change._fields, zip(*changes, strict=True), strict=True)
    }


class EpochSums(NamedTuple):
    """The `signal` and the `noise` in b (R, S, epochs, n), and G, summed over each epoch of each run and count."""

    signal: Array
    noise: Array
    fisher: Array

    def in_pairs(self) -> "EpochSums":
        """Return each run twice, the second time with the opposite noise."""
        signal, noise, fisher = (np.repeat(part, 2, axis=0) for part in self)
        noise[1::2] *= -1
        return EpochSums(signal, noise, fisher)


class PooledTimes:
    """Gives times to the pooled events of some runs, once these have been drawn with the run's mean errors.

    An event's mean b then moves by its G times the departure of its own time's errors. That is exact for a change
    that the templates span. Of the rest it keeps the mean over the pool.
    """

    def __init__(self, timeline: Timeline, rng: np.random.Generator) -> None:
        self._timeline, self._rng = timeline, rng
        self._sums = [np.zeros(())] * 3  # the mean b and G of each stretch, and the noise of all together

    def add(self, roots: Array, uses: Array, noise: Array) -> Array:
        """Take a block's factors of G, its `uses` (R, S, E) and their noise in b (R, S, E, n + 1).

        Return what their times add to b, in the shape of the noise.
        """
        timeline, flat, fishers = self._timeline, uses.reshape(-1, len(roots)), roots @ roots.swapaxes(1, 2)
        (sets, events), stretches, n = np.nonzero(flat), len(timeline.stretches), roots.shape[1] - 1
        spread = self._rng.multinomial(flat[sets, events].astype(int), np.diff(timeline.edges))
        cells, when = np.nonzero(spread)
        places = sets[cells] * stretches + when, events[cells]
        summing = csr_array((spread[cells, when].astype(float), places), (len(flat) * stretches, len(roots)))
        parts = (
            timeline.design.case.scene.error_size * (summing @ fishers[:, :n, n]).reshape(*uses.shape[:2], -1, n),
            (summing @ fishers[:, :n, :n].reshape(len(roots), -1)).reshape(*uses.shape[:2], -1, n, n),
            noise[..., :n].sum(axis=2),
        )
        self._sums = [total + part for total, part in zip(self._sums, parts, strict=True)]
        departures = np.zeros((len(roots), len(flat), n))
        departures[events, sets] = spread @ timeline.departures
        return (departures @ fishers[:, :n]).swapaxes(0, 1).reshape(noise.shape)

    def by_epoch(self) -> EpochSums:
        """Return the sums of all blocks. The epochs' noise is drawn on condition that it adds up to the run's."""
        timeline, (signal, fisher, total) = self._timeline, self._sums
        signal = signal + (fisher @ timeline.departures[..., None])[..., 0]
        signal, fisher = (timeline.summed_by_epoch(part, axis=2) for part in (signal, fisher))
        roots = semidefinite_roots(fisher.reshape(-1, *fisher.shape[-2:])).reshape(fisher.shape)
        free = roots @ self._rng.standard_normal((*signal.shape, 1))
        missing = invert(fisher.sum(axis=2)).matrix @ (total[..., None] - free.sum(axis=2))
        noise = (free + fisher @ missing[:, :, None])[..., 0]
        return EpochSums(*(part.cumsum(axis=1) for part in (signal, noise, fisher)))


def outcomes_of_sums(timeline: Timeline, realisations: Sequence[int], sums: EpochSums) -> dict[str, Array]:
    """Return the epochs' outcomes (R, S, ...) of pooled runs."""
    runs, steps = sums.signal.shape[:2]
    scores, fishers = (part.reshape(-1, *part.shape[2:]) for part in (sums.signal + sums.noise, sums.fisher))
    problem, numbers = timeline.design.case.problem, np.repeat(realisations, steps)
    # A clock that is far off shows differently in each event, which would pass for a change.
    noise = sums.noise.reshape(scores.shape)
    applied = last_passes(timeline.design, numbers, scores.sum(axis=1), fishers.sum(axis=1))[2]
    tested = [
        with_clocks_set(design, scores[:, epoch], fishers[:, epoch], noise[:, epoch], applied)
        for epoch, design in enumerate(timeline.epochs)
    ]
    outcomes = _of_changes([find_change(problem, *each) for each in zip(np.stack(tested, 1), fishers, strict=True)])
    for epoch, design in enumerate(timeline.epochs):
        found = pooled_values(design, numbers, scores[:, epoch], fishers[:, epoch])
        for frame, values in found.items():
            outcomes |= _named(epoch, frame, values)
    return {name: part.reshape(runs, steps, *part.shape[1:]) for name, part in outcomes.items()}


def outcomes_of_events(
    timeline: Timeline,
    realisation: int,
    events: Sequence[EventLikelihood],
    by_epoch: Sequence[Sequence[EventLikelihood]],
    epochs: Array,
    whole: Calibration,
) -> dict[str, Array]:
    """Return the epochs' outcomes (1, ...) of one run's `events`, which gave the `whole` run's calibration.

    `epochs` (E,) says in which epoch each event is, and `by_epoch` holds the same events sorted so.
    """
    outcomes, settled = _of_changes([change_among(events, epochs, whole, whole.applied)]), True
    for epoch, (design, own) in enumerate(zip(timeline.epochs, by_epoch, strict=True)):
        found, passes = whole.without_events(), design.case.study.fit.passes
        if own:
            found = calibrate(own, design.case.problem, design.prior, design.anchors, most_passes=passes)
            settled &= found.settled or found.passes == 1
        for frame, quantities in design.frames.items():
            in_frame = replace(found, anchors=quantities.estimator.anchors)
            outcomes |= _named(epoch, frame, in_frame.values(quantities.frequencies, design.draw_readings(realisation)))
    return outcomes | {"epochs_settled": np.array([settled])}
