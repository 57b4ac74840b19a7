"""A signal, and the directions in which it moves when its source's parameters change.

Masses and spins are fitted or marginalised in four coordinates: ln(chirp mass), the symmetric mass ratio,
the effective spin, and half the difference of the aligned spins. Where tides are free, a fifth is the combined tidal
deformability.
"""

from dataclasses import dataclass
from typing import Literal

import lal
import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.parameters import chirp_mass, effective_spin
from selfcal_sim.sources.signals import SignalModel, combine, hour_angle
from selfcal_sim.sources.waveforms import DOMINANT_MODE

LARGEST_SPIN = 0.99
# What is left free. The null space feels only the sky: every other change stays in the signal's plane.
Freedom = Literal["nothing", "sky", "everything"]

_STEP = 1e-6  # rad


def _combined_tide(sources: Array, lambda_1: Array, lambda_2: Array) -> Array:
    """Return the combination of two tidal deformabilities that enters the phase first (Favata, arXiv:1310.8288)."""
    first, second = (sources[name] / (sources["mass_1"] + sources["mass_2"]) for name in ("mass_1", "mass_2"))
    return 16 / 13 * ((first + 12 * second) * first**4 * lambda_1 + (second + 12 * first) * second**4 * lambda_2)


def coordinates_of(sources: Array, *, tides: bool = False) -> Array:
    """Return the coordinates (E, 4) of SOURCE records, or with `tides` (E, 5)."""
    mass_1, mass_2 = sources["mass_1"], sources["mass_2"]
    ratio = mass_1 * mass_2 / (mass_1 + mass_2) ** 2
    half_difference = (sources["chi_1"] - sources["chi_2"]) / 2
    columns = [np.log(chirp_mass(mass_1, mass_2)), ratio, effective_spin(sources), half_difference]
    return np.column_stack(columns + [_combined_tide(sources, sources["lambda_1"], sources["lambda_2"])] * tides)


def at_coordinates(sources: Array, coordinates: Array) -> Array:
    """Return a copy of SOURCE records (E,) with the masses, aligned spins and any tides of `coordinates` (E, 4 or 5).

    The two stars' deformabilities go as m^-6, as they roughly do for one equation of state.
    """
    log_chirp, ratio, effective, half_difference, *tide = coordinates.T
    total = np.exp(log_chirp) / ratio**0.6
    asymmetry = np.sqrt(np.maximum(1 - 4 * ratio, 0))
    moved = sources.copy()
    for body, sign in ((1, 1), (2, -1)):
        moved[f"mass_{body}"] = total * (1 + sign * asymmetry) / 2
        spin = effective + sign * half_difference * (1 - sign * asymmetry)
        moved[f"chi_{body}"] = np.clip(spin, -LARGEST_SPIN, LARGEST_SPIN)
    if tide:
        shares = (1 + asymmetry) ** -6, (1 - asymmetry) ** -6
        moved["lambda_1"], moved["lambda_2"] = tide[0] * np.array(shares) / _combined_tide(moved, *shares)
    return moved


def intrinsic_widths(count: int) -> Array:
    """Return the priors' widths of 4 or 5 coordinates, or of none."""
    return np.append(tuning.INTRINSIC_WIDTHS, tuning.TIDE_WIDTH)[:count]


def log_slopes(model: SignalModel, sources: Array, waves: Array, *, tides: bool = False) -> Array:
    """Return d ln h / d coordinate (E, 4 or 5, P, K), given the sources' h+, or h+ and hx, as `waves` (E, P, K).

    With `tides`, the sources' deformabilities must be shared as `at_coordinates` shares them.
    """
    coordinates = coordinates_of(sources, tides=tides)
    inspiral_phase = (
        3 / 128 * (np.pi * lal.MTSUN_SI * np.exp(coordinates[:, 0]) * model.grid.frequencies[0]) ** (-5 / 3)
    )
    size = np.minimum(0.02 / inspiral_phase, 1e-5)  # no step may turn the phase by a cycle
    slopes = np.zeros((*coordinates.shape, *waves.shape[1:]), complex)
    for index, step in enumerate([size, -10 * size, 10 * size, 10 * size] + [np.ones_like(size)] * tides):
        moved = coordinates.copy()
        moved[:, index] += step
        slopes[:, index] = log_ratio(model.waves(at_coordinates(sources, moved))[:, : waves.shape[1]], waves)
        slopes[:, index] /= step[:, None, None]
    return slopes


def log_ratio(waves: Array, to: Array) -> Array:
    """Return ln(waves / to) with its phase within half a turn; zero where either signal has ended or failed."""
    ratio = np.divide(waves, to, out=np.ones_like(waves), where=(np.abs(waves) > 0) & (np.abs(to) > 0))
    return np.log(np.abs(ratio)) + 1j * np.angle(ratio)


@dataclass(frozen=True, eq=False)
class Pointing:
    """Hour angle, declination and polarisation angle (E,) in rad, and the time to merger (E, K or 1) in s."""

    hour: Array
    dec: Array
    psi: Array
    lead: Array

    @classmethod
    def of(cls, model: SignalModel, sources: Array) -> "Pointing":
        """Return where SOURCE records (E,) are."""
        return cls(hour_angle(sources), sources["dec"], sources["psi"], model.lead(sources))

    def moved(self, east: Array | float, north: Array | float) -> "Pointing":
        """Return the pointing a small angle away."""
        return Pointing(self.hour - east / np.cos(self.dec), self.dec + north, self.psi, self.lead)


@dataclass(frozen=True, eq=False)
class LocalModel:
    """Whitened, time-aligned `signal` (E, D, K) and `patterns` (E, D, 2, K), with the `delays` (E, D, K or 1).

    `tangents` (E, T, D, K) are the signal's derivatives, and `widths` (T,) their parameters' priors.
    """

    signal: Array
    patterns: Array
    delays: Array
    tangents: Array
    widths: Array

    def arrival(self, frequencies: Array, time: Array | float = 0.0) -> Array:
        """Return the factor (E, D, K) from aligned signals to those recorded, for mergers at `time` (E,) s."""
        return np.exp(-2j * np.pi * frequencies * (self.delays + np.reshape(time, (-1, 1, 1))))


def other_polarisation(waves: Array) -> Array:
    """Return the same signals (E, 2, K) in the polarisation that is orthogonal to that of their strongest bin."""
    strongest = waves[np.arange(len(waves)), :, np.abs(waves).sum(axis=1).argmax(axis=1), None]
    plus, cross = (strongest / (np.linalg.norm(strongest, axis=1, keepdims=True) + 1e-100)).swapaxes(0, 1)
    signal = plus.conj() * waves[:, 0] + cross.conj() * waves[:, 1]
    return np.stack([-cross.conj() * signal, plus.conj() * signal], axis=1)


def dominant_mode_changes(waves: Array, slopes: Array, frequencies: Array) -> tuple[Array, Array]:
    """Return the changes of h+ and hx (E, 5 + I, 2, K) with every parameter but the sky, and their prior widths.

    Two complex amplitudes stand for distance, inclination, polarisation and phase, which are singular
    face-on. Then come the time in s and the intrinsic parameters, whose `slopes` (E, I, K) are those of ln h.
    """
    other = other_polarisation(waves)
    extrinsic = np.stack([waves, 1j * waves, other, 1j * other, -2j * np.pi * frequencies * waves], axis=1)
    changes = np.concatenate([extrinsic, slopes[:, :, None] * waves[:, None]], axis=1)
    return changes, np.array([*[np.inf] * 5, *intrinsic_widths(slopes.shape[1])])


def _general_changes(model: SignalModel, sources: Array, waves: Array) -> tuple[Array, Array]:
    """Return the same for a waveform with higher modes or precession. In-plane spins are held fixed."""
    turned = np.stack([waves[:, 1], -waves[:, 0]], axis=1)
    changes = [waves, 1j * waves, -2j * np.pi * model.grid.frequencies * waves, 2 * turned]
    for angle in ("theta_jn", "phase"):
        moved = sources.copy()
        moved[angle] += np.where(moved[angle] > 1, -_STEP, _STEP)
        changes.append((model.waves(moved) - waves) / _STEP)
    intrinsic = log_slopes(model, sources, waves) * waves[:, None]
    widths = np.array([*[np.inf] * 3, *[tuning.ANGLE_WIDTH] * 3, *tuning.INTRINSIC_WIDTHS])
    return np.concatenate([np.stack(changes, axis=1), intrinsic], axis=1), widths


def linearise(
    model: SignalModel,
    whitening: Array,
    pointing: Pointing,
    waves: Array,
    *,
    free_sky: bool,
    changes: tuple[Array, Array] | None = None,
    response: tuple[Array, Array] | None = None,
) -> LocalModel:
    """Build the local model of polarisations (E, 2, K), with `whitening` (E, D, K).

    The tangents are the sky's (east, north) if it is free, then those of `changes`. A caller that has
    the pointing's `response` already may pass it.
    """
    bare, delays = response or model.response(pointing.hour, pointing.dec, pointing.psi, pointing.lead)
    patterns = bare * whitening[:, :, None]
    signal = combine(patterns, waves)
    widths = np.concatenate([[tuning.SKY_WIDTH] * (2 * free_sky), changes[1] if changes else []])
    tangents = np.empty((len(signal), len(widths), *signal.shape[1:]), complex)
    for index, step in enumerate(np.eye(2)[: 2 * free_sky] * _STEP):
        moved = pointing.moved(*step)
        moved_response, moved_delays = model.response(moved.hour, moved.dec, moved.psi, moved.lead)
        later = (moved_delays - delays) * (-2 * np.pi / _STEP * model.grid.frequencies)
        tangents[:, index] = combine(moved_response - bare, waves / _STEP) * whitening + 1j * later * signal
    if changes:
        tangents[:, 2 * free_sky :] = combine(patterns[:, None], changes[0])
    return LocalModel(signal, patterns, delays, tangents, widths)


def local_model(model: SignalModel, sources: Array, whitening: Array, freedom: Freedom) -> LocalModel:
    """Build the local model of SOURCE records (E,). `whitening` (E, D, K) is zero for a detector that is off."""
    waves, changes = model.waves(sources), None
    if freedom == "everything" and model.approximant in DOMINANT_MODE:
        slopes = log_slopes(model, sources, waves[:, :1])[:, :, 0]
        changes = dominant_mode_changes(waves, slopes, model.grid.frequencies)
    elif freedom == "everything":
        changes = _general_changes(model, sources, waves)
    pointing = Pointing.of(model, sources)
    return linearise(model, whitening, pointing, waves, free_sky=freedom != "nothing", changes=changes)
