"""Errors that change within an epoch: how small a change the search finds, and how well it tells the time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, chndtr

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.base.faults import InputError
from selfcal_sim.base.settings import Count, Fraction, Settings, one_of
from selfcal_sim.claims.definition import (
    IDEAL_TITLE,
    REALISTIC_TITLE,
    CheckValue,
    ClaimSetup,
    Findings,
    Panel,
    curves_of,
    dots_of,
)
from selfcal_sim.claims.toolkit.designs import designs_of, error_powers
from selfcal_sim.claims.toolkit.preconditions import ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, WITH_ERRORS
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of
from selfcal_sim.inference.bank import BankSettings, build_bank, standardise
from selfcal_sim.inference.thresholds import continuous_threshold
from selfcal_sim.simulation.pool import semidefinite_roots
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

MOST_EVENTS = 1_000_000  # in one epoch; each is given a time
_NOISES = 25  # for each epoch's events, since false alarms are rare
_POINTS_PER_STRETCH = 1000


_DRAWS = 4000


class Change(NamedTuple):
    """The loudest split: its `statistic`, the number of stretches `before` it, and the `step` (r,) across it."""

    statistic: float
    before: int
    step: Array


def split_contrasts(scores: Array, fishers: Array) -> Array:
    """Return the difference (..., S - 1, r) across each split, given b (..., S, r) and G (S, r, r) by stretch.

    Without a change each is standard normal. Its squared length is twice the log-likelihood ratio for a step there.
    """
    summed, information = scores.cumsum(axis=-2), fishers.cumsum(axis=0)
    before = information[:-1]
    share = before @ invert(information[-1]).matrix
    excess = (share @ summed[..., -1:, :, None])[..., 0] - summed[..., :-1, :]
    return standardise(excess, before - share @ before)


def find_change(scores: Array, fishers: Array) -> Change:
    """Return the likeliest step in one epoch's b (S, r) and G (S, r, r)."""
    lengths = np.linalg.norm(split_contrasts(scores, fishers), axis=-1)
    split = int(lengths.argmax()) + 1
    early, late = (
        invert(fishers[part].sum(axis=0)).matrix @ scores[part].sum(axis=0)
        for part in (slice(split), slice(split, None))
    )
    return Change(float(lengths.max()), split, late - early)


def change_threshold(shares: Array, dimensions: int, false_alarm: float) -> float:
    """Return the threshold on the loudest split, for stretches with positive `shares` (S,) of the information.

    The contrasts are a standardised Brownian bridge in r `dimensions`. It is drawn on condition that one split
    passes, and counted by how many do, as in `equal_weight_threshold`.
    """
    elapsed = np.cumsum(shares)[:-1] / np.sum(shares)
    clock = 0.5 * np.log(elapsed / (1 - elapsed))
    correlations = np.exp(-np.abs(clock[:, None] - clock))
    rng, splits = np.random.default_rng(0), len(clock)
    fields = np.linalg.cholesky(correlations) @ rng.standard_normal((_DRAWS, splits, dimensions))
    chosen, quantiles = np.arange(_DRAWS) % splits, 1 - rng.random(_DRAWS)
    own, shrinkage_jacobian = fields[np.arange(_DRAWS), chosen], correlations[chosen]
    fields -= shrinkage_jacobian[..., None] * own[:, None]
    # Every direction of the passing contrast is alike, so it is put along the first axis.
    along, across = fields[..., 0], np.sum(fields[..., 1:] ** 2, axis=-1)

    def excess(level: float) -> float:
        single = chdtrc(dimensions, level**2)
        forced = np.sqrt(chdtri(dimensions, quantiles * single))
        passing = np.count_nonzero((along + shrinkage_jacobian * forced[:, None]) ** 2 + across > level**2, axis=1)
        return float(np.log(splits * single * np.mean(1 / np.maximum(passing, 1)) / false_alarm))

    lowest, highest = (continuous_threshold(dimensions, false_alarm / trials) for trials in (1, splits))
    return brentq(excess, lowest - 0.1, highest + 0.1, xtol=1e-3)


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

    def detection_probability(self, multiples: Array) -> Array:
        """Return the closed form for the probability that the best split passes, at multiples of the injected errors.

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


_TITLES = {"ideal": IDEAL_TITLE, "realistic": REALISTIC_TITLE}


def _median_size(design: Design, multiples: Array) -> Value:
    """Return the size in percent that half of all epochs find. Its error includes the pool's power and rate."""
    size, power = 100 * design.case.scene.error_size, mean_of(error_powers(design))
    shares = 0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(len(multiples))
    low, median, high = np.quantile(multiples, shares, method="nearest")
    if not power.value or math.isinf(high):
        return Value(math.inf, math.nan)
    pool = math.hypot(power.error / power.value, design.pool.size**-0.5 if design.case.study.sweep.days else 0)
    return Value(median, math.hypot(high - low, median * pool) / 2).times(size)


def _power_curve(study: ChangeStudy, multiples: Array, median: float) -> pd.DataFrame:
    """Return the share of epochs that find a change, at sizes in percent about the median."""
    sizes = median * np.geomspace(0.4, 2, 9)
    at = sizes / (100 * study.design.case.scene.error_size)
    found = np.mean(multiples[:, None] <= at, axis=0)
    error, expected = np.sqrt(found * (1 - found) / len(multiples)), study.detection_probability(at)
    return pd.DataFrame({"size": sizes, "found": found, "found_error": error, "best_split_alone": expected})


def _drift_panels() -> list[Panel]:
    curves = [
        curves_of(
            "power",
            ("size", "Size of the change (%)"),
            ("found", "Share of epochs that find it"),
            where={"check": check},
            title=title,
            expected="best_split_alone",
            log="x",
        )
        for check, title in _TITLES.items()
    ]
    return [
        *curves,
        dots_of("realistic", "Change found in half of all epochs (%)", title=_TITLES["realistic"], log=True),
        dots_of("false_alarms", "False alarms over those allowed", title="Without a change"),
    ]


class ChangeInEpoch(ClaimSetup):
    """The smallest change within an epoch that is found by splitting the events in time.

    It takes two studies of one epoch each, whose `errors` are the change, and how it sets in for each.
    """

    CHECKS = ("ideal", "false_alarms", "realistic")
    ideal: Annotated[Study, WITH_ERRORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    realistic: Annotated[Study, WITH_ERRORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    ideal_change: Drift = Drift()
    realistic_change: Drift = Drift()

    def measure(self) -> Findings:
        """Search simulated epochs with the change, and without."""
        found, rows, curves = [], [], []
        for check, study, drift in (
            ("ideal", self.ideal, self.ideal_change),
            ("realistic", self.realistic, self.realistic_change),
        ):
            for design in designs_of(study):
                network, search = design.case.network.name, ChangeStudy(design, drift)
                results, labels = search.run(), {"check": check, "network": network}
                size, alarms = _median_size(design, results.smallest), mean_of(results.false_alarms)
                found.append(CheckValue(check, network, *size))
                ratio = alarms.times(1 / study.bank.false_alarm)
                found.append(CheckValue("false_alarms", f"{network}, {check}", *ratio))
                rows.append(
                    {
                        **labels,
                        "events": design.counts[-1],
                        "dimensions": search.dimensions,
                        "threshold": search.threshold,
                    }
                    | columns("false_alarms", alarms)
                    | columns("naive_false_alarms", mean_of(results.naive_false_alarms))
                    | columns("found", mean_of(results.found))
                    | columns("time_offset", mean_of(np.abs(results.time - drift.at)))
                )
                if 0 < size.value < math.inf:
                    curves.append(_power_curve(search, results.smallest, size.value).assign(**labels))
        names = ["check", "network", "size", "found", "found_error", "best_split_alone"]
        power = pd.concat(curves)[names] if curves else pd.DataFrame(columns=names)
        return Findings(found, _drift_panels(), {"searches": pd.DataFrame(rows), "power": power})
