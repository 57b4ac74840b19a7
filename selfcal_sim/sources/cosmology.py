"""Distances and volumes against redshift, in flat universes."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array

MAX_REDSHIFT = 100.0
_LIGHT = 299_792.458  # km/s
_PHOTONS = 4.4816200892972585e-7  # Omega h^2 of a background at 1 K
_BOLTZMANN = 8.617333262145179e-5  # eV/K


class _Universe(NamedTuple):
    """H0 in km/s/Mpc, Omega_m, the background's temperature in K, N_eff, and the one heavy neutrino's mass in eV."""

    h0: float
    matter: float
    temperature: float = 0.0
    species: float = 0.0
    neutrino_mass: float = 0.0

    def _radiation(self, stretch: Array) -> Array:
        """Return the density of photons and neutrinos at 1 + z, over (1 + z)^4 and today's critical density."""
        cooler = (4 / 11) ** (1 / 3)
        slowness = self.neutrino_mass and self.neutrino_mass / (_BOLTZMANN * cooler * self.temperature)
        heavy = (1 + (0.3173 * slowness / stretch) ** 1.83) ** (1 / 1.83)  # the fit of Komatsu et al. (2011)
        photons = _PHOTONS * self.temperature**4 / (self.h0 / 100) ** 2
        return photons * (1 + 7 / 8 * cooler**4 * self.species * (2 + heavy) / 3)

    def hubble_rate(self, redshifts: Array) -> Array:
        """Return H(z) in km/s/Mpc."""
        stretch, vacuum = 1 + redshifts, 1 - self.matter - self._radiation(np.ones(1))
        return self.h0 * np.sqrt(vacuum + self.matter * stretch**3 + self._radiation(stretch) * stretch**4)


# The Planck and WMAP teams' values, as astropy has them under these names. Importing it would take over a second.
_UNIVERSES = {
    "Planck18": _Universe(67.66, 0.30966, 2.7255, 3.046, 0.06),
    "Planck15": _Universe(67.74, 0.3075, 2.7255, 3.046, 0.06),
    "Planck13": _Universe(67.77, 0.30712, 2.7255, 3.046, 0.06),
    "WMAP9": _Universe(69.32, 0.2865, 2.725, 3.04),
    "WMAP7": _Universe(70.4, 0.272, 2.725, 3.04),
}
NAMED = tuple(_UNIVERSES)


@dataclass(frozen=True)
class Cosmology:
    """A table on a grid that is even in ln z."""

    redshifts: Array
    distances: Array  # luminosity distance, Mpc
    volumes: Array  # dV_comoving / dz over the whole sky, Gpc^3

    def distance(self, redshift: Array) -> Array:
        """Return the luminosity distance in Mpc."""
        return np.exp(np.interp(np.log(redshift), np.log(self.redshifts), np.log(self.distances)))

    def redshift(self, distance: Array) -> Array:
        """Return the redshift at a luminosity distance in Mpc."""
        return np.exp(np.interp(np.log(distance), np.log(self.distances), np.log(self.redshifts)))


@cache
def cosmology(model: str | tuple[float, float] = "Planck18") -> Cosmology:
    """Tabulate one of NAMED, or flat Lambda-CDM given as (H0 in km/s/Mpc, Omega_m)."""
    universe = _UNIVERSES[model] if isinstance(model, str) else _Universe(*model)
    redshifts = np.geomspace(1e-9, MAX_REDSHIFT, 4000)
    slope = _LIGHT / universe.hubble_rate(redshifts)
    per_log = slope * redshifts
    steps = np.sqrt(per_log[1:] * per_log[:-1]) * np.diff(np.log(redshifts))
    comoving = per_log[0] + np.concatenate([[0.0], np.cumsum(steps)])
    return Cosmology(redshifts, comoving * (1 + redshifts), 4 * np.pi * comoving**2 * slope / 1e9)
