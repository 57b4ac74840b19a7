"""Distances and volumes against redshift, tabulated from astropy."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from selfcal_sim.base.arrays import Array

NAMED = ("Planck18", "Planck15", "Planck13", "WMAP9", "WMAP7")
MAX_REDSHIFT = 100.0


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
    import astropy.cosmology  # slow to import, and most jobs never need it

    if isinstance(model, str):
        universe = getattr(astropy.cosmology, model)
    else:
        universe = astropy.cosmology.FlatLambdaCDM(H0=model[0], Om0=model[1])
    redshifts = np.geomspace(1e-9, MAX_REDSHIFT, 4000)
    hubble_distance = universe.hubble_distance.to_value("Mpc")
    slope = hubble_distance * universe.inv_efunc(redshifts)
    # One cumulative sum in place of astropy's quadrature per redshift; all the models are flat.
    per_log = slope * redshifts
    steps = np.sqrt(per_log[1:] * per_log[:-1]) * np.diff(np.log(redshifts))
    comoving = per_log[0] + np.concatenate([[0.0], np.cumsum(steps)])
    return Cosmology(redshifts, comoving * (1 + redshifts), 4 * np.pi * comoving**2 * slope / 1e9)
