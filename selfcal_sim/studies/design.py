"""What all realisations of a case share: its pool of events, the event counts, the bank and the estimators."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.families import polar_of
from selfcal_sim.calibration.priors import Prior, build_prior
from selfcal_sim.inference.anchors import distance_anchor
from selfcal_sim.inference.bank import Bank, build_bank
from selfcal_sim.inference.estimator import Anchor, Estimator
from selfcal_sim.inference.quantities import Quantities
from selfcal_sim.likelihood.summaries import Summaries, Transfer
from selfcal_sim.simulation.pool import PoolBlock, summaries_of, summarise, transfer_frequencies
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import DAYS_PER_YEAR, block_count, pool_blocks

SAMPLE_SIZE = 20_000  # events that stand for the pool where all must be in memory at once
_SAMPLE_BYTES = 4e8

Blocks = Iterable[tuple[Events, PoolBlock]]
_CURVE_POINTS = 33
_DISTANCE_SAMPLE = 500


class Weighted(NamedTuple):
    """Weighted events, the factors `roots` of their G, and how much each (E,) matters to a mean, up to a factor."""

    events: Events
    roots: Array
    priorities: Array

    @classmethod
    def of_block(cls, events: Events, roots: Array, typical: float) -> Self:
        """Give a pool's block its priorities. `typical` is the mean trace of G."""
        if events.extra.all():  # drawn in proportion to what they tell
            return cls(events, roots, np.ones(len(events)))
        if events.extra.any():  # this is the weight times the density of the extra ones
            return cls(events, roots, 1 - events.weight)
        return cls(events, roots, 1 + 2 * np.einsum("eij,eij->e", roots, roots) / (typical or 1.0))


class _Sample:
    """A random choice among events that come block by block, for a catalogue may be sorted. It keeps their order.

    Each event draws a lot, which is divided by its priority. The lowest lots are kept (Duffield, Lund & Thorup 2007).
    """

    def __init__(self, most: int) -> None:
        self._rng, self._cut = np.random.default_rng(0), np.inf
        self._size = most
        self._parts: list[tuple[Array, Array, Events, Array]] = []

    def add(self, events: Events, roots: Array, priorities: Array) -> None:
        """Offer a block of events with the factors of their G."""
        self._size = min(self._size, max(int(_SAMPLE_BYTES / (8 * roots.shape[1] ** 2)), 1))
        lots = self._rng.random(len(events)) / priorities
        kept = lots < self._cut
        self._parts.append((lots[kept], priorities[kept], events[kept], roots[kept]))
        if sum(len(part[0]) for part in self._parts) > 1.2 * self._size:
            self.chosen()

    def chosen(self) -> tuple[Weighted, Array]:
        """Return the events with the lowest lots so far, with the chances that they had, and forget the others."""
        lots, priorities = (np.concatenate([part[at] for part in self._parts]) for at in range(2))
        self._cut = np.sort(lots)[self._size] if len(lots) > self._size else self._cut
        parts = [(events[own < self._cut], roots[own < self._cut]) for own, _, events, roots in self._parts]
        self._parts.clear()
        events, roots = Events.join([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        kept = lots < self._cut
        self._parts.append((lots[kept], priorities[kept], events, roots))
        return Weighted(events, roots, priorities[kept]), np.minimum(priorities[kept] * self._cut, 1)


def weighted_sample(blocks: Iterable[Weighted], most: int) -> Weighted:
    """Return at most so many of some events, chosen by their priorities, and weighted to stand for all."""
    sample = _Sample(most)
    for block in blocks:
        sample.add(*block)
    (events, roots, priorities), chances = sample.chosen()
    return Weighted(replace(events, weight=events.weight / chances), roots, priorities / chances)


@dataclass(frozen=True, eq=False)
class Pool:
    """Totals over a pool, a `sample` of its plain events with their `summaries`, and a way to read all `blocks`.

    The blocks may hold extra events, and then need their weights, whose sum is `weight`. `size` counts the plain
    events, and `transfer` is that of so many. A pool of extra events alone has no sample, and counts the detections
    that they stand for.
    """

    size: int
    years: float
    transfer: Transfer
    sample: Events
    summaries: Summaries  # without noise
    blocks: Callable[[], Blocks]
    weight: float

    @classmethod
    def read(cls, case: Case, blocks: Callable[[], Blocks]) -> Self | None:
        """Go through the blocks once. Return None if there is no event."""
        plain, weight, years, fisher, vectors = 0, 0.0, 0.0, np.zeros(()), np.zeros(())
        sample = _Sample(SAMPLE_SIZE)
        for events, block in blocks():
            fair = events.plain()
            sample.add(fair, block.roots[~events.extra], np.ones(len(fair)))
            plain, weight, years = plain + len(fair), weight + events.weight.sum(), years + events.years.sum()
            rows = (block.roots[:, :-1] * np.sqrt(events.weight)[:, None, None]).swapaxes(0, 1)
            rows = rows.reshape(len(rows), -1)
            fisher, vectors = fisher + rows @ rows.T, vectors + block.transfer
        if not weight:
            return None
        size, (events, roots, _) = plain or round(weight), sample.chosen()[0]
        transfer = Transfer(transfer_frequencies(case.scene), fisher * (size / weight), vectors * (size / weight))
        return cls(size, years, transfer, events, summaries_of(roots), blocks, weight)

    @classmethod
    def in_memory(cls, case: Case, events: Sequence[Events] | None = None) -> Self | None:
        """Sum up blocks of events here and now; by default the plain ones of the case's own pool."""
        drawn: Iterable[Events] = pool_blocks(case, range(block_count(case))) if events is None else events
        blocks = [(block, summarise(case.scene, block)) for block in drawn]
        return cls.read(case, lambda: blocks)

    @property
    def rate(self) -> float:
        """Events per year; NaN if the events stand for no observing time."""
        return self.size / self.years

    def thinned(self, most: int) -> Events:
        """Return at most so many events, evenly from all of the sample, for a catalogue may be sorted."""
        return self.sample[:: -(-len(self.sample) // most)]

    @cached_property
    def weighted(self) -> Weighted:
        """A `weighted_sample` of all the events, which gives their information far more precisely than `sample`."""
        typical = float(np.trace(self.transfer.fisher)) / self.size
        blocks = (Weighted.of_block(events, block.roots, typical) for events, block in self.blocks())
        return weighted_sample(blocks, SAMPLE_SIZE)


@dataclass(frozen=True, eq=False)
class Design:
    """A case together with its pool."""

    case: Case
    pool: Pool

    @cached_property
    def counts(self) -> Array:
        """The event counts of the sweep (S,), rising. A span of days holds its expected count, or one event."""
        sweep = self.case.study.sweep
        if not sweep.days:
            return np.array(sweep.counts)
        counts = np.array(sweep.days) / DAYS_PER_YEAR * self.pool.rate
        if counts[-1] > limits.EVENTS:
            raise InputError(
                f"{sweep.days[-1]:g} days of {self.case.network.name} hold {counts[-1]:.3g} events, "
                f"more than the limit of {limits.EVENTS:,}"
            )
        return np.unique(np.maximum(counts.round(), 1).astype(int))

    @cached_property
    def bank(self) -> Bank:
        """The filter bank."""
        problem = self.case.problem
        allowed = problem.to_templates() @ problem.gauge()[0]
        return build_bank(self.pool.transfer.fisher / self.pool.size, allowed, self.case.study.bank)

    @cached_property
    def anchors(self) -> list[Anchor]:
        """The anchors that apply to this network."""
        settings = self.case.study.anchors
        anchors = [anchor for entry in settings.hardware for anchor in entry.anchors(self.case.network.names)]
        if settings.distances:
            sample = self.pool.thinned(_DISTANCE_SAMPLE)
            anchors.append(distance_anchor(self.case.coarse_model, sample.sources, sample.on, settings.distances))
        return anchors

    @cached_property
    def true_readings(self) -> Array:
        """What the anchors (A,) would read without noise."""
        errors = self.case.scene.errors
        return np.array([anchor.reading(polar_of(errors.factors(anchor.frequencies))) for anchor in self.anchors])

    def draw_readings(self, realisation: int) -> Array:
        """Return the anchors' readings (A,) in one realisation."""
        sigmas = np.array([anchor.sigma for anchor in self.anchors])
        key, sign = noise_key(self.case, realisation)
        return self.true_readings + sign * sigmas * self.case.stream("anchors", key).normal(size=len(sigmas))

    def estimator(self, prior: Prior | None, anchors: list[Anchor]) -> Estimator:
        """Return an estimator for this case's events."""
        return Estimator(self.case.problem, self.pool.transfer, prior, anchors)

    @cached_property
    def prior(self) -> Prior | None:
        """The study's prior."""
        problem = self.case.problem
        return build_prior(self.case.study.prior, problem.detectors, problem.family, problem.band)

    @cached_property
    def frames(self) -> dict[str, Quantities]:
        """The quantities that are estimated: `gauged` by the reference, and `anchored` if there are anchors."""
        case, problem = self.case, self.case.problem
        marked = [problem.pivot, *(entry.frequency for entry in case.study.anchors.hardware)]
        frequencies = np.unique([*np.geomspace(*case.band, _CURVE_POINTS), *np.clip(marked, *case.band)])
        frames = {"gauged": Quantities(self.estimator(self.prior, []), frequencies)}
        if self.anchors:
            frames["anchored"] = Quantities(self.estimator(self.prior, self.anchors), frequencies)
        return frames


def noise_key(case: Case, realisation: int) -> tuple[int, int]:
    """Return the key of a realisation's random numbers, and its noise's sign: pairs differ in the sign only."""
    if case.study.noise_pairs:
        return realisation // 2, 1 - 2 * (realisation % 2)
    return realisation, 1
