"""How small a change within an epoch the search finds, how often it cries wolf, and how well it tells the time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr

from selfcal_sim.analysis.bank import BankSettings, build_bank
from selfcal_sim.analysis.change_search import change_threshold, find_change, split_contrasts
from selfcal_sim.analysis.thresholds import continuous_threshold
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.simulation.drift import Drift, Stretches, draw_epoch
from selfcal_sim.studies.design import Design

MOST_EVENTS = 1_000_000  # in one epoch; each is given a time
_NOISES = 25  # for each epoch's events, since false alarms are rare
_POINTS_PER_STRETCH = 1000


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
        case, grams = self.design.case, self.design.pool.grams
        allowed = case.problem.to_templates() @ case.problem.gauge()[0]
        bank = build_bank(grams[:, :-1, :-1].mean(axis=0), allowed, BankSettings(max_templates=1))
        return bank.whiten(grams[:, :-1, :-1]), case.scene.error_size * grams[:, :-1, -1] @ bank.axes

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
        contrasts = split_contrasts(np.concatenate([epoch.signal[None], epoch.noises]), epoch.grams)
        loudest = np.linalg.norm(contrasts[1:], axis=-1).max(axis=-1)
        change = find_change(epoch.signal + epoch.noises[0], epoch.grams)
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
