"""What a calibration file holds, and which way round: 1 + c ("direct") or 1 / (1 + c) ("inverse").

Seven-column tables come as text, as ECSV, inside PESummary's files and as the channels of Virgo's frames.
Response draws come in pyDARM's and bilby's HDF5 layouts.
"""

import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.containers import load_array, open_hdf5
from selfcal_sim.files.frames import read_frame_spectra
from selfcal_sim.files.pesummary import choose_analysis, read_pesummary, refuse_analysis
from selfcal_sim.files.spectra import SpectrumTable, read_spectrum_table, stored_table, unit_factor
from selfcal_sim.files.text import file_format, unsupported_format

Convention = Literal["auto", "inverse", "direct"]
Held = Literal["inverse", "direct"]

COLUMNS = (
    "Frequency (Hz)",
    "Median Mag",
    "Phase (Rad)",
    "-1 Sigma Mag",
    "-1 Sigma Phase",
    "+1 Sigma Mag",
    "+1 Sigma Phase",
)
MEANINGS = {"direct": "1 + c", "inverse": "1 / (1 + c)"}
_OPPOSITE: dict[Held, Held] = {"direct": "inverse", "inverse": "direct"}
_LOWER_BOUND = re.compile(r"[-\u2212\u2013] ?1[ _]?(s|\u03c3)|minus|lower|16 ?(th|%)")
_UPPER_BOUND = re.compile(r"\+ ?1[ _]?(s|\u03c3)|plus|upper|84 ?(th|%)")
# PESummary's tables: the file as it was given, the same after PESummary's inversion, and the posterior.
_RAW, _PRIOR, _POSTERIOR = "priors/calibration_raw", "priors/calibration", "calibration_envelope"
_VIRGO_CHANNELS = tuple(
    f"_{part}_{kind}" for kind in ("bias", "minus1sigma", "plus1sigma") for part in ("mag", "phase")
)
_VIRGO_LOWEST = 10.0  # Hz; the frames start at 0 Hz, but the strain is not calibrated below this


class EnvelopeFile(NamedTuple):
    """Curves as a file gives them, what they are taken to hold, and sentences that say from where and why.

    The rows of `magnitudes` and `phases` (rad) are the median and its two bounds, or else response draws.
    """

    label: str
    frequencies: Array  # (K,) Hz, positive and strictly increasing
    magnitudes: Array  # (curves, K)
    phases: Array
    held: Held
    remarks: tuple[str, ...]
    are_draws: bool = False


def envelope_convention(detector: str, convention: Convention = "auto") -> Held:
    """Return what a detector's file holds. "auto" follows bilby_pipe: Virgo direct, the others inverse."""
    if convention != "auto":
        return convention
    return "direct" if detector.strip().upper() == "V1" else "inverse"


def read_envelope_file(path: Path, detector: str, convention: Convention, analysis: str | None) -> EnvelopeFile:
    """Read an envelope file of any format. A `convention` other than "auto" says what the file holds."""
    name = file_format(path, limits.STRAIN_BYTES)
    if name == "frame":
        return _from_virgo_frame(path, convention, analysis)
    if name in ("text", "ECSV"):
        refuse_analysis(path, analysis)
        return _from_table(_in_radians(read_spectrum_table(path)), detector, convention)
    if name not in ("HDF5", "JSON"):
        raise unsupported_format(path, name, "a seven-column text table")
    if name == "HDF5":
        with open_hdf5(path) as file:
            if "deltaR" in file:
                refuse_analysis(path, analysis)
                return _from_draws(path, file["deltaR"], convention)
    return _from_pesummary(path, name, detector, convention, analysis)


def _from_table(table: SpectrumTable, detector: str, convention: Convention, *remarks: str) -> EnvelopeFile:
    _check_values(table)
    _check_radians(table)
    held, reasons = _convention_of(table, detector, convention)
    rows = _distinct_rows(table)
    return EnvelopeFile(table.place, rows[:, 0], rows[:, 1::2].T, rows[:, 2::2].T, held, (*remarks, *reasons))


def _convention_of(table: SpectrumTable, detector: str, convention: Convention) -> tuple[Held, list[str]]:
    """Return what a table holds, and what the user should know of that choice.

    Inverting a table cell by cell, as PESummary does, leaves its -1 sigma bounds above its +1 sigma bounds.
    Such a table holds the opposite of what the detector's own files hold.
    """
    usual = envelope_convention(detector)
    if declared := re.search(r"convention: (direct|inverse)", "\n".join(table.preamble).lower()):
        if convention == "auto" and declared[1] != usual:
            raise InputError(
                f"{table.place}: its header declares the {declared[1]} convention, but files for {detector} "
                f"are {usual} by default; set `convention`"
            )
        return envelope_convention(detector, convention), []
    lower_first = _lower_bound_first(table)
    widths = (table.values[:, 5:] - table.values[:, 3:5]) * (-1 if lower_first is False else 1)
    if (widths >= 0).all():
        return envelope_convention(detector, convention), []
    if (widths > 0).any():
        doubt = "Only some of its -1 sigma bounds lie above the +1 sigma bounds; check how it was made."
        return envelope_convention(detector, convention), [doubt]
    sign = "Its -1 sigma bounds lie above its +1 sigma bounds"
    if convention == usual:
        return usual, [
            f"{sign}, as after PESummary has inverted a file; if it has, set `convention: {_OPPOSITE[usual]}`."
        ]
    if convention == "auto" and lower_first is None:
        raise InputError(
            f"{table.place}: columns 4 and 5 lie above columns 6 and 7, and no header says which bound is which. "
            f"If PESummary has inverted {detector}'s file, set `convention: {_OPPOSITE[usual]}`; if only the "
            f"columns are exchanged, set `convention: {usual}`"
        )
    return _OPPOSITE[usual], [f"{sign}, so it has been inverted once already, as PESummary does."] * (
        convention == "auto"
    )


def _lower_bound_first(table: SpectrumTable) -> bool | None:
    """Tell whether the header puts the -1 sigma bounds before the +1 sigma bounds; None if it does not say."""
    for line in (" ".join(table.header), *reversed(table.preamble)):
        lower, upper = _LOWER_BOUND.search(line.lower()), _UPPER_BOUND.search(line.lower())
        if lower and upper:
            return lower.start() < upper.start()
    return None


def _from_pesummary(path: Path, name: str, detector: str, convention: Convention, analysis: str | None) -> EnvelopeFile:
    """Read the observatory's envelope, which an analysis took as its prior."""
    analyses = read_pesummary(path, (_RAW, _PRIOR, _POSTERIOR))
    if not analyses:
        raise InputError(
            f"{path}: this {name} file holds neither PESummary's calibration envelopes nor response draws (`deltaR`)"
        )
    priors = {label: parts for label, parts in analyses.items() if _RAW in parts or _PRIOR in parts}
    label = choose_analysis(path, priors if priors and analysis is None else analyses, analysis, "an envelope")
    parts, detector = analyses[label], detector.strip().upper()
    part = next((part for part in (_RAW, _PRIOR, _POSTERIOR) if detector in parts.get(part, ())), None)
    if part is None:
        present = sorted({other for tables in parts.values() for other in tables})
        raise InputError(f"{path}: the analysis {label} has no envelope of {detector}, only of {', '.join(present)}")
    values = parts[part][detector]
    table = stored_table(path, f"{label}/{part}/{detector}", values, COLUMNS)
    _check_values(table)
    remarks = [f"It is the table {table.part}."]
    inverted = bool((values[:, 3] > values[:, 5]).any())
    if part == _POSTERIOR and not inverted:
        if convention == "auto":
            raise InputError(
                f"{table.place}: is the analysis's posterior, and the file lacks the observatory's envelope "
                f"({_PRIOR}). Give the observatory's file, or set `convention: direct` to use the posterior"
            )
        remarks.append("That is the analysis's posterior, not the observatory's envelope.")
    unchanged = part == _RAW and not inverted and np.array_equal(values, parts.get(_PRIOR, {}).get(detector, ()))
    if unchanged and convention == "auto" and envelope_convention(detector) == "inverse":
        convention = "direct"
        remarks.append("PESummary was told that it is a correction to the template.")
    return _from_table(table, detector, convention, *remarks)


def _from_virgo_frame(path: Path, convention: Convention, analysis: str | None) -> EnvelopeFile:
    """Read six channels: the bias of magnitude and phase, and the bounds as offsets from it."""
    spectra = read_frame_spectra(path, _VIRGO_CHANNELS)
    sets: dict[str, dict[str, Array]] = {}
    for channel, spectrum in spectra.items():
        prefix = channel.rsplit("_", 2)[0]
        sets.setdefault(prefix, {})[channel.removeprefix(prefix)] = spectrum
    if not sets:
        raise InputError(f"{path}: the frame file holds no envelope: no channel ends in {', '.join(_VIRGO_CHANNELS)}")
    prefix = choose_analysis(path, sets, analysis, "an envelope")
    if missing := [prefix + ending for ending in _VIRGO_CHANNELS if ending not in sets[prefix]]:
        raise InputError(f"{path}: the envelope lacks the channel {', '.join(missing)}")
    channels = [sets[prefix][ending] for ending in _VIRGO_CHANNELS]
    frequencies = channels[0][0]
    if not all(np.array_equal(channel[0], frequencies) for channel in channels):
        raise InputError(f"{path}: the channels of {prefix} have different frequencies")
    calibrated = frequencies >= _VIRGO_LOWEST
    bias, below, above = np.reshape([channel[1] for channel in channels], (3, 2, -1))[..., calibrated]
    if np.all(np.abs(bias[0]) < 0.5):  # the magnitude's bias is an offset in some frames, and a factor in others
        bias[0] += 1
    rows = np.vstack([frequencies[calibrated], bias, bias - np.abs(below), bias + np.abs(above)]).T
    table = stored_table(path, prefix, rows, COLUMNS)
    return _from_table(table, "V1", convention, f"It is Virgo's, from the channels {prefix}_*.")


def _from_draws(path: Path, group: Any, convention: Convention) -> EnvelopeFile:
    """Read response draws: the true response over the modelled one, which is 1 / (1 + c).

    bilby writes them that way round for every detector, Virgo too, unless it is told otherwise.
    """
    if "draws" in group:
        layout, draws = "pyDARM", load_array(path, group["draws"]).astype(complex)
    elif "draws_amp_rel" in group and "draws_phase" in group:
        magnitudes, phases = (load_array(path, group[name]) for name in ("draws_amp_rel", "draws_phase"))
        if magnitudes.shape != phases.shape:
            raise InputError(f"{path}: `draws_amp_rel` and `draws_phase` differ in shape")
        layout, draws = "bilby", magnitudes * np.exp(1j * phases)
    else:
        raise InputError(f"{path}: `deltaR` needs `draws` (pyDARM), or `draws_amp_rel` and `draws_phase` (bilby)")
    frequencies = load_array(path, group["freq"]).astype(float)
    if frequencies.ndim != 1 or draws.shape[1:] != frequencies.shape or len(draws) < 2:
        raise InputError(
            f"{path}: the draws have the shape {draws.shape}; two or more rows are needed, each with a value at "
            f"the {frequencies.size} frequencies"
        )
    order = np.argsort(frequencies)
    order = order[frequencies[order] != 0]
    frequencies, draws = frequencies[order], draws[:, order]
    if len(order) < 2 or not (np.isfinite(frequencies).all() and (np.diff(frequencies, prepend=0) > 0).all()):
        raise InputError(f"{path}: `deltaR/freq` needs two or more frequencies, all positive and distinct")
    if (faulty := np.argwhere(~np.isfinite(draws) | (draws == 0))).size:
        raise InputError(f"{path}: draw {faulty[0, 0] + 1} is zero or not finite at {frequencies[faulty[0, 1]]:g} Hz")
    if not 0.5 < (typical := np.median(np.abs(draws))) < 2:
        raise InputError(f"{path}: the draws are about {typical:.3g} in size; they must be factors near 1, not offsets")
    held = "inverse" if convention == "auto" else convention
    remark = f"It holds {len(draws)} response draws in {layout}'s layout."
    return EnvelopeFile(str(path), frequencies, np.abs(draws), np.angle(draws), held, (remark,), are_draws=True)


def _in_radians(table: SpectrumTable) -> SpectrumTable:
    """Apply the units that a table declares: degrees to phases, percent to magnitudes."""
    if not any(table.units[1:]) or len(table.units) != len(COLUMNS):
        return table
    for index, unit in enumerate(table.units[1:], start=1):
        is_phase = index % 2 == 0
        if unit:
            if (factor := unit_factor(unit, "rad" if is_phase else "")) is None:
                expected = "an angle" if is_phase else "a pure number"
                raise InputError(f"{table.place}: column {index + 1} is in {unit}, but it must be {expected}")
            table.values[:, index] *= factor
    if all(table.units[2::2]):
        table.header[2] += " (rad)"
    return table


def _check_values(table: SpectrumTable) -> None:
    if (width := table.values.shape[1]) != len(COLUMNS):
        raise InputError(f"{table.place}: has {width} columns, but an envelope has 7: {', '.join(COLUMNS)}")
    table.refuse(~np.isfinite(table.values).all(axis=1), "a value is not finite")
    magnitudes, phases = table.values[:, 1::2], table.values[:, 2::2]
    if not 0.5 < (typical := np.median(magnitudes[:, 0])) < 2:
        raise InputError(
            f"{table.place}: the median magnitude (column 2) is about {typical:.3g}; it must be a factor "
            "near 1, not an offset or a percentage"
        )
    for name, columns in (("magnitude", magnitudes), ("phase", phases)):
        median, bounds = columns[:, 0], columns[:, 1:]
        table.refuse(
            (median < bounds.min(axis=1) - 1e-6) | (median > bounds.max(axis=1) + 1e-6),
            f"the median {name} lies outside its bounds. Bounds are absolute, not offsets, and the "
            f"columns are: {', '.join(COLUMNS)}",
        )
    table.refuse((magnitudes <= 0).any(axis=1), "a magnitude is zero or negative")


def _check_radians(table: SpectrumTable) -> None:
    header = " ".join(table.header or table.preamble[-1:]).lower()
    if re.search(r"(?<![a-z])rad(ians?)?\b", header):
        return
    if re.search(r"(?<![a-z])deg(rees?)?\b|\u00b0", header):
        raise InputError(f"{table.place}: the header gives phases in degrees; they must be in radians")
    if (typical := np.median(np.abs(table.values[:, 2::2]).max(axis=1))) > 0.5:
        raise InputError(
            f"{table.place}: phases of about {typical:.2g} look like degrees; convert them to radians, "
            "or write '(rad)' in the header if they are"
        )


def _distinct_rows(table: SpectrumTable) -> Array:
    """Return the rows without repeats, and without 0 Hz, which has no place in ln f."""
    steps = np.diff(table.values, axis=0, prepend=-1.0)
    repeated = steps[:, 0] == 0
    table.refuse(repeated & steps.any(axis=1), "repeats an earlier frequency with other values")
    rows = table.values[~repeated & (table.values[:, 0] > 0)]
    if len(rows) < 2:
        raise InputError(f"{table.place}: an envelope needs rows at two frequencies or more")
    return rows
