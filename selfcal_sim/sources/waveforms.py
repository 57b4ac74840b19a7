"""Waveforms from LALSimulation, at any frequencies."""

import contextlib
from collections.abc import Iterator
from functools import cache
from typing import Any

import lal
import lalsimulation
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import choose
from selfcal_sim.sources.parameters import REFERENCE_FREQUENCY

DOMINANT_MODE = ("IMRPhenomXAS", "IMRPhenomD", "IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3", "TaylorF2")
PRECESSING = ("IMRPhenomXP", "IMRPhenomXPHM", "IMRPhenomPv2")
APPROXIMANTS = (*DOMINANT_MODE, "IMRPhenomXHM", "IMRPhenomHM", *PRECESSING)
_METRES_PER_MPC = 1e6 * lal.PC_SI
_BEYOND_MERGERS = 16_384.0  # Hz


def approximant_name(typed: str) -> str:
    """Return the name of the waveform model that `typed` means."""
    return choose(typed, APPROXIMANTS, "waveform")


@contextlib.contextmanager
def _quiet_lal() -> Iterator[None]:
    """Keep LAL from printing about a failed waveform; the caller reports it."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


def orientation_and_spins(sources: Array, approximant: str) -> Array:
    """Return LAL's inclination and the six Cartesian spin components (E, 7)."""
    frame = np.zeros((len(sources), 7))
    frame[:, 0], frame[:, 3], frame[:, 6] = sources["theta_jn"], sources["chi_1"], sources["chi_2"]
    if approximant not in PRECESSING:
        return frame
    for index in np.flatnonzero(sources["chi_1_in_plane"] + sources["chi_2_in_plane"] > 0):
        source = sources[index]
        spins = [(source[f"chi_{body}_in_plane"], source[f"chi_{body}"]) for body in (1, 2)]
        frame[index] = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
            source["theta_jn"],
            source["phi_jl"],
            *(np.arctan2(*spin) for spin in spins),
            source["phi_12"],
            *(np.hypot(*spin) for spin in spins),
            source["mass_1"] * lal.MSUN_SI,
            source["mass_2"] * lal.MSUN_SI,
            REFERENCE_FREQUENCY,
            source["phase"],
        )
    return frame


@cache
def _has_tides(approximant: str) -> bool:
    return "Tidal" in approximant or approximant == "TaylorF2"


def _tides(source: np.void) -> lal.Dict:
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, source["lambda_1"])
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, source["lambda_2"])
    return options


def _calls(sources: Array, approximant: str) -> Iterator[list[Any]]:
    """Yield the arguments of LAL's general waveform function, up to the model and the frequencies."""
    frame = orientation_and_spins(sources, approximant)
    numbers = np.column_stack(
        [
            sources["phase"],
            sources["mass_1"] * lal.MSUN_SI,
            sources["mass_2"] * lal.MSUN_SI,
            frame[:, 1:],
            np.full(len(sources), REFERENCE_FREQUENCY),
            sources["luminosity_distance"] * _METRES_PER_MPC,
            frame[:, 0],
        ]
    )
    for index, row in enumerate(numbers.tolist()):
        yield [*row, _tides(sources[index]) if _has_tides(approximant) else None]


def _fill_any(waves: Array, sources: Array, sequence: Any, approximant: str) -> None:
    model = lalsimulation.GetApproximantFromString(approximant)
    for index, arguments in enumerate(_calls(sources, approximant)):
        try:
            plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(*arguments, model, sequence)
            waves[index, 0], waves[index, 1] = plus.data.data, cross.data.data
        except RuntimeError:
            waves[index] = np.nan


def _fill_phenom_xas(waves: Array, sources: Array, sequence: Any) -> None:
    """Do as `_fill_any` for the default model, but quicker, by fetching only its one mode."""
    masses = [sources[f"mass_{body}"] * lal.MSUN_SI for body in (1, 2)]
    rest = sources["chi_1"], sources["chi_2"], sources["luminosity_distance"] * _METRES_PER_MPC, sources["phase"]
    modes, generate = np.empty_like(waves[:, 0]), lalsimulation.SimIMRPhenomXASFrequencySequence
    for index, row in enumerate(np.column_stack([*masses, *rest]).tolist()):
        try:
            modes[index] = generate(sequence, *row, REFERENCE_FREQUENCY, None).data.data
        except RuntimeError:
            modes[index] = np.nan
    cosine = np.cos(sources["theta_jn"])
    shares = -np.sqrt(5 / (16 * np.pi)) * np.column_stack([(1 + cosine**2) / 2, -1j * cosine])
    np.multiply(shares[..., None], modes[:, None], out=waves)


def polarisations(sources: Array, frequencies: Array, approximant: str) -> Array:
    """Return h+ and hx (E, 2, K) in 1/Hz, merging at time zero. A waveform that LAL refuses is NaN."""
    # LAL puts time zero of an NRTidal waveform at the last frequency asked for, if that is below the merger's.
    asked = np.append(frequencies, frequencies[-1] + _BEYOND_MERGERS) if "Tidal" in approximant else frequencies
    sequence = lal.CreateREAL8Sequence(len(asked))
    sequence.data = asked
    waves = np.empty((len(sources), 2, len(asked)), complex)
    with _quiet_lal():
        if approximant == "IMRPhenomXAS":
            _fill_phenom_xas(waves, sources, sequence)
        else:
            _fill_any(waves, sources, sequence, approximant)
    if approximant == "TaylorF2":  # an inspiral model, which LAL continues past the last stable orbit
        last_orbit = 1 / (6**1.5 * np.pi * lal.MTSUN_SI * (sources["mass_1"] + sources["mass_2"]))
        waves *= frequencies <= last_orbit[:, None, None]
    return np.ascontiguousarray(waves[..., : len(frequencies)])


def time_to_merger(mass_1: Array, mass_2: Array, frequencies: Array) -> Array:
    """Return the time in s (E, K) from each frequency of the dominant mode to the merger.

    The series is that of a non-spinning inspiral to second post-Newtonian order.
    """
    total = (mass_1 + mass_2)[:, None] * lal.MTSUN_SI
    eta = (mass_1 * mass_2 / (mass_1 + mass_2) ** 2)[:, None]
    v = np.cbrt(np.pi * total) * np.cbrt(frequencies)
    v2 = v * v
    second_order = 3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2
    series = 1 + v2 * (743 / 252 + 11 / 3 * eta - 32 / 5 * np.pi * v + second_order * v2)
    return np.maximum(5 / 256 * total / eta * series / np.square(v2 * v2), 0.0)
