"""Noise curves from the user's files."""

from pathlib import Path
from typing import Literal

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.files.spectra import read_spectrum_table
from selfcal_sim.files.tables import NumberTable

# Strain ASDs in 1/sqrt(Hz). Real curves lie between 1e-25 and, on the seismic wall, 1e-11; a value
# outside this range is a filler. Near its best a PSD lies far below the range, which tells the two apart.
_SMALLEST_ASD, _LARGEST_ASD = 1e-30, 1e-10
_POOREST_DETECTOR_ASD = 1e-16
_REPEAT_TOLERANCE = 2.0  # the largest ratio of two PSD values at one frequency that is put down to rounding


def read_noise_file(path: Path, kind: Literal["asd", "psd"], column: int | str | None = None) -> NoiseCurve:
    """Read a strain ASD (1/sqrt(Hz)) or one-sided PSD (1/Hz) against frequency (Hz).

    `column` counts from 1, where the frequency is, or is a name in the header. Rows without
    sensitivity (fillers, 0, inf, NaN) are trimmed at the ends and become inf inside.
    """
    table = read_spectrum_table(path)
    frequencies, values = table.values[:, 0], table.values[:, _column_index(table, column)]
    table.refuse((values < 0) & (frequencies > 0), f"the {kind.upper()} is negative")
    _check_kind(path, values, kind)
    power = 1 if kind == "asd" else 2
    real = (values > _SMALLEST_ASD**power) & (values < _LARGEST_ASD**power) & (frequencies > 0)
    psd = np.where(real, values, np.inf) ** (2 / power)
    frequencies, psd = _merge_repeats(table, psd)
    usable = np.flatnonzero(np.isfinite(psd))
    if len(usable) < 2:
        raise InputError(f"{path}: a noise curve needs usable values at two frequencies or more")
    band = slice(usable[0], usable[-1] + 1)
    label = str(path) if column is None else f"{path} (column {column})"
    return NoiseCurve(label, frequencies[band], psd[band])


def _column_index(table: NumberTable, column: int | str | None) -> int:
    width = table.values.shape[1]
    names = table.header or [""] * width
    choices = ", ".join(f"{index + 1} {names[index]}".strip() for index in range(1, min(width, 20)))
    if column is None:
        if width == 2:
            return 1
        raise InputError(f"{table.path}: has {width - 1} curves; choose one with `column`, from: {choices}")
    wanted = str(column).strip().lower()
    matches = [
        index
        for index, name in enumerate(map(str.lower, names))
        if index and wanted and wanted in (str(index + 1), name, name.split("(")[0].split("[")[0].strip())
    ]
    if len(matches) != 1:
        raise InputError(
            f"{table.path}: column {column!r} does not name one noise curve. Columns count from 1, "
            f"the frequency; the choices are: {choices}"
        )
    return matches[0]


def _check_kind(path: Path, values: Array, kind: str) -> None:
    plausible = values[(values > _SMALLEST_ASD**2) & (values < _POOREST_DETECTOR_ASD)]
    if not plausible.size:
        raise InputError(
            f"{path}: no value is the size of strain noise (an ASD is near 1e-23, a PSD near 1e-46); "
            "is it scaled, a logarithm, or rounded to zero?"
        )
    level = np.quantile(plausible, 0.1)
    found = "asd" if level > _SMALLEST_ASD else "psd"
    if found != kind:
        article = {"asd": "an ASD", "psd": "a PSD"}
        raise InputError(
            f"{path}: is given as {article[kind]}, but values near {level:.1e} are those of "
            f"{article[found]}; give it as `{found}`"
        )


def _merge_repeats(table: NumberTable, psd: Array) -> tuple[Array, Array]:
    """Return the distinct frequencies and the mean PSD at each."""
    frequencies, first, group = np.unique(table.values[:, 0], return_index=True, return_inverse=True)
    earlier = psd[first][group]
    conflicts = np.flatnonzero(np.maximum(psd, earlier) > _REPEAT_TOLERANCE * np.minimum(psd, earlier))
    if conflicts.size:
        row = conflicts[0]
        raise InputError(
            f"{table.path}, lines {table.lines[first[group[row]]]} and {table.lines[row]}: give different "
            f"values at {table.values[row, 0]:g} Hz; a column must hold a single curve"
        )
    return frequencies, np.bincount(group, psd) / np.bincount(group)
