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


@dataclass(frozen=True, eq=False)
class Pool:
    """Totals over a pool, its first events as a `sample` with their `grams`, and a way to read all `blocks`."""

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
        sample, sample_grams = [], []
        for events, block in blocks():
            grams = grams_of(block.roots)
            if size < min(SAMPLE_SIZE, _SAMPLE_BYTES / grams[0].nbytes):
                sample.append(events)
                sample_grams.append(grams)
            size, years = size + len(events), years + events.years.sum()
            gram, transfer = gram + grams.sum(axis=0), transfer + block.transfer
        if not size:
            return None
        return cls(size, years, gram, transfer, Events.join(sample), np.concatenate(sample_grams), blocks)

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

    def roots(self) -> Iterator[Array]:
        """Yield the factors of G, block by block."""
        return (block.roots for _, block in self.blocks())
