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
_X_MODES = ((2, 2), (3, 3), (4, 4), (2, 1), (3, 2))
_MODES_OF = {"IMRPhenomXHM": _X_MODES, "IMRPhenomXPHM": _X_MODES, "IMRPhenomHM": (*_X_MODES, (4, 3))}
_ALIGNED = {"IMRPhenomXP": "IMRPhenomXAS", "IMRPhenomXPHM": "IMRPhenomXHM", "IMRPhenomPv2": "IMRPhenomD"}
_QUADRUPOLE = {"IMRPhenomXHM": "IMRPhenomXAS", "IMRPhenomXPHM": "IMRPhenomXP", "IMRPhenomHM": "IMRPhenomD"}
_METRES_PER_MPC = 1e6 * lal.PC_SI
_BEFORE_MERGERS, _BEYOND_MERGERS = 1e-12, 16_384.0  # Hz
_MASSES = (1e-6, 1e9)  # solar masses; LAL is not asked for others
_LARGEST_RATIO_OF_PHENOM_X = 1000
# Where two models end, as frequency times total mass (G = c = 1). They refuse a band above it; the others give zeros.
_END_OF_PHENOM_X = 0.3
_ENDS = {"IMRPhenomXPHM": _END_OF_PHENOM_X, "IMRPhenomPv2": 0.2}
_MODES = ((2, 2), (3, 3), (4, 4), (2, 1))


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
            *(min(np.hypot(*spin), 1.0) for spin in spins),
            source["mass_1"] * lal.MSUN_SI,
            source["mass_2"] * lal.MSUN_SI,
            REFERENCE_FREQUENCY,
            source["phase"],
        )
    return frame


@cache
def has_tides(approximant: str) -> bool:
    """Say whether a model is one for neutron stars. Those end at or before the merger, also for black holes."""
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
        yield [*row, _tides(sources[index]) if has_tides(approximant) else None]


@cache
def _only(order: int, approximant: str) -> lal.Dict:
    """Return the options that keep only the modes of one order."""
    options, active = lal.CreateDict(), lalsimulation.SimInspiralCreateModeArray()
    for degree in (degree for degree, own in _MODES_OF[approximant] if own == order):
        for sign in (1,) if approximant == "IMRPhenomHM" else (1, -1):  # that model adds the negative ones itself
            lalsimulation.SimInspiralModeArrayActivateMode(active, degree, sign * order)
    lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, active)
    return options


def _fill_any(waves: Array, sources: Array, sequence: Any, approximant: str) -> None:
    """Fill in h+ and hx (E, 2, K), or those of each order (E, 2 M, K)."""
    model, split = lalsimulation.GetApproximantFromString(approximant), waves.shape[1] > 2
    for index, (*numbers, tides) in enumerate(_calls(sources, approximant)):
        try:
            for at, options in enumerate(
                [_only(order, approximant) for order in orders_of(approximant)] if split else [tides]
            ):
                plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(*numbers, options, model, sequence)
                waves[index, 2 * at], waves[index, 2 * at + 1] = plus.data.data, cross.data.data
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
    np.multiply(_shares_of_mode(sources), modes[:, None], out=waves)


def _shares_of_mode(sources: Array) -> Array:
    """Return the factors (E, 2, 1) from the dominant mode to h+ and hx."""
    cosine = np.cos(sources["theta_jn"])
    return -np.sqrt(5 / (16 * np.pi)) * np.column_stack([(1 + cosine**2) / 2, -1j * cosine])[..., None]


def _physical(sources: Array) -> Array:
    """Say which sources (E,) LAL may be given. It does not check all of its input, and a fit can stray anywhere."""
    lightest, heaviest = _MASSES
    fit = sources["luminosity_distance"] > 0
    for body in (1, 2):
        mass, tide = sources[f"mass_{body}"], sources[f"lambda_{body}"]
        spin = np.hypot(sources[f"chi_{body}"], sources[f"chi_{body}_in_plane"])
        fit &= (lightest < mass) & (mass < heaviest) & (spin <= 1 + 1e-6) & (tide >= 0) & (tide < np.inf)
    return fit & np.isfinite(sources["theta_jn"] + sources["phase"] + sources["phi_12"] + sources["phi_jl"])


def _from_lal(sources: Array, frequencies: Array, approximant: str, rows: int) -> Array:
    """Return h+ and hx (E, `rows`, K) as LAL makes them, or NaN."""
    asked, wanted = frequencies, slice(None)
    if "Tidal" in approximant:
        # LAL puts time zero at the last frequency asked for, if that is below the merger's. And NRTidalv3 compares
        # the phase at each frequency near or above the merger's with that at the one before: if the first frequency
        # is such a one, it reads outside its array, which kills the process.
        asked = np.concatenate([[_BEFORE_MERGERS], frequencies, [frequencies[-1] + _BEYOND_MERGERS]])
        wanted = slice(1, -1)
    elif len(frequencies) == 1:  # the precessing models refuse a band without a width
        asked, wanted = np.append(frequencies, 2 * frequencies), slice(1)
    sequence = lal.CreateREAL8Sequence(len(asked))
    sequence.data = asked
    waves = np.empty((len(sources), rows, len(asked)), complex)
    with _quiet_lal():
        if approximant == "IMRPhenomXAS":
            _fill_phenom_xas(waves, sources, sequence)
        else:
            _fill_any(waves, sources, sequence, approximant)
    return np.ascontiguousarray(waves[..., wanted])


def _slightly_slower(sources: Array) -> Array:
    """Return a copy with spins smaller by rounding. LAL refuses one of 1 if its components add up to a little more."""
    slower = sources.copy()
    for name in ("chi_1", "chi_2", "chi_1_in_plane", "chi_2_in_plane"):
        slower[name] *= 1 - 1e-8
    return slower


def orders_of(approximant: str) -> tuple[int, ...]:
    """Return the orders m of a model's modes in the frame that turns with the orbit's plane, the dominant one first."""
    return tuple(dict.fromkeys(order for _, order in _MODES_OF.get(approximant, [(2, 2)])))


def without_precession(approximant: str) -> str:
    """Return the quickest model that gives the same signals if the spins are aligned."""
    return _ALIGNED.get(approximant, approximant)


def without_higher_modes(approximant: str) -> str:
    """Return a model with only the dominant mode of this one, which precesses if this one does."""
    return _QUADRUPOLE.get(approximant, approximant)


def polarisations(sources: Array, frequencies: Array, approximant: str, *, by_order: bool = False) -> Array:
    """Return h+ and hx (E, 2, K) in 1/Hz at rising frequencies, merging at time zero.

    A signal that ends below the frequencies is zero. One that the model cannot make is NaN throughout.
    `by_order` gives a pair for each m of `orders_of`, (E, 2 M, K). It varies with the source's phase as exp(i m phase).
    """
    physical, rows = _physical(sources), 2 * len(orders_of(approximant)) if by_order else 2
    if physical.all():
        waves = _from_lal(sources, frequencies, approximant, rows)
    else:
        waves = np.full((len(sources), rows, len(frequencies)), np.nan, complex)
        waves[physical] = _from_lal(sources[physical], frequencies, approximant, rows)
    failed = ~np.isfinite(waves[:, 0].sum(axis=1))
    if approximant in PRECESSING and (again := failed & physical).any():
        waves[again] = _from_lal(_slightly_slower(sources[again]), frequencies, approximant, rows)
        failed = ~np.isfinite(waves[:, 0].sum(axis=1))
    total = np.where(physical, lal.MTSUN_SI * (sources["mass_1"] + sources["mass_2"]), np.nan)
    if failed.any():
        waves[failed] = np.nan
        waves[failed & (total * frequencies[0] >= _ENDS.get(approximant, np.inf))] = 0
    if approximant == "TaylorF2":  # an inspiral model, which LAL continues past the last stable orbit
        waves *= frequencies <= 1 / (6**1.5 * np.pi * total[:, None, None])
    return waves


def phenom_xas_without_phase(sources: Array, frequencies: Array) -> Array:
    """Return `polarisations` of IMRPhenomXAS, but for the phase that h+ and hx share. That takes half of the time."""
    masses = [sources[f"mass_{body}"] * lal.MSUN_SI for body in (1, 2)]
    rest = sources["chi_1"], sources["chi_2"], sources["luminosity_distance"] * _METRES_PER_MPC
    ends = _END_OF_PHENOM_X / (lal.MTSUN_SI * (sources["mass_1"] + sources["mass_2"]))
    # LAL's checks of the input differ between its two functions, so anything unusual takes the usual way.
    usual = _physical(sources) & (np.maximum(*masses) < 100 * np.minimum(*masses)) & (ends > frequencies[0])
    usual &= np.maximum(np.abs(rest[0]), np.abs(rest[1])) < 0.99
    sequence, generate = lal.CreateREAL8Sequence(len(frequencies)), lalsimulation.SimIMRPhenomXHMAmplitude
    sequence.data = frequencies
    sizes = np.zeros((len(sources), len(frequencies)))
    rows = np.column_stack([*masses, *rest])[usual].tolist()
    with _quiet_lal():
        for index, (mass_1, mass_2, chi_1, chi_2, distance) in zip(np.flatnonzero(usual).tolist(), rows, strict=True):
            spins = 0.0, 0.0, chi_1, 0.0, 0.0, chi_2
            sizes[index] = generate(
                sequence, 2, -2, mass_1, mass_2, *spins, distance, 0.0, REFERENCE_FREQUENCY, None
            ).data
    sizes *= frequencies <= ends[:, None]
    waves = _shares_of_mode(sources) * sizes[:, None]
    if not usual.all():
        waves[~usual] = polarisations(sources[~usual], frequencies, "IMRPhenomXAS")
    return waves


def why_it_fails(source: np.void, approximant: str) -> str:
    """Describe a SOURCE record of which `polarisations` is NaN, with the cause where that is known."""
    masses = source["mass_1"], source["mass_2"]
    text = f"detector-frame masses {masses[0]:.4g} and {masses[1]:.4g}"
    if approximant.startswith("IMRPhenomX") and max(masses) > _LARGEST_RATIO_OF_PHENOM_X * min(masses):
        return f"{text}, beyond the model's largest mass ratio of {_LARGEST_RATIO_OF_PHENOM_X}"
    text += f", aligned spins {source['chi_1']:.2f} and {source['chi_2']:.2f}"
    if has_tides(approximant):
        text += f", tidal deformabilities {source['lambda_1']:.4g} and {source['lambda_2']:.4g}"
    return text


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


def waveform_modes(source: np.void, frequencies: Array) -> Array:
    """Return IMRPhenomXHM's (2,2), (3,3), (4,4) and (2,1) modes (4, K) in 1/Hz; zero if LAL refuses the source."""
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    binary = source["mass_1"] * lal.MSUN_SI, source["mass_2"] * lal.MSUN_SI, source["chi_1"], source["chi_2"]
    rest = source["luminosity_distance"] * 1e6 * lal.PC_SI, source["phase"], REFERENCE_FREQUENCY, None
    modes = np.zeros((len(_MODES), len(frequencies)), complex)
    for row, (degree, order) in enumerate(_MODES):
        with contextlib.suppress(RuntimeError):
            mode = lalsimulation.SimIMRPhenomXHMFrequencySequenceOneMode(sequence, *binary, degree, -order, *rest)
            modes[row] = np.nan_to_num(mode.data.data)
    return modes
