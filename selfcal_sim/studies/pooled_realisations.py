"""Realisations that draw their events from the pool, and their noise from the summaries' normal law."""

from collections.abc import Sequence

import numpy as np

from selfcal_sim.analysis.tally import EventWeights, Tally
from selfcal_sim.base.arrays import Array
from selfcal_sim.simulation.pool import draw_outputs, grams_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.outcomes import Outcomes, evaluate, join

GROUP = 20  # realisations that share a random stream; jobs take whole groups
_FEW_USES = 8  # of each event, below which it is quicker to draw the uses one by one


def share_out(totals: Array, events: int, rng: np.random.Generator) -> Array:
    """Return how often (..., E) each of some equally likely events comes up in `totals` (...) draws."""
    cells = totals.size * events
    if totals.sum() > _FEW_USES * cells:
        return rng.multinomial(totals, np.full(events, 1 / events))
    drawn = np.repeat(np.arange(0, cells, events), totals.ravel()) + rng.integers(events, size=totals.sum())
    return np.bincount(drawn, minlength=cells).reshape(*totals.shape, events)


class _Group:
    """One group of realisations on its way through the pool, block by block."""

    def __init__(self, design: Design, number: int) -> None:
        self._design, self._rng = design, design.case.stream("realisations", number)
        self._paired = design.case.study.noise_pairs
        independent = GROUP // 2 if self._paired else GROUP
        self._to_draw = np.tile(np.diff(design.counts, prepend=0), (independent, 1))
        self._passed = 0
        if design.case.catalogue:
            self._ranks = self._rng.permuted(np.tile(np.arange(design.pool.size), (independent, 1)), axis=1)
        self.tally: Tally | None = None

    def _uses(self, events: int) -> Array:
        """Return how often each event of the next block joins each realisation at each step (R, S, E)."""
        size, start = self._design.pool.size, self._passed
        self._passed += events
        if self._design.case.catalogue:  # every event is used once before any is used again
            counts = self._design.counts[:, None]
            so_far = counts // size + (self._ranks[:, None, start : start + events] < counts % size)
            return np.diff(so_far, axis=1, prepend=0)
        here = self._rng.binomial(self._to_draw, events / (size - start))
        self._to_draw -= here
        return share_out(here, events, self._rng)

    def add(self, roots: Array, weights: EventWeights) -> None:
        """Draw from one block."""
        uses = self._uses(len(roots)).astype(float)
        shape = *uses.shape, roots.shape[1]
        parts = draw_outputs(roots, self._design.case.scene.error_size, uses.reshape(-1, len(roots)), self._rng)
        signal, noise = (part.reshape(shape) for part in parts)
        if self._paired:
            uses, outputs = np.repeat(uses, 2, axis=0), np.stack([signal + noise, signal - noise], axis=1)
        else:
            outputs = np.add(signal, noise, out=signal)
        tally = Tally.of(weights, uses.reshape(-1, len(roots)), outputs.reshape(-1, *shape[2:]))
        self.tally = self.tally + tally if self.tally else tally


def realise_from_pool(design: Design, groups: Sequence[int]) -> Outcomes:
    """Run some groups of realisations, by their numbers."""
    running = [_Group(design, number) for number in groups]
    for roots in design.pool.roots():
        weights = EventWeights(design.bank, grams_of(roots))
        for group in running:
            group.add(roots, weights)
    parts = []
    for number, group in zip(groups, running, strict=True):
        assert group.tally
        realisations = range(number * GROUP, (number + 1) * GROUP)
        outcomes = evaluate(design, realisations, group.tally.accumulated(len(design.counts)))
        parts.append(
            {name: part[: design.case.study.realisations - realisations[0]] for name, part in outcomes.items()}
        )
    return join(parts)
