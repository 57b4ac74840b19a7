"""Drawing the events that a network detects, and counting how often they come.

Candidates are drawn only within the horizon of their primary mass, and screened with a rough SNR, so a
waveform is made for little more than the events that are kept, however high the threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.response import antenna_patterns
from selfcal_sim.sources.cosmology import Cosmology
from selfcal_sim.sources.parameters import SOURCE, effective_spin, isotropic_sources
from selfcal_sim.sources.populations import Binaries, cumulative
from selfcal_sim.sources.signals import SignalModel, hour_angle, power
from selfcal_sim.sources.waveforms import (
    DOMINANT_MODE,
    polarisations,
    why_it_fails,
    without_higher_modes,
    without_precession,
)

_MASS_STEP = 0.12  # in ln(total mass)
_STAND_IN = "IMRPhenomD"  # takes any masses
_MASS_CELLS = 40
_PILOT_EVENTS = 600
_PILOT_MARGIN = 1.3
_MODES_MARGIN = 1.15  # over the most that higher modes add in the pilot
_LIKELY = 1.5  # times the threshold: a candidate with such a rough SNR is not worth screening
_TOLERATED_FAILURES = 0.002  # for each detection
_ENOUGH_TO_JUDGE = 1000  # detections
_FEWEST_AT_ONCE = 32
_HOPELESS = 20_000_000  # candidates without one detection


def _axes(populations: Sequence[Binaries]) -> list[Array]:
    """Return the table's axes: ln(total detector-frame mass), ln(mass ratio) and effective spin."""
    lightest, heaviest, ratio, spin = np.inf, 0.0, 0.9, 0.01
    for population in populations:
        primary = population.primary_density()[0][[0, -1]]
        low, high = population.secondary_range(primary)
        lightest = min(lightest, primary[0] + low[0])
        heaviest = max(heaviest, (primary[1] + high[1]) * population.mass_factor(np.array(population.z_max)))
        ratio, spin = min(ratio, low[1] / primary[1]), max(spin, *population.spin_limits())
    masses = np.arange(np.log(lightest) - 0.01, np.log(heaviest) + 2 * _MASS_STEP, _MASS_STEP)
    return [masses, np.linspace(np.log(ratio), 0, 6), np.linspace(-spin, spin, 5 if spin > 0.1 else 2)]


@inlined
def _cell(position: float, points: int) -> tuple[int, float]:
    inside = min(position, points - 1.000001) if position > 0 else 0.0
    return int(inside), inside - int(inside)


@compiled
def _interpolate(table: Array, positions: Array, total: Array) -> None:
    """Add to `total` (E, D) the table (I, J, K, D) at fractional indices (3, E), which are held within it."""
    for e in range(len(total)):
        i, x = _cell(positions[0, e], table.shape[0])
        j, y = _cell(positions[1, e], table.shape[1])
        k, z = _cell(positions[2, e], table.shape[2])
        for corner in range(8):
            a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
            weight = (x if a else 1 - x) * (y if b else 1 - y) * (z if c else 1 - z)
            for d in range(total.shape[1]):
                total[e, d] += weight * table[i + a, j + b, k + c, d]


class RoughSnr:
    """Each detector's SNR for a source overhead at 1 Mpc, tabulated against masses and spin."""

    def __init__(self, model: SignalModel, populations: Sequence[Binaries]) -> None:
        self._geometry = model.geometry._replace(lengths=np.zeros_like(model.geometry.lengths))
        self._axes = _axes(populations)
        simple = model.approximant in DOMINANT_MODE
        # Rotation, precession and higher modes fill in the blind spots of a frozen quadrupole.
        self._floor = 0.01 if simple else 0.1
        nodes = np.meshgrid(*self._axes, indexing="ij")
        total, ratio, spin = np.exp(nodes[0].ravel()), np.exp(nodes[1].ravel()), nodes[2].ravel()
        sources = np.zeros(len(total), SOURCE)
        sources["mass_1"], sources["mass_2"] = total / (1 + ratio), total * ratio / (1 + ratio)
        sources["chi_1"] = sources["chi_2"] = spin
        sources["luminosity_distance"] = 1.0
        loudest = np.zeros((len(sources), len(model.grid.whitening)))
        for inclination in (0.0,) if simple else (0.0, 1.0, np.pi / 2):
            sources["theta_jn"] = inclination
            waves = polarisations(sources, model.grid.frequencies, without_precession(model.approximant))
            # Sources that the model cannot make must not pass for quiet ones, or nobody would notice their loss.
            failed = np.isnan(waves[:, 0, 0])
            waves[failed] = polarisations(sources[failed], model.grid.frequencies, _STAND_IN)
            loudest = np.fmax(loudest, power(waves[:, None] * model.grid.whitening[:, None]).mean(axis=-1))
        self._log_power = np.log(np.maximum(loudest, 1e-12)).reshape(*nodes[0].shape, -1)

    def _overhead_power(self, mass_1: Array, mass_2: Array, spin: Array) -> Array:
        """Interpolate SNR^2 (E, D)."""
        values = np.log(mass_1 + mass_2), np.log(mass_2 / mass_1), spin
        positions = [(value - axis[0]) / (axis[1] - axis[0]) for axis, value in zip(self._axes, values, strict=True)]
        total = np.zeros((len(mass_1), self._log_power.shape[-1]))
        _interpolate(self._log_power, np.array(positions), total)
        return np.exp(total)

    def loudest(self, mass_1: Array, mass_2: Array, spin: float) -> Array:
        """Return a bound (E,) on the estimate at 1 Mpc, for any direction and any spin up to `spin`."""
        powers = [self._overhead_power(mass_1, mass_2, np.full(len(mass_1), chi)) for chi in (-spin, spin)]
        return np.sqrt(np.maximum(*powers).sum(axis=1) * (1 + self._floor))

    def __call__(self, sources: Array, on: Array) -> Array:
        """Estimate the network SNR (E,) in the detectors that are `on` (E, D)."""
        angles = hour_angle(sources), sources["dec"].copy(), sources["psi"].copy()
        frozen = np.zeros((len(sources), 1))
        patterns = antenna_patterns(self._geometry, *angles, np.zeros(1), frozen)[0][..., 0].real
        cosine = np.cos(sources["theta_jn"])[:, None]
        share = (patterns[..., 0] * (1 + cosine**2) / 2) ** 2 + (patterns[..., 1] * cosine) ** 2 + self._floor
        overhead = self._overhead_power(sources["mass_1"], sources["mass_2"], effective_spin(sources))
        return np.sqrt((on * share * overhead).sum(axis=1)) / sources["luminosity_distance"]


@dataclass(frozen=True, eq=False)
class Events:
    """SOURCE records (E,), which detectors were `on` (E, D), and the optimal `snrs` in them (E, D).

    `origin` (E,) is the index of an event's population, or its row in a catalogue. `years` (E,) is the
    observing time that passed since the event before, so the rate is the count over its sum.
    """

    sources: Array
    on: Array
    snrs: Array
    origin: Array
    years: Array

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put sets of events end to end."""
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    @property
    def network_snr(self) -> Array:
        """The optimal network SNR (E,)."""
        return np.linalg.norm(self.snrs, axis=1)

    def at_snr(self, snr: float) -> Self:
        """Move every source to the distance that gives it this network SNR, at fixed detector-frame masses."""
        scale, sources = snr / self.network_snr, self.sources.copy()
        sources["luminosity_distance"] /= scale
        return replace(self, sources=sources, snrs=self.snrs * scale[:, None], years=np.full(len(self), np.nan))


def usable_share(duties: Sequence[float], fewest: int) -> float:
    """Return the share of the time for which `fewest` or more independent detectors are on."""
    chances = np.ones(1)
    for duty in duties:
        chances = np.convolve(chances, [1 - duty, duty])
    return float(chances[fewest:].sum())


def draw_detectors_on(duties: Sequence[float], fewest: int, count: int, rng: np.random.Generator) -> Array:
    """Return which detectors are on (count, D), given that `fewest` or more are."""
    if min(duties) == 1:
        return np.ones((count, len(duties)), bool)
    states = (np.arange(2 ** len(duties))[:, None] >> np.arange(len(duties)) & 1).astype(bool)
    states = states[states.sum(axis=1) >= fewest]
    chances = np.where(states, duties, 1 - np.array(duties)).prod(axis=1)
    return states[rng.choice(len(states), count, p=chances / chances.sum())]


class _Horizons:
    """One population, cut to the redshifts at which each cell of primary mass can pass a rough SNR."""

    def __init__(self, population: Binaries, universe: Cosmology, rough: RoughSnr, threshold: float) -> None:
        self._population, self._universe = population, universe
        self._masses, density = population.primary_density()
        self._below = cumulative(self._masses, density)
        self._below /= self._below[-1]
        self._redshifts = np.geomspace(universe.redshifts[0], population.z_max, 3000)
        volumes = np.exp(np.interp(np.log(self._redshifts), np.log(universe.redshifts), np.log(universe.volumes)))
        per_year = population.rate_density(self._redshifts) * volumes / (1 + self._redshifts)
        self._nearer = cumulative(self._redshifts, per_year)

        cuts = np.unique(np.linspace(0, len(self._masses) - 1, _MASS_CELLS + 1).astype(int))
        self._cell_edges = self._below[cuts]
        reach = np.array([self._reach(mass, rough, threshold) for mass in self._masses[cuts]])
        self._cell_reach = np.maximum(reach[1:], reach[:-1])
        self._cell_rates = np.diff(self._cell_edges) * self._cell_reach
        self.rate = float(self._cell_rates.sum())  # candidates per year

    def _reach(self, primary: float, rough: RoughSnr, threshold: float) -> float:
        """Return the mergers per year, of all masses, that are nearer than the horizon of this primary."""
        steps = np.arange(len(self._redshifts) - 1, 0, -8)[::-1]
        redshifts = self._redshifts[steps]
        factor = self._population.mass_factor(redshifts)
        secondaries = np.geomspace(*self._population.secondary_range(np.array(primary)), 4)
        spin = max(self._population.spin_limits())
        loudest = np.max([rough.loudest(primary * factor, mass * factor, spin) for mass in secondaries], axis=0)
        within = np.flatnonzero(1.05 * loudest >= threshold * self._universe.distance(redshifts))
        return float(self._nearer[steps[min(within[-1] + 1, len(steps) - 1)]]) if len(within) else 0.0

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return SOURCE records (count,)."""
        cells = rng.choice(len(self._cell_rates), count, p=self._cell_rates / self.rate)
        share = rng.uniform(self._cell_edges[cells], self._cell_edges[cells + 1])
        primary = np.interp(share, self._below, self._masses)
        redshift = np.interp(rng.random(count) * self._cell_reach[cells], self._nearer, self._redshifts)
        factor = self._population.mass_factor(redshift)
        sources = isotropic_sources(count, rng)
        sources["mass_1"] = primary * factor
        sources["mass_2"] = np.minimum(self._population.draw_secondary(primary, rng), primary) * factor
        sources["redshift"], sources["luminosity_distance"] = redshift, self._universe.distance(redshift)
        self._population.add_spins_and_tides(sources, rng)
        return sources


def _network_snrs(model: SignalModel, sources: Array, on: Array) -> Array:
    return np.linalg.norm(model.detector_snrs(sources) * on, axis=1)


def _scale_of_modes(sources: Array, rough: Array) -> Array:
    """Return what higher modes may add to the SNR (E,), up to a factor. Those of odd order need unequal masses."""
    return rough * (0.4 + (sources["mass_1"] - sources["mass_2"]) / (sources["mass_1"] + sources["mass_2"]))


class Survey:
    """The detections of some populations by one network, above one optimal network SNR.

    `model` gives the SNR. `coarse` has a grid that is good enough to screen with, and may be `model` itself. An event
    counts if `fewest` detectors or more are on.
    """

    def __init__(
        self,
        populations: Sequence[Binaries],
        universe: Cosmology,
        model: SignalModel,
        coarse: SignalModel,
        duties: Sequence[float],
        fewest: int,
        threshold: float,
    ) -> None:
        self._populations, self._universe, self._fewest = populations, universe, fewest
        self._model, self._coarse, self._duties, self._threshold = model, coarse, duties, threshold
        self._rough = RoughSnr(coarse, populations)
        self.waveforms_made = self.waveforms_failed = self._detected = 0
        self._failure = ""
        quadrupole = without_higher_modes(model.approximant)
        self._screen = None if quadrupole == model.approximant else replace(coarse, approximant=quadrupole)
        self._modes_add = np.inf
        self._set_margin(_PILOT_MARGIN)
        if threshold > 0:
            self._measure_margins()

    def _set_margin(self, margin: float) -> None:
        self._rough_threshold = self._threshold / margin
        self._horizons = [
            _Horizons(population, self._universe, self._rough, self._rough_threshold)
            for population in self._populations
        ]
        self._rates = np.array([horizons.rate for horizons in self._horizons])
        if not self._rates.any():
            raise self._nothing_detected()

    def _nothing_detected(self) -> InputError:
        return InputError(
            f"no source of this population reaches a network SNR of {self._threshold:g} in this band; "
            f"check the masses, the band and the threshold, and that {self._model.approximant} suits these sources"
        )

    def _measure_margins(self) -> None:
        """Cover the largest excess of the real SNR in a pilot: over the rough one, and over the dominant mode's."""
        rng, ratios, added, tried = np.random.default_rng(0), np.zeros(0), 0.0, 0
        model = self._coarse if self._model.approximant in DOMINANT_MODE else self._model
        while len(ratios) < _PILOT_EVENTS:
            sources, on, _ = self._candidates(8000, rng)
            rough, tried = self._rough(sources, on), tried + len(sources)
            kept = np.flatnonzero(rough >= self._rough_threshold)[: _PILOT_EVENTS - len(ratios)]
            sources, on, rough = sources[kept], on[kept], rough[kept]
            real = _network_snrs(model, sources, on)
            self._count_failures(sources, real)
            ratios = np.append(ratios, np.nan_to_num(real / rough))
            if self._screen:
                excess = (real - _network_snrs(self._screen, sources, on)) / _scale_of_modes(sources, rough)
                added = np.fmax.reduce(excess, initial=added)
            if tried > _HOPELESS / 10 and not ratios.any():
                raise self._nothing_detected()
        self._modes_add = _MODES_MARGIN * added
        self._set_margin(max(1.03 * float(ratios.max()), 0.5))

    def _candidates(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        origin = rng.choice(len(self._rates), count, p=self._rates / self._rates.sum())
        sources = np.zeros(count, SOURCE)
        for index in np.unique(origin):
            sources[origin == index] = self._horizons[index].draw(int((origin == index).sum()), rng)
        return sources, draw_detectors_on(self._duties, self._fewest, count, rng), origin

    def _passing(self, sources: Array, on: Array, rough: Array) -> tuple[Array, Array]:
        """Return the rows that pass the threshold, and their SNRs."""
        rows = np.arange(len(sources))
        if self._screen:
            doubtful = np.flatnonzero(rough < _LIKELY * self._threshold)
            at_most = _network_snrs(self._screen, sources[doubtful], on[doubtful])
            at_most += self._modes_add * _scale_of_modes(sources[doubtful], rough[doubtful])
            rows = np.delete(rows, doubtful[at_most < self._threshold])
        snrs = self._model.detector_snrs(sources[rows]) * on[rows]
        network = np.linalg.norm(snrs, axis=1)
        self.waveforms_made += len(sources)
        self._count_failures(sources[rows], network)
        passed = (network >= self._threshold) & (network > 0)
        return rows[passed], snrs[passed]

    def _count_failures(self, sources: Array, network_snrs: Array) -> None:
        """Keep count of the sources that might be detected but have no waveform, and stop early if they are many."""
        failed = np.flatnonzero(np.isnan(network_snrs))
        self.waveforms_failed += len(failed)
        self._detected += int((network_snrs >= self._threshold).sum())
        if len(failed):
            self._failure = why_it_fails(sources[failed[0]], self._model.approximant)
        if self.waveforms_failed > _TOLERATED_FAILURES * _ENOUGH_TO_JUDGE:
            self.check_waveforms()

    def check_waveforms(self) -> None:
        """Refuse a population of which the waveform model has failed on enough to change the results."""
        if self.waveforms_failed > _TOLERATED_FAILURES * self._detected:
            raise InputError(
                f"{self._model.approximant} failed on {self.waveforms_failed} sources, against {self._detected} "
                f"detected, so the rate would be wrong. One has {self._failure}. "
                "Choose a waveform that covers the population, or narrow the population."
            )

    def draw(self, count: int, rng: np.random.Generator) -> Events:
        """Return the next `count` detections."""
        years_each = 1 / (self._rates.sum() * usable_share(self._duties, self._fewest))
        parts: list[Events] = []
        found = tried = 0
        while found < count:
            batch = int(np.clip(1.1 * (count - found + 5) * (tried + 1) / (found + 1), 256, 50_000))
            sources, on, origin = self._candidates(batch, rng)
            rough = self._rough(sources, on)
            near = np.flatnonzero(rough >= self._rough_threshold)
            while len(near) and found < count:  # no waveform is made long after the last one that is needed
                taken, near = np.split(near, [max(count - found, _FEWEST_AT_ONCE)])
                passed, snrs = self._passing(sources[taken], on[taken], rough[taken])
                rows = taken[passed][: count - found]
                arrivals = (tried + rows + 1) * years_each
                parts.append(Events(sources[rows], on[rows], snrs[: len(rows)], origin[rows], arrivals))
                found += len(rows)
            tried += batch
            if tried > _HOPELESS and not found:
                raise self._nothing_detected()
        events = Events.join(parts)
        return replace(events, years=np.diff(events.years, prepend=0.0))
