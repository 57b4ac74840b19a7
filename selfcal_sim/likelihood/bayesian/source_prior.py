"""The prior on a source's masses, spins, tides and inclination, in the coordinates that are sampled.

It is the collaborations' usual one: uniform in the detector-frame masses and in the spins' magnitudes, and isotropic.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real
from selfcal_sim.sources.derivatives import coordinates_of, log_slopes
from selfcal_sim.sources.parameters import SOURCE
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.sources.waveforms import PRECESSING, has_tides
from selfcal_sim.strain.search import face_on

_ALIGNED = ("log_chirp_mass", "log_mass_ratio", "chi_eff", "chi_diff", "cos_theta_jn")
_IN_PLANE = ("chi_1_in_plane", "chi_2_in_plane", "phi_12", "phi_jl")
_TIDES = ("lambda_1", "lambda_2")
_HEAVIEST_NEUTRON_STARS = 2.5  # chirp mass, in solar masses


def _chirp_mass_error(model: SignalModel, template: Array) -> float:
    """Return the standard error of ln(chirp mass) at an SNR so low that the waveform is hardly known."""
    waves = np.nan_to_num(model.waves(template))
    unit = waves[0, 0] * np.linalg.norm(model.grid.whitening, axis=0)
    slopes = [
        *log_slopes(model, template, waves[:, :1])[0, :, 0],
        1 + 0 * unit,
        1j + 0 * unit,
        1j * model.grid.frequencies,
    ]
    tangents = as_real(np.array(slopes) * unit * tuning.CHIRP_MASS_RANGE_SNR / np.linalg.norm(unit))
    precision = tangents @ tangents.T + np.diag([*tuning.INTRINSIC_WIDTHS**-2.0, 0, 0, 0])
    return float(np.linalg.inv(precision)[0, 0] ** 0.5)


@dataclass(frozen=True)
class SourcePrior:
    """The ranges of a source with one `waveform`. The chirp mass is in solar masses, in the detector frame."""

    waveform: str
    chirp_mass: tuple[float, float]
    lowest_mass_ratio: float = tuning.LOWEST_MASS_RATIO
    largest_spin: float = tuning.LARGEST_SPIN

    @classmethod
    def around(cls, template: Array, model: SignalModel, waveform: str) -> Self:
        """Return a prior that holds any source which could have given a trigger's template, a SOURCE record (1,)."""
        middle = coordinates_of(template)[0, 0]
        reach = min(tuning.CHIRP_MASS_RANGE * _chirp_mass_error(model, face_on(template)), np.log(2))
        chirp_mass = float(np.exp(middle - reach)), float(np.exp(middle + reach))
        if has_tides(waveform) and chirp_mass[0] < _HEAVIEST_NEUTRON_STARS:
            return cls(waveform, chirp_mass, *tuning.NEUTRON_STAR_RATIO_AND_SPIN)
        return cls(waveform, chirp_mass)

    @property
    def names(self) -> tuple[str, ...]:
        """The S coordinates."""
        return _ALIGNED + _IN_PLANE * (self.waveform in PRECESSING) + _TIDES * has_tides(self.waveform)

    @property
    def bounds(self) -> Array:
        """The lowest and highest value (2, S) of each. Angles are periodic."""
        spin = -self.largest_spin, self.largest_spin
        bounds = [np.log(self.chirp_mass), (np.log(self.lowest_mass_ratio), 0), spin, spin, (-1, 1)]
        bounds += [(0, 1), (0, 1), (0, 2 * np.pi), (0, 2 * np.pi)] * (self.waveform in PRECESSING)
        return np.array(bounds + [(0, tuning.LARGEST_TIDE)] * 2 * has_tides(self.waveform)).T

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return points (count, S) from `log_density`."""
        points = rng.uniform(self.bounds[0], self.bounds[1], (count, len(self.names)))
        sizes, cosines = self.largest_spin * rng.random((2, count)), rng.uniform(-1, 1, (2, count))
        first, second = sizes * cosines
        if self.waveform in PRECESSING:
            points[:, 5:7] = (sizes * np.sqrt(1 - cosines**2)).T
        ratio = np.exp(points[:, 1])
        points[:, 2], points[:, 3] = (first + ratio * second) / (1 + ratio), (first - second) / 2
        return points

    @staticmethod
    def _aligned_spins(points: Array) -> Array:
        ratio, effective, difference = np.exp(points[:, 1]), points[:, 2], 2 * points[:, 3]
        return np.array([effective + difference * ratio / (1 + ratio), effective - difference / (1 + ratio)])

    def log_density(self, points: Array) -> Array:
        """Return ln prior (E,) within the bounds, less `log_mass_factor` and a constant. Only spins are not flat."""
        aligned = self._aligned_spins(points)
        if self.waveform in PRECESSING:
            squared = aligned**2 + points[:, 5:7].T ** 2
            density = points[:, 5:7].T / (squared + 1e-24) * (squared < self.largest_spin**2)
        else:
            density = np.log(self.largest_spin / np.maximum(np.abs(aligned), 1e-12))
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(density, 0)).sum(axis=0)

    def log_mass_factor(self, points: Array) -> Array:
        """Return the logarithm (E,) of m1 m2, which makes the prior uniform in the two masses."""
        return 2 * points[:, 0] - 0.2 * points[:, 1] + 0.4 * np.log1p(np.exp(points[:, 1]))

    def sources(self, points: Array) -> Array:
        """Return SOURCE records (E,) at 1 Mpc, with no position, polarisation, phase or time."""
        sources, named, ratio = (
            np.zeros(len(points), SOURCE),
            dict(zip(self.names, points.T, strict=True)),
            np.exp(points[:, 1]),
        )
        sources["mass_1"] = np.exp(points[:, 0]) * (1 + ratio) ** 0.2 / ratio**0.6
        sources["mass_2"], sources["luminosity_distance"] = ratio * sources["mass_1"], 1.0
        sources["theta_jn"] = np.arccos(named["cos_theta_jn"])
        sources["chi_1"], sources["chi_2"] = self._aligned_spins(points)
        for name in self.names[len(_ALIGNED) :]:
            sources[name] = named[name]
        return sources
