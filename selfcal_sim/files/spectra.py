"""Tables against frequency: text, ECSV with its units, and the series that LAL, PyCBC and gwpy store."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.containers import as_text, datasets, load_array, open_hdf5, open_ligolw, read_ecsv
from selfcal_sim.files.tables import NumberTable, read_number_table
from selfcal_sim.files.text import file_format

_FREQUENCY_NAME = re.compile(r"(f|freq\w*) ?([(\[/].*)?", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(?<![a-z])([kmg]hz|rad/s)", re.IGNORECASE)
_DYN_RANGE_FAC = 2.0**69  # PyCBC multiplies strain by this, so that its square fits single precision
_PYCBC_SEGMENT = re.compile(r"(.+)/psds/\d+")


@dataclass(frozen=True, eq=False)
class SpectrumTable(NumberTable):
    """A table whose first column is the frequency in Hz, in ascending order. Repeated rows stay."""

    units: Sequence[str] = ()  # of each column, if the format declares units; "" where a column has none
    part: str = ""  # its name within a file of several; `lines` then count its rows

    @property
    def place(self) -> str:
        """The table's name in messages."""
        return f"{self.path} ({self.part})" if self.part else str(self.path)

    @property
    def line_word(self) -> str:
        """What `lines` count."""
        return "row" if self.part else "line"

    def refuse(self, faulty: Array | np.bool, cause: str) -> None:
        """Raise an InputError at the first row where `faulty` (rows,) is true, if there is one."""
        if faulty.any():
            raise InputError(f"{self.place}, {self.line_word} {self.lines[faulty.argmax()]}: {cause}")


def read_spectrum_table(path: Path) -> SpectrumTable:
    """Read a text or ECSV table against frequency."""
    if file_format(path, limits.TABLE_BYTES) == "ECSV":
        return _sorted(_ecsv_table(path))
    table = read_number_table(path)
    _check_header(table)
    return _sorted(SpectrumTable(path, table.preamble, table.header, table.values, table.lines))


def stored_table(
    path: Path, part: str, values: Array, header: Sequence[str] = (), units: Sequence[str] = ()
) -> SpectrumTable:
    """Return an array (rows, columns) that is stored in a file under the name `part`. Column 1 is in Hz."""
    return _sorted(SpectrumTable(path, [], list(header), values, np.arange(1, len(values) + 1), units, part))


def unit_factor(unit: str, wanted: str) -> float | None:
    """Return what turns values in `unit` into the `wanted` unit, or None if it is of another kind or unknown."""
    from astropy import units  # slow to import

    # Strain is a pure number, and gwpy calls the unit of a channel that has none "undef" or "NONE".
    pure_numbers = [units.def_unit(name, units.dimensionless_unscaled) for name in ("strain", "undef", "NONE")]
    try:
        # Setting them hides any that another library has defined under the same names.
        with (
            units.set_enabled_units([units.si, units.percent, units.cycle, *pure_numbers]),
            warnings.catch_warnings(action="ignore"),
        ):
            return float(units.Unit(unit).to(wanted))
    except (ValueError, TypeError):
        return None


def in_hertz(place: str, frequencies: Array, unit: str) -> Array:
    """Return frequencies that are declared to be in `unit`, in Hz."""
    if unit in ("", "Hz"):
        return frequencies
    if (factor := unit_factor(unit, "Hz") or unit_factor(unit, "cycle / s")) is None:
        raise InputError(f"{place}: the frequency is declared to be in {unit}, which is no unit of frequency")
    return frequencies * factor


def _sorted(table: SpectrumTable) -> SpectrumTable:
    if not len(table.values) or table.values.shape[1] < 2:
        raise InputError(f"{table.place}: needs rows with a frequency and at least one value")
    frequencies = table.values[:, 0]
    table.refuse(~np.isfinite(frequencies) | (frequencies < 0), "the frequency is negative or not finite")
    if frequencies.max() < 1e-6:
        raise InputError(f"{table.place}: column 1 must be the frequency in Hz, but it is all below 1e-6")
    order = np.argsort(frequencies, kind="stable")
    return replace(table, values=table.values[order], lines=table.lines[order])


def _ecsv_table(path: Path) -> SpectrumTable:
    """Return the numeric columns. The frequency goes by its name or its unit, and is moved to the front."""
    table = read_ecsv(path)
    names = [name for name, values in table.columns.items() if values.dtype.kind in "fiu" and values.ndim == 1]
    if len(names) < 2:
        raise InputError(f"{path}: needs two or more columns of numbers; its columns are {', '.join(table.columns)}")
    named = [name for name in names if _FREQUENCY_NAME.fullmatch(name)]
    named += [name for name in names if re.fullmatch(r"\w?Hz", table.units.get(name, ""))]
    frequency = [*named, *names][0]
    names.sort(key=lambda name: name != frequency)
    values = np.column_stack([table.columns[name].astype(float) for name in names])
    units = [table.units.get(name, "") for name in names]
    lines = np.array(table.lines or range(1, len(values) + 1))
    found = SpectrumTable(path, [], names, values, lines, units, "" if table.lines else "table")
    if not units[0]:
        _check_header(found)
    values[:, 0] = in_hertz(str(path), values[:, 0], units[0])
    return found


def _check_header(table: NumberTable) -> None:
    named = [index for index, name in enumerate(table.header) if _FREQUENCY_NAME.fullmatch(name)]
    first = table.values[:, 0]
    if named and named[0] > 0 and (first.min() < 0 or first.max() < 1e-6):
        raise InputError(
            f"{table.path}: column 1 must be the frequency, but the header puts it in column {named[0] + 1}"
        )
    if named and named[0] > 0 and _counts_rows(table):
        raise InputError(
            f"{table.path}: column 1 must be the frequency, but it counts the rows and the header puts "
            f"the frequency in column {named[0] + 1}; remove the columns before it"
        )
    if table.header and (unit := _OTHER_UNIT.search(table.header[0])):
        raise InputError(f"{table.path}: the header gives the frequency in {unit[0]}; it must be in Hz")


def _counts_rows(table: NumberTable) -> bool:
    """Tell whether column 1 is an index, as pandas and R write one."""
    first = table.values[:, 0]
    return bool(np.all(first == np.round(first)))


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
