"""A quick estimate of network SNR that needs no waveform, to screen candidates before the real one."""

import itertools
from collections.abc import Sequence

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.response import antenna_patterns
from selfcal_sim.sources.parameters import SOURCE, effective_spin
from selfcal_sim.sources.populations import Binaries
from selfcal_sim.sources.signals import SignalModel, hour_angle, power
from selfcal_sim.sources.waveforms import DOMINANT_MODE

_MASS_STEP = 0.12  # in ln(total mass)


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
            waves = model.waves(sources)[:, None] * model.grid.whitening[:, None]
            loudest = np.fmax(loudest, power(waves).mean(axis=-1))
        self._log_power = np.log(np.maximum(loudest, 1e-12)).reshape(*nodes[0].shape, -1)

    def _overhead_power(self, mass_1: Array, mass_2: Array, spin: Array) -> Array:
        """Interpolate SNR^2 (E, D)."""
        cells, shares = [], []
        for axis, value in zip(self._axes, (np.log(mass_1 + mass_2), np.log(mass_2 / mass_1), spin), strict=True):
            position = np.clip((value - axis[0]) / (axis[1] - axis[0]), 0, len(axis) - 1.000001)
            cells.append(position.astype(int))
            shares.append((1 - position % 1, position % 1))
        total = np.zeros((len(mass_1), self._log_power.shape[-1]))
        for i, j, k in itertools.product((0, 1), repeat=3):
            weight = shares[0][i] * shares[1][j] * shares[2][k]
            total += weight[:, None] * self._log_power[cells[0] + i, cells[1] + j, cells[2] + k]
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
