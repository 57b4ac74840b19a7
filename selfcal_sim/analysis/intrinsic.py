"""The coordinates in which masses and spins are fitted or marginalised.

They are ln(chirp mass), the symmetric mass ratio, the effective spin, and half the difference of the
aligned spins.
"""

import lal
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.parameters import chirp_mass, effective_spin
from selfcal_sim.sources.signals import SignalModel

INTRINSIC_WIDTHS = np.array([0.5, 0.07, 0.25, 0.3])  # of Gaussian priors, broader than known populations
LARGEST_SPIN = 0.99


def coordinates_of(sources: Array) -> Array:
    """Return the coordinates (E, 4) of SOURCE records."""
    mass_1, mass_2 = sources["mass_1"], sources["mass_2"]
    ratio = mass_1 * mass_2 / (mass_1 + mass_2) ** 2
    half_difference = (sources["chi_1"] - sources["chi_2"]) / 2
    return np.column_stack([np.log(chirp_mass(mass_1, mass_2)), ratio, effective_spin(sources), half_difference])


def at_coordinates(sources: Array, coordinates: Array) -> Array:
    """Return a copy of SOURCE records (E,) with the masses and aligned spins of `coordinates` (E, 4)."""
    log_chirp, ratio, effective, half_difference = coordinates.T
    total = np.exp(log_chirp) / ratio**0.6
    asymmetry = np.sqrt(np.maximum(1 - 4 * ratio, 0))
    moved = sources.copy()
    for body, sign in ((1, 1), (2, -1)):
        moved[f"mass_{body}"] = total * (1 + sign * asymmetry) / 2
        spin = effective + sign * half_difference * (1 - sign * asymmetry)
        moved[f"chi_{body}"] = np.clip(spin, -LARGEST_SPIN, LARGEST_SPIN)
    return moved


def log_slopes(model: SignalModel, sources: Array, waves: Array) -> Array:
    """Return d ln h / d coordinate (E, 4, P, K), given the sources' h+, or h+ and hx, as `waves` (E, P, K)."""
    coordinates = coordinates_of(sources)
    inspiral_phase = (
        3 / 128 * (np.pi * lal.MTSUN_SI * np.exp(coordinates[:, 0]) * model.grid.frequencies[0]) ** (-5 / 3)
    )
    size = np.minimum(0.02 / inspiral_phase, 1e-5)  # no step may turn the phase by a cycle
    slopes = np.zeros((len(sources), 4, *waves.shape[1:]), complex)
    for index, factor in enumerate((1, -10, 10, 10)):
        moved = coordinates.copy()
        moved[:, index] += factor * size
        changed = model.waves(at_coordinates(sources, moved))[:, : waves.shape[1]]
        present = (waves != 0) & (changed != 0) & np.isfinite(changed)
        ratio = np.divide(changed, waves, out=np.ones_like(waves), where=present)
        slopes[:, index] = (np.log(np.abs(ratio)) + 1j * np.angle(ratio)) / (factor * size)[:, None, None]
    return slopes
