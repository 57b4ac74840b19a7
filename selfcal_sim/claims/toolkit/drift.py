"""Errors that change within an epoch: how small a change the search finds, and how well it tells the time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import chndtr

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.base.settings import Count, Fraction, Settings, one_of
from selfcal_sim.inference.bank import BankSettings, build_bank
from selfcal_sim.inference.epochs import change_threshold, find_change, split_contrasts
from selfcal_sim.inference.thresholds import continuous_threshold
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.design import Design

MOST_EVENTS = 1_000_000  # in one epoch; each is given a time
_NOISES = 25  # for each epoch's events, since false alarms are rare
_POINTS_PER_STRETCH = 1000


class Drift(Settings):
    """How a study's errors set in: as a `step`, or a `ramp` to the epoch's end, `at` some share of the epoch."""

    shape: Annotated[Literal["step", "ramp"], one_of("shape", "step", "ramp")] = "step"
    at: Annotated[Fraction, Field(ge=0.001, le=0.999)] = 0.5
    stretches: Annotated[Count, Field(ge=2, le=200)] = 20

    def profile(self, times: Array) -> Array:
        """Return the share of the errors that is present at `times`, which run from 0 to 1."""
        if self.shape == "step":
            return 1.0 * (times >= self.at)
        return np.maximum(times - self.at, 0) / (1 - self.at)


class Stretches(NamedTuple):
    """Sums over each of S stretches: G (S, r, r), the mean of b (S, r), and independent noises in b (Q, S, r)."""

    fishers: Array
    signal: Array
    noises: Array


def draw_epoch(
    fishers: Array, means: Array, drift: Drift, events: float, noises: int, rng: np.random.Generator
) -> Stretches:
    """Let a Poisson number of `events` arrive at random times.

    They are drawn from a pool with G (E, r, r), whose b have `means` (E, r) once the errors are wholly there.
    """
    times, pool = rng.random(rng.poisson(events)), len(fishers)
    cells = (times * drift.stretches).astype(int) * pool + rng.integers(pool, size=len(times))
    uses, exposure = (
        np.bincount(cells, weights, drift.stretches * pool).reshape(-1, pool)
        for weights in (np.ones(len(times)), drift.profile(times))
    )
    summed = np.tensordot(uses, fishers, 1)
    normals = rng.standard_normal((noises, *summed.shape[:2]))
    return Stretches(summed, exposure @ means, np.einsum("sij,qsj->qsi", semidefinite_roots(summed), normals))


class Searches(NamedTuple):
    """The results (R,) of searching R epochs."""

    smallest: Array  # the multiple of the injected errors at which the search first passes its threshold
    found: Array  # whether the injected change passes it
    time: Array  # of the loudest split, as a share of the epoch
    false_alarms: Array  # the share of epochs without a change that pass
    naive_false_alarms: Array  # the same at the threshold for a single split


def _first_passing(signal: Array, noise: Array, threshold: float) -> float:
    """Return the least multiple of contrasts `signal` (S - 1, r) that lifts some split's `noise` to the threshold."""
    power, cross, room = np.sum(signal**2, -1), np.sum(signal * noise, -1), threshold**2 - np.sum(noise**2, -1)
    if room.min() <= 0:
        return 0.0
    with np.errstate(divide="ignore"):
        return float(np.min(room / (cross + np.sqrt(cross**2 + power * room))))


@dataclass(frozen=True, eq=False)
class ChangeStudy:
    """Epochs with a design's largest count of events, in which its errors set in as `drift` says."""

    design: Design
    drift: Drift

    @cached_property
    def _events(self) -> tuple[Array, Array]:
        """The pool's G (E, r, r) and mean b (E, r) along the r observable directions."""
        case, pool = self.design.case, self.design.pool.summaries
        allowed = case.problem.to_templates() @ case.problem.gauge()[0]
        bank = build_bank(pool.fisher.mean(axis=0), allowed, BankSettings(max_templates=1))
        return bank.whiten(pool.fisher), case.scene.error_size * pool.probed.overlap @ bank.axes

    @property
    def dimensions(self) -> int:
        """The number of observable directions, r."""
        return self._events[1].shape[1]

    @cached_property
    def threshold(self) -> float:
        """The threshold for the study's `bank.false_alarm`, over all splits and directions."""
        false_alarm = self.design.case.study.bank.false_alarm
        return change_threshold(np.ones(self.drift.stretches), self.dimensions, false_alarm)

    def _search(self, epoch: Stretches) -> tuple[float, ...]:
        contrasts = split_contrasts(np.concatenate([epoch.signal[None], epoch.noises]), epoch.fishers)
        loudest = np.linalg.norm(contrasts[1:], axis=-1).max(axis=-1)
        change = find_change(epoch.signal + epoch.noises[0], epoch.fishers)
        naive = continuous_threshold(self.dimensions, self.design.case.study.bank.false_alarm)
        return (
            _first_passing(contrasts[0], contrasts[1], self.threshold),
            change.statistic > self.threshold,
            change.before / self.drift.stretches,
            np.mean(loudest > self.threshold),
            np.mean(loudest > naive),
        )

    def run(self) -> Searches:
        """Simulate and search one epoch for each of the study's realisations."""
        case, events = self.design.case, self.design.counts[-1]
        if events > MOST_EVENTS:
            raise InputError(f"sweep: an epoch of {case.network.name} holds {events:,} events, over {MOST_EVENTS:,}")
        streams = (case.stream("epoch", number) for number in range(case.study.realisations))
        epochs = (draw_epoch(*self._events, self.drift, events, _NOISES, rng) for rng in streams)
        return Searches(*np.array([self._search(epoch) for epoch in epochs]).T)

    def chance_at_best_split(self, multiples: Array) -> Array:
        """Return the closed form for the chance that the best split passes, at multiples of the injected errors.

        It takes every stretch to hold the average information, which needs many events. The search then does
        better, since it has other splits too.
        """
        stretches, points = self.drift.stretches, self.drift.stretches * _POINTS_PER_STRETCH
        profile = self.drift.profile((np.arange(points) + 0.5) / points).reshape(stretches, -1).mean(axis=1)
        elapsed = np.arange(1, stretches) / stretches
        excess = np.cumsum(profile - profile.mean())[:-1] / stretches
        power = self.design.counts[-1] * np.sum(self._events[1].mean(axis=0) ** 2)
        centre = multiples**2 * power * np.max(excess**2 / (elapsed * (1 - elapsed)))
        return 1 - chndtr(self.threshold**2, self.dimensions, centre)
