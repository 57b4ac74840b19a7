"""A quick estimate of network SNR that needs no waveform, to screen candidates before the real one."""

from collections.abc import Sequence

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.compiled import compiled, inlined
from selfcal_sim.detectors.response import antenna_patterns
from selfcal_sim.sources.parameters import SOURCE, effective_spin
from selfcal_sim.sources.populations import Binaries
from selfcal_sim.sources.signals import SignalModel, hour_angle, power
from selfcal_sim.sources.waveforms import DOMINANT_MODE, polarisations

_MASS_STEP = 0.12  # in ln(total mass)
_STAND_IN = "IMRPhenomD"  # takes any masses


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
            waves = model.waves(sources)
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
