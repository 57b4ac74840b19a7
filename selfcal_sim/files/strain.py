"""Strain files: HDF5 from GWOSC, gwpy or PyCBC, text, and frames."""

from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.frames import read_frames
from selfcal_sim.files.hdf5 import as_text, datasets, open_hdf5
from selfcal_sim.files.series import Span, Strain, detector_in, samples_within
from selfcal_sim.files.strain_text import read_strain_text
from selfcal_sim.files.text import file_format

__all__ = ["Strain", "read_strain"]

# The attributes that hold a dataset's start and spacing, as GWOSC, gwpy and PyCBC write them.
_TIME_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("start_time", "delta_t"))
_GWOSC_STRAIN, _GWOSC_QUALITY = "strain/Strain", "quality/simple"


def read_strain(path: Path, channel: str | None = None, span: Span | None = None) -> Strain:
    """Read strain in any of the known formats, which is told from the file's content.

    `channel` is needed for frames, and for HDF5 with several series. With `span` (GPS start and end),
    only the samples that overlap it are returned; they may not cover all of it.
    """
    form = file_format(path, limits.STRAIN_BYTES)
    if form == "frame":
        strain = read_frames(path, channel, span)
    elif form == "HDF5":
        strain = _read_hdf5(path, channel, span)
    else:
        strain = read_strain_text(path, span)
    strain.values[np.isinf(strain.values)] = np.nan
    return strain


def _read_hdf5(path: Path, channel: str | None, span: Span | None) -> Strain:
    with open_hdf5(path) as file:
        name, dataset = _choose_series(path, file, channel)
        start, spacing = _time_axis(dataset)
        sample_rate = 1 / spacing if spacing else np.inf
        part = samples_within(path, start, sample_rate, len(dataset), span)
        values = dataset[part].astype(float)
        if f"{_GWOSC_QUALITY}/DQmask" in file:
            _blank_missing_data(values, start + part.start * spacing, sample_rate, file[_GWOSC_QUALITY])
        names = [as_text(file["meta/Detector"][()])] if "meta/Detector" in file else []
        names += [as_text(dataset.attrs.get("channel", "")), name, path.name]
    return Strain(values, start + part.start * spacing, sample_rate, detector_in(*names), str(path))


def _choose_series(path: Path, file: Any, channel: str | None) -> tuple[str, Any]:
    found = {_GWOSC_STRAIN: file[_GWOSC_STRAIN]} if _GWOSC_STRAIN in file else datasets(file)
    series = {name: dataset for name, dataset in found.items() if _is_time_series(dataset)}
    if not series:
        raise InputError(
            f"{path}: holds no time series in the layout of GWOSC, gwpy or PyCBC; "
            f"its datasets are: {', '.join(list(found)[:12]) or 'none'}"
        )
    if channel in series:
        return channel, series[channel]
    # A lone series that is not named after a channel leaves nothing for `channel` to contradict.
    if len(series) == 1 and (channel is None or ":" not in next(iter(series))):
        return series.popitem()
    problem = "holds several series" if channel is None else f"has no series '{channel}'"
    raise InputError(f"{path}: {problem}; set `channel` to one of: {', '.join(list(series)[:30])}")


def _is_time_series(dataset: Any) -> bool:
    return (
        len(getattr(dataset, "shape", None) or ()) == 1
        and dataset.dtype.kind == "f"
        and as_text(dataset.attrs.get("xunit", "s")) == "s"
        and any(start in dataset.attrs and spacing in dataset.attrs for start, spacing in _TIME_AXES)
    )


def _time_axis(dataset: Any) -> tuple[float, float]:
    """Return the GPS start and the spacing of the samples, s."""
    for start, spacing in _TIME_AXES:
        if start in dataset.attrs:
            return float(dataset.attrs[start]), float(dataset.attrs[spacing])
    raise KeyError(f"{dataset.name} has no start time")


def _blank_missing_data(values: Array, start: float, sample_rate: float, quality: Any) -> None:
    """Set to NaN the stretches in which GWOSC's DATA bit is off."""
    mask = quality["DQmask"]
    bits = [as_text(name) for name in quality["DQShortnames"]] if "DQShortnames" in quality else ["DATA"]
    mask_start, step = _time_axis(mask)
    for index in np.flatnonzero(mask[()].astype(int) >> bits.index("DATA") & 1 == 0):
        edges = (mask_start - start + step * np.array([index, index + 1])) * sample_rate
        first, stop = np.maximum(np.round(edges), 0).astype(int)
        values[first:stop] = np.nan
