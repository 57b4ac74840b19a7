"""The record that describes one source, with bilby's names and units."""

import numpy as np

from selfcal_sim.base.arrays import Array

REFERENCE_FREQUENCY = 20.0  # Hz; spins and phase are defined here

SOURCE = np.dtype(
    [
        (name, np.float64)
        for name in (
            "mass_1",  # solar masses, detector frame; mass_1 >= mass_2
            "mass_2",
            "chi_1",  # spin along the orbital angular momentum
            "chi_2",
            "chi_1_in_plane",
            "chi_2_in_plane",
            "phi_12",  # rad, as are the other angles
            "phi_jl",
            "lambda_1",  # tidal deformability
            "lambda_2",
            "luminosity_distance",  # Mpc
            "redshift",
            "ra",
            "dec",
            "psi",
            "theta_jn",
            "phase",
            "geocent_time",  # GPS seconds
        )
    ]
)

YEAR = 365.25 * 86400  # s
EPOCH = 1_400_000_000.0  # GPS start of the year over which merger times are drawn


def isotropic_sources(count: int, rng: np.random.Generator) -> Array:
    """Return SOURCE records (count,) with random directions, orientations and times; the rest is zero."""
    sources = np.zeros(count, SOURCE)
    for name in ("ra", "phase", "phi_12", "phi_jl"):
        sources[name] = rng.uniform(0, 2 * np.pi, count)
    sources["psi"] = rng.uniform(0, np.pi, count)
    sources["dec"] = np.arcsin(rng.uniform(-1, 1, count))
    sources["theta_jn"] = np.arccos(rng.uniform(-1, 1, count))
    sources["geocent_time"] = EPOCH + rng.uniform(0, YEAR, count)
    return sources


def chirp_mass(mass_1: Array, mass_2: Array) -> Array:
    """Return the chirp mass, in the unit and frame of the two masses."""
    return (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2


def effective_spin(sources: Array) -> Array:
    """Return the mass-weighted aligned spin of SOURCE records."""
    mass_1, mass_2 = sources["mass_1"], sources["mass_2"]
    return (mass_1 * sources["chi_1"] + mass_2 * sources["chi_2"]) / (mass_1 + mass_2)
