"""A case's pool of summed-up events, held in memory or read from files as it is needed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.simulation.pool import PoolBlock, grams_of, summarise
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import block_count, pool_blocks

SAMPLE_SIZE = 20_000  # events that stand for the pool where all must be in memory at once
_SAMPLE_BYTES = 4e8

Blocks = Iterable[tuple[Events, PoolBlock]]


def summarise_block(case: Case, events: Events) -> PoolBlock:
    """Sum up a block. For fitted sources this is the forecast that the bank is laid out by."""
    return summarise(case.scene, events, marginalised=case.study.sources != "known")


class _Sample:
    """A random choice among events that come block by block, for a catalogue may be sorted. It keeps their order."""

    def __init__(self) -> None:
        self._rng, self._cut = np.random.default_rng(0), 1.0
        self._size = SAMPLE_SIZE
        self._parts: list[tuple[Array, Events, Array]] = []

    def add(self, events: Events, grams: Array) -> None:
        """Offer a block of events with their G."""
        self._size = min(SAMPLE_SIZE, max(int(_SAMPLE_BYTES / grams[0].nbytes), 1))
        lots = self._rng.random(len(events))
        kept = lots < self._cut
        self._parts.append((lots[kept], events[kept], grams[kept]))
        if sum(len(part[0]) for part in self._parts) > 1.2 * self._size:
            self.chosen()

    def chosen(self) -> tuple[Events, Array]:
        """Return the events with the lowest lots so far, and their G, and forget the others."""
        lots = np.concatenate([part[0] for part in self._parts])
        self._cut = np.sort(lots)[self._size] if len(lots) > self._size else self._cut
        parts = [(events[own < self._cut], grams[own < self._cut]) for own, events, grams in self._parts]
        self._parts.clear()
        events, grams = Events.join([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        self._parts.append((lots[lots < self._cut], events, grams))
        return events, grams


@dataclass(frozen=True, eq=False)
class Pool:
    """Totals over a pool, a `sample` of its events with their `grams`, and a way to read all `blocks`."""

    size: int
    years: float
    gram: Array  # (n + 1, n + 1), summed
    transfer: Array  # (n, D, K), summed
    sample: Events
    grams: Array
    blocks: Callable[[], Blocks]

    @classmethod
    def read(cls, blocks: Callable[[], Blocks]) -> Self | None:
        """Go through the blocks once. Return None if there is no event."""
        size, years, gram, transfer = 0, 0.0, np.zeros(()), np.zeros(())
        sample = _Sample()
        for events, block in blocks():
            grams = grams_of(block.roots)
            sample.add(events, grams)
            size, years = size + len(events), years + events.years.sum()
            gram, transfer = gram + grams.sum(axis=0), transfer + block.transfer
        if not size:
            return None
        return cls(size, years, gram, transfer, *sample.chosen(), blocks)

    @classmethod
    def in_memory(cls, case: Case, events: Sequence[Events] | None = None) -> Self | None:
        """Sum up blocks of events here and now; by default those of the case's own pool."""
        drawn: Iterable[Events] = pool_blocks(case, range(block_count(case))) if events is None else events
        blocks = [(block, summarise_block(case, block)) for block in drawn]
        return cls.read(lambda: blocks)

    @property
    def rate(self) -> float:
        """Events per year; NaN if the events stand for no observing time."""
        return self.size / self.years

    def thinned(self, most: int) -> Events:
        """Return at most so many events, evenly from all of the sample, for a catalogue may be sorted."""
        return self.sample[:: -(-len(self.sample) // most)]

    def roots(self) -> Iterator[Array]:
        """Yield the factors of G, block by block."""
        return (block.roots for _, block in self.blocks())
