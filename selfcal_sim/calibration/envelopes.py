"""Calibration envelopes, and their seven-column files.

An Envelope always describes 1 + c, where data = (1 + c) x signal. A file holds either that ("direct";
bilby's correction type "template") or 1 / (1 + c) ("inverse"; bilby's "data"). Its columns are frequency,
median magnitude and phase, the -1 sigma magnitude and phase, and the +1 sigma magnitude and phase.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.spectra import read_spectrum_table
from selfcal_sim.files.tables import NumberTable

Convention = Literal["auto", "inverse", "direct"]

_HEADER = (
    "Frequency (Hz)",
    "Median Mag",
    "Phase (Rad)",
    "-1 Sigma Mag",
    "-1 Sigma Phase",
    "+1 Sigma Mag",
    "+1 Sigma Phase",
)
_MEANINGS = {"direct": "1 + c", "inverse": "1 / (1 + c)"}
_FEWEST_BILBY_POINTS = 4  # bilby's splines are cubic


@dataclass(frozen=True, eq=False)
class Envelope:
    """The median of 1 + c and its standard deviations, interpolated by cubic splines in ln f.

    The arrays have one entry per frequency (Hz, positive and strictly increasing). `magnitude` is near 1,
    phases are in rad, and `label` names the envelope in messages.
    """

    frequencies: Array
    magnitude: Array
    phase: Array
    magnitude_sigma: Array
    phase_sigma: Array
    label: str = "(no file)"

    @property
    def band(self) -> tuple[float, float]:
        """The range of the table, Hz."""
        return float(self.frequencies[0]), float(self.frequencies[-1])

    def median(self, frequencies: Array) -> Array:
        """Return the median 1 + c, complex, in the shape of `frequencies` (Hz)."""
        at = self.resampled(frequencies)
        return at.magnitude * np.exp(1j * at.phase)

    def sigmas(self, frequencies: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the magnitude and of the phase (rad)."""
        at = self.resampled(frequencies)
        return at.magnitude_sigma, at.phase_sigma

    def draw(self, frequencies: Array, rng: np.random.Generator, nodes: int = 10) -> Array:
        """Return a smooth random 1 + c with the envelope's median and sigma at every frequency.

        The nodes are independent, and even in ln f over the envelope's own range, so the curve does not
        depend on `frequencies`. The spline runs through deviations in units of sigma: the wide ends of
        an envelope then do not ring into the band.
        """
        if nodes < 2:
            raise InputError(f"a draw from the envelope {self.label} needs 2 nodes or more, not {nodes}")
        at = self.resampled(frequencies)
        weights = _spline(np.geomspace(*self.band, nodes), np.eye(nodes), at.frequencies)
        weights /= np.linalg.norm(weights, axis=-1, keepdims=True)
        magnitude = at.magnitude + at.magnitude_sigma * (weights @ rng.standard_normal(nodes))
        phase = at.phase + at.phase_sigma * (weights @ rng.standard_normal(nodes))
        return magnitude * np.exp(1j * phase)

    def resampled(self, frequencies: Array) -> "Envelope":
        """Return the envelope at other frequencies (Hz). It is never extrapolated."""
        frequencies = np.asarray(frequencies, dtype=float)
        low, high = self.band
        if np.any((frequencies < low * (1 - 1e-7)) | (frequencies > high * (1 + 1e-7))):
            raise InputError(
                f"the band {frequencies.min():g} to {frequencies.max():g} Hz reaches outside the "
                f"calibration envelope {self.label}, which covers {low:g} to {high:g} Hz"
            )
        columns = np.column_stack([self.magnitude, self.phase, self.magnitude_sigma, self.phase_sigma])
        magnitude, phase, *sigmas = np.moveaxis(_spline(self.frequencies, columns, frequencies), -1, 0)
        magnitude_sigma, phase_sigma = np.maximum(sigmas, 0.0)
        return Envelope(frequencies, magnitude, phase, magnitude_sigma, phase_sigma, self.label)


def envelope_convention(detector: str, convention: Convention = "auto") -> Literal["inverse", "direct"]:
    """Return what a detector's file holds. "auto" follows bilby_pipe: Virgo direct, the others inverse."""
    if convention != "auto":
        return convention
    return "direct" if detector.strip().upper() == "V1" else "inverse"


def read_envelope(path: Path, detector: str, convention: Convention = "auto") -> Envelope:
    """Read a seven-column envelope file. Each sigma is half the distance between its bounds."""
    table = read_spectrum_table(path)
    held = envelope_convention(detector, convention)
    _check_values(table)
    _check_radians(table)
    if convention == "auto":
        _check_declared_convention(table, detector, held)
    rows = _distinct_rows(table)
    magnitudes, phases = rows[:, 1::2].T, rows[:, 2::2].T  # each: median, bound, bound
    if held == "inverse":
        magnitudes, phases = 1 / magnitudes, -phases
    magnitude_sigma, phase_sigma = (np.abs(part[2] - part[1]) / 2 for part in (magnitudes, phases))
    return Envelope(rows[:, 0], magnitudes[0], phases[0], magnitude_sigma, phase_sigma, str(path))


def format_envelope(envelope: Envelope, detector: str, convention: Convention = "auto") -> str:
    """Return the text of a seven-column file, from which bilby gets this envelope's median and sigmas."""
    if len(envelope.frequencies) < _FEWEST_BILBY_POINTS:
        envelope = envelope.resampled(np.geomspace(*envelope.band, _FEWEST_BILBY_POINTS))
    held = envelope_convention(detector, convention)
    # A magnitude must stay positive. Readers use only the distance between the bounds, so both may move up.
    lowest = np.maximum(envelope.magnitude - envelope.magnitude_sigma, envelope.magnitude / 100)
    magnitudes = np.array([envelope.magnitude, lowest, lowest + 2 * envelope.magnitude_sigma])
    phases = envelope.phase + np.outer([0, -1, 1], envelope.phase_sigma)
    if held == "inverse":
        magnitudes, phases = 1 / magnitudes[[0, 2, 1]], -phases[[0, 2, 1]]
    rows = np.empty((len(envelope.frequencies), 7))
    rows[:, 0], rows[:, 1::2], rows[:, 2::2] = envelope.frequencies, magnitudes.T, phases.T
    lines = [
        f"# convention: {held}. The factor is {_MEANINGS[held]}, where data = (1 + c) x signal.",
        "# " + "\t".join(_HEADER),
        *("\t".join(f"{value:.12e}" for value in row) for row in rows),
    ]
    return "\n".join(lines) + "\n"


def bilby_spline_parameters(
    envelope: Envelope, detector: str, band: tuple[float, float], nodes: int
) -> dict[str, float]:
    """Return the parameters of bilby's CubicSpline model with `nodes` nodes over `band` (Hz).

    The keys are recalib_H1_frequency_0, recalib_H1_amplitude_0, recalib_H1_phase_0 and so on. Those of
    amplitude and phase hold the mean; with "_sigma" appended they hold the standard deviation.
    """
    if nodes < _FEWEST_BILBY_POINTS:
        raise InputError(f"bilby's spline needs {_FEWEST_BILBY_POINTS} nodes or more, not {nodes}")
    at = envelope.resampled(np.geomspace(*band, nodes))
    # bilby turns its phase p into the factor (2 + ip) / (2 - ip), whose angle is 2 arctan(p / 2).
    tangent = np.tan(at.phase / 2)
    columns = {
        "frequency_{}": at.frequencies,
        "amplitude_{}": at.magnitude - 1,
        "amplitude_{}_sigma": at.magnitude_sigma,
        "phase_{}": 2 * tangent,
        "phase_{}_sigma": at.phase_sigma * (1 + tangent**2),
    }
    return {
        f"recalib_{detector}_{name.format(node)}": float(value)
        for name, values in columns.items()
        for node, value in enumerate(values)
    }


def _spline(nodes: Array, values: Array, frequencies: Array) -> Array:
    """Interpolate the columns of `values` (nodes, columns) in ln f; the columns are the last axis."""
    from scipy.interpolate import CubicSpline  # slow to import

    return CubicSpline(np.log(nodes), values)(np.log(frequencies))


def _check_values(table: NumberTable) -> None:
    if (width := table.values.shape[1]) != len(_HEADER):
        raise InputError(f"{table.path}: has {width} columns, but an envelope has 7: {', '.join(_HEADER)}")
    table.refuse(~np.isfinite(table.values).all(axis=1), "a value is not finite")
    magnitudes, phases = table.values[:, 1::2], table.values[:, 2::2]
    if not 0.5 < (typical := np.median(magnitudes[:, 0])) < 2:
        raise InputError(
            f"{table.path}: the median magnitude (column 2) is about {typical:.3g}; it must be a factor "
            "near 1, not an offset or a percentage"
        )
    for name, columns in (("magnitude", magnitudes), ("phase", phases)):
        median, bounds = columns[:, 0], columns[:, 1:]
        table.refuse(
            (median < bounds.min(axis=1) - 1e-6) | (median > bounds.max(axis=1) + 1e-6),
            f"the median {name} lies outside its bounds. Bounds are absolute, not offsets, and the "
            f"columns are: {', '.join(_HEADER)}",
        )
    table.refuse((magnitudes <= 0).any(axis=1), "a magnitude is zero or negative")


def _check_radians(table: NumberTable) -> None:
    header = " ".join(table.header or table.preamble[-1:]).lower()
    if re.search(r"(?<![a-z])rad(ians?)?\b", header):
        return
    if re.search(r"(?<![a-z])deg(rees?)?\b|\u00b0", header):
        raise InputError(f"{table.path}: the header gives phases in degrees; they must be in radians")
    if (typical := np.median(np.abs(table.values[:, 2::2]).max(axis=1))) > 0.5:
        raise InputError(
            f"{table.path}: phases of about {typical:.2g} look like degrees; convert them to radians, "
            "or write '(rad)' in the header if they are"
        )


def _check_declared_convention(table: NumberTable, detector: str, assumed: str) -> None:
    declared = re.search(r"convention: (direct|inverse)", "\n".join(table.preamble).lower())
    if declared and declared[1] != assumed:
        raise InputError(
            f"{table.path}: its header declares the {declared[1]} convention, but files for {detector} "
            f"are {assumed} by default; set `convention`"
        )


def _distinct_rows(table: NumberTable) -> Array:
    """Return the rows without repeats, and without 0 Hz, which has no place in ln f."""
    steps = np.diff(table.values, axis=0, prepend=-1.0)
    repeated = steps[:, 0] == 0
    table.refuse(repeated & steps.any(axis=1), "repeats an earlier frequency with other values")
    rows = table.values[~repeated & (table.values[:, 0] > 0)]
    if len(rows) < 2:
        raise InputError(f"{table.path}: an envelope needs rows at two frequencies or more")
    return rows
