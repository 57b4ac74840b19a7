"""What can be said of a source without its waveform: a rough SNR, a rough G, and how far it can be heard."""

from collections.abc import Sequence

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.base.tuning import SKY_WIDTH
from selfcal_sim.detectors.response import antenna_patterns
from selfcal_sim.sources.cosmology import Cosmology
from selfcal_sim.sources.parameters import SOURCE, effective_spin, isotropic_sources
from selfcal_sim.sources.populations import Binaries, cumulative
from selfcal_sim.sources.signals import SignalModel, hour_angle, power
from selfcal_sim.sources.waveforms import DOMINANT_MODE, polarisations, without_precession

_MASS_STEP = 0.12  # in ln(total mass)
_STAND_IN = "IMRPhenomD"  # takes any masses
_MASS_CELLS = 40
_NUDGE = 1e-5  # rad
_NEARBY_SHARE = 0.7  # of crowded candidates, which lie evenly in distance; the rest fill the volume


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


@inlined
def _leave_null_part(plane: Array, vector: Array) -> None:
    """Take from a vector (D,) its part along two real, orthonormal vectors (D, 2)."""
    for p in range(2):
        along = 0j
        for d in range(len(vector)):
            along += plane[d, p] * vector[d]
        for d in range(len(vector)):
            vector[d] -= along * plane[d, p]


@inlined
def _fill_plane(patterns: Array, plane: Array) -> None:
    """Make the two columns of whitened patterns (D, 2) orthonormal."""
    plus = mixed = rest = 1e-300
    for d in range(len(plane)):
        plus, mixed = plus + patterns[d, 0] ** 2, mixed + patterns[d, 0] * patterns[d, 1]
    for d in range(len(plane)):
        plane[d, 0], plane[d, 1] = patterns[d, 0] / np.sqrt(plus), patterns[d, 1] - mixed / plus * patterns[d, 0]
        rest += plane[d, 1] ** 2
    for d in range(len(plane)):
        plane[d, 1] /= np.sqrt(rest)


@compiled
def _fill_information(patterns: Array, delays: Array, cosines: Array, moments: Array, found: Array) -> None:
    """Fill in `RoughSnr.information`, for signals whose spectra have these `moments` (E, 2): the means of f and f^2.

    Whitened `patterns` (E, 3, D, 2) and `delays` (E, 3, D) are at the source and a nudge away in two directions. A
    step on the sky then leaves `steady` + f `rising` in the null space.
    """
    detectors = delays.shape[2]
    plane, signal = np.empty((detectors, 2)), np.empty(detectors, np.complex128)
    steady, rising = np.empty((2, detectors), np.complex128), np.empty((2, detectors), np.complex128)
    for e in range(len(found)):
        plus, cross, mean, square = (1 + cosines[e] ** 2) / 2, -1j * cosines[e], moments[e, 0], moments[e, 1]
        _fill_plane(patterns[e, 0], plane)
        for d in range(detectors):
            signal[d] = patterns[e, 0, d, 0] * plus + patterns[e, 0, d, 1] * cross
            for j in range(2):
                steady[j, d] = (patterns[e, j + 1, d, 0] * plus + patterns[e, j + 1, d, 1] * cross - signal[d]) / _NUDGE
                rising[j, d] = -2j * np.pi / _NUDGE * (delays[e, j + 1, d] - delays[e, 0, d]) * signal[d]
        for j in range(2):
            _leave_null_part(plane, steady[j])
            _leave_null_part(plane, rising[j])
        east, both, north = SKY_WIDTH**-2, 0.0, SKY_WIDTH**-2  # the sky's Fisher matrix
        for d in range(detectors):
            flat_1, flat_2 = steady[0, d] + mean * rising[0, d], steady[1, d] + mean * rising[1, d]
            spread = square - mean**2
            east += (flat_1 * flat_1.conjugate() + spread * rising[0, d] * rising[0, d].conjugate()).real
            both += (flat_1 * flat_2.conjugate() + spread * rising[0, d] * rising[1, d].conjugate()).real
            north += (flat_2 * flat_2.conjugate() + spread * rising[1, d] * rising[1, d].conjugate()).real
        for d in range(detectors):
            own = signal[d].real ** 2 + signal[d].imag ** 2
            null = own * max(1 - plane[d, 0] ** 2 - plane[d, 1] ** 2, 0.0)
            found[e, 0] += own
            found[e, 1 + 3 * d] = null
            for at, (error, low, high, size) in enumerate(((1 + 0j, 1.0, mean, 1.0), (1j, mean, square, square))):
                shown = (error * signal[d]).conjugate()
                one = (shown * (low * steady[0, d] + high * rising[0, d])).real
                two = (shown * (low * steady[1, d] + high * rising[1, d])).real
                mimicked = (north * one**2 - 2 * both * one * two + east * two**2) / (east * north - both**2)
                found[e, 2 + 3 * d + at] = max(size * null - mimicked, 0.0)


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
        spectra = np.nan_to_num(np.abs(waves[:, 0]) ** 2) * np.sum(model.grid.whitening**2, axis=0) + 1e-100
        moments = spectra @ model.grid.frequencies[:, None] ** np.array([1, 2]) / spectra.sum(axis=1, keepdims=True)
        self._log_moments = np.log(moments).reshape(*nodes[0].shape, 2)

    def _look_up(self, logarithms: Array, mass_1: Array, mass_2: Array, spin: Array) -> Array:
        values = np.log(mass_1 + mass_2), np.log(mass_2 / mass_1), spin
        positions = [(value - axis[0]) / (axis[1] - axis[0]) for axis, value in zip(self._axes, values, strict=True)]
        total = np.zeros((len(mass_1), logarithms.shape[-1]))
        _interpolate(logarithms, np.array(positions), total)
        return np.exp(total)

    def _overhead_power(self, mass_1: Array, mass_2: Array, spin: Array) -> Array:
        """Interpolate SNR^2 (E, D)."""
        return self._look_up(self._log_power, mass_1, mass_2, spin)

    def loudest(self, mass_1: Array, mass_2: Array, spin: float) -> Array:
        """Return a bound (E,) on the estimate at 1 Mpc, for any direction and any spin up to `spin`."""
        powers = [self._overhead_power(mass_1, mass_2, np.full(len(mass_1), chi)) for chi in (-spin, spin)]
        return np.sqrt(np.maximum(*powers).sum(axis=1) * (1 + self._floor))

    def _response(self, hour: Array, dec: Array, psi: Array) -> tuple[Array, Array]:
        """Return F+ and Fx (E, D, 2) and the delays (E, D) in s, for short arms at the merger."""
        angles, frozen = (hour, dec.copy(), psi.copy()), np.zeros((len(hour), 1))
        patterns, delays = antenna_patterns(self._geometry, *angles, np.zeros(1), frozen)
        return patterns[..., 0].real, delays[..., 0]

    def __call__(self, sources: Array, on: Array) -> Array:
        """Estimate the network SNR (E,) in the detectors that are `on` (E, D)."""
        patterns = self._response(hour_angle(sources), sources["dec"], sources["psi"])[0]
        cosine = np.cos(sources["theta_jn"])[:, None]
        share = (patterns[..., 0] * (1 + cosine**2) / 2) ** 2 + (patterns[..., 1] * cosine) ** 2 + self._floor
        overhead = self._overhead_power(sources["mass_1"], sources["mass_2"], effective_spin(sources))
        return np.sqrt((on * share * overhead).sum(axis=1)) / sources["luminosity_distance"]

    def information(self, sources: Array, on: Array) -> Array:
        """Estimate what sources tell, each column (E, 1 + 3 D) up to a factor of its own.

        First comes the network's SNR^2. Then, for each detector, what the null streams tell of its gain with the sky
        known, and of its gain and its delay with the sky free.
        """
        hour, dec, psi = hour_angle(sources), sources["dec"], sources["psi"]
        skies = (hour, dec, psi), (hour + _NUDGE / np.cos(dec), dec, psi), (hour, dec + _NUDGE, psi)
        patterns, delays = (
            np.stack(part, axis=1) for part in zip(*(self._response(*sky) for sky in skies), strict=True)
        )
        binary = sources["mass_1"], sources["mass_2"], effective_spin(sources)
        overhead = on * np.sqrt(self._overhead_power(*binary)) / sources["luminosity_distance"][:, None]
        found = np.zeros((len(sources), 1 + 3 * on.shape[1]))
        moments, cosines = self._look_up(self._log_moments, *binary), np.cos(sources["theta_jn"])
        _fill_information(patterns * overhead[:, None, :, None], delays, cosines, moments, found)
        found[on.sum(axis=1) < 3, 1:] = 0
        return found


class Horizons:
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

    def crowding(self, sources: Array) -> Array:
        """Return how many times more often (E,) `crowded` candidates fall on these sources than plain ones do."""
        primary = sources["mass_1"] / self._population.mass_factor(sources["redshift"])
        cells = np.searchsorted(self._cell_edges[1:-1], np.interp(primary, self._masses, self._below))
        nearer = np.interp(sources["redshift"], self._redshifts, self._nearer) / (self._cell_reach[cells] + 1e-300)
        return 1 - _NEARBY_SHARE + _NEARBY_SHARE / 3 * (nearer + 1e-300) ** (-2 / 3)

    def draw(self, count: int, rng: np.random.Generator, *, crowded: bool = False) -> Array:
        """Return SOURCE records (count,). `crowded` ones are nearby more often, about as 1 / distance^2."""
        cells = rng.choice(len(self._cell_rates), count, p=self._cell_rates / self.rate)
        share = rng.uniform(self._cell_edges[cells], self._cell_edges[cells + 1])
        primary = np.interp(share, self._below, self._masses)
        nearer = rng.random(count)  # the share of the cell's mergers that are
        if crowded:
            nearer *= np.where(rng.random(count) < _NEARBY_SHARE, nearer * nearer, 1)
        redshift = np.interp(nearer * self._cell_reach[cells], self._nearer, self._redshifts)
        factor = self._population.mass_factor(redshift)
        sources = isotropic_sources(count, rng)
        sources["mass_1"] = primary * factor
        sources["mass_2"] = np.minimum(self._population.draw_secondary(primary, rng), primary) * factor
        sources["redshift"], sources["luminosity_distance"] = redshift, self._universe.distance(redshift)
        self._population.add_spins_and_tides(sources, rng)
        return sources
