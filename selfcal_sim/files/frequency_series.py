"""Noise spectra as the field's libraries store them: LIGO_LW XML, and the HDF5 layouts of PyCBC and gwpy."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.hdf5 import as_text, datasets, open_hdf5
from selfcal_sim.files.ligolw import open_ligolw
from selfcal_sim.files.spectra import in_hertz, load_array, unit_factor

_DYN_RANGE_FAC = 2.0**69  # PyCBC multiplies strain by this, so that its square fits single precision
_PYCBC_SEGMENT = re.compile(r"(.+)/psds/\d+")


@dataclass(frozen=True, eq=False)
class FrequencySeries:
    """Values (K,) at frequencies (K,) in Hz, under the `name` that they have in their file."""

    name: str
    frequencies: Array
    values: Array
    unit: str = ""
    channel: str = ""  # what else the file says of the detector
    dynamic_range: float | None = None  # the factor on the strain, where the writer may have applied one
    segments: int = 1  # how many stretches of time were averaged


def read_xml_series(path: Path) -> list[FrequencySeries]:
    """Return the real frequency series of a LIGO_LW document, named by their instruments."""
    try:
        import lalmetaio.series as lal_series  # slow to import
    except ImportError:  # older LALSuites have it here
        import lal.series as lal_series

    found = []
    with open_ligolw(path, lal_series.PSDContentHandler) as document:
        for element in document.getElementsByTagName("LIGO_LW"):
            kind = element.getAttribute("Name") if element.hasAttribute("Name") else ""
            if kind not in ("REAL4FrequencySeries", "REAL8FrequencySeries"):
                continue
            series = getattr(lal_series, f"parse_{kind}")(element)
            parameters = {parameter.Name: parameter.pcdata for parameter in element.getElementsByTagName("Param")}
            frequencies = series.f0 + series.deltaF * np.arange(series.data.length)
            name = str(parameters.get("instrument") or series.name).strip()
            found.append(FrequencySeries(name, frequencies, series.data.data.astype(float)))
    return found


def read_hdf5_series(path: Path) -> list[FrequencySeries]:
    """Return the real frequency series of an HDF5 file, named by their paths in it."""
    found: list[FrequencySeries] = []
    segments: dict[str, list[FrequencySeries]] = {}
    with open_hdf5(path) as file:
        for name, dataset in datasets(file).items():
            if dataset.ndim != 1 or dataset.dtype.kind != "f":
                continue
            if "delta_f" not in dataset.attrs:
                found += _gwpy_series(path, name, dataset)
            elif match := _PYCBC_SEGMENT.fullmatch(name):
                segments.setdefault(match[1], []).append(_pycbc_series(path, match[1], dataset))
            else:
                found.append(_pycbc_series(path, name, dataset))
    return found + [_averaged(path, pieces) for pieces in segments.values()]


def _pycbc_series(path: Path, name: str, dataset: Any) -> FrequencySeries:
    """Read a series from the file's low-frequency cutoff on: below it, PyCBC has filtered the noise away."""
    values, attributes = load_array(path, dataset).astype(float), dataset.file.attrs
    frequencies = float(dataset.attrs["delta_f"]) * np.arange(len(values))
    cutoff = attributes.get(f"{name.rpartition('/')[2]}_likelihood_low_freq", attributes.get("low_frequency_cutoff"))
    kept = frequencies >= (cutoff if isinstance(cutoff, float | int | np.number) else 0)
    factor = float(attributes.get("dynamic_range_factor", _DYN_RANGE_FAC))
    return FrequencySeries(name, frequencies[kept], values[kept], dynamic_range=factor)


def _averaged(path: Path, pieces: list[FrequencySeries]) -> FrequencySeries:
    """Return the harmonic mean over time, as pycbc_average_psd does. It keeps the mean SNR^2 of a signal."""
    first = pieces[0]
    if not all(np.array_equal(piece.frequencies, first.frequencies) for piece in pieces):
        raise InputError(f"{path}: the PSDs of {first.name} have different frequencies, so they cannot be averaged")
    if len(pieces) == 1:
        return first
    values = np.array([piece.values for piece in pieces])
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = 1 / np.mean(1 / values, axis=0)
    return replace(first, values=np.where((values < 0).any(axis=0), values.min(axis=0), mean), segments=len(pieces))


def _gwpy_series(path: Path, name: str, dataset: Any) -> list[FrequencySeries]:
    """Return the dataset as a series, or nothing if its axis is not a frequency."""
    attributes = dataset.attrs
    axis_unit = as_text(attributes.get("xunit", "Hz" if "df" in attributes else ""))
    if axis_unit != "Hz" and not (axis_unit and unit_factor(axis_unit, "Hz")):
        return []
    if "xindex" in attributes:
        axis = np.asarray(attributes["xindex"], dtype=float).reshape(dataset.shape)
    else:
        start, step = ("f0", "df") if "df" in attributes else ("x0", "dx")
        axis = float(attributes.get(start, 0.0)) + float(attributes[step]) * np.arange(len(dataset))
    unit, *labels = (as_text(attributes.get(key, "")) for key in ("unit", "channel", "name"))
    values = load_array(path, dataset).astype(float)
    return [FrequencySeries(name, in_hertz(str(path), axis, axis_unit), values, unit, " ".join(labels))]
