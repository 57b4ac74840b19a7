"""Posterior samples of one event, from PyCBC, bilby, PESummary or a plain table."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError, choose
from selfcal_sim.files.hdf5 import as_text, datasets, open_hdf5
from selfcal_sim.files.text import file_format, read_text
from selfcal_sim.sources.column_names import meaning
from selfcal_sim.sources.columns import Columns, columns_from_arrays, read_columns
from selfcal_sim.sources.conversion import FIELDS, given_sources, heavier_first, spread_effective_spin
from selfcal_sim.sources.cosmology import Cosmology

_COMBINED_ANALYSIS = re.compile("mixed|overall|combined|publication", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally weighted samples. A field that is not in `present` is zero."""

    sources: Array  # SOURCE records (samples,), detector frame
    present: set[str]  # the fields that the file gives, under any name, or that follow from those


def read_posterior(path: Path, cosmology: Callable[[], Cosmology], analysis: str | None = None) -> Posterior:
    """Read posterior samples. `analysis` chooses among those of a PESummary file, by its label."""
    columns = _read_columns(path, analysis)
    for quantity, values in columns.numbers.items():
        if not np.isnan(values).all():
            columns.refuse(np.isnan(values), "the sample has no value", quantity)
    sources = given_sources(columns, cosmology)
    if np.isnan(sources["mass_1"]).any():
        raise InputError(
            f"{path}: the samples need two detector-frame masses, or two source-frame masses with a distance "
            f"or redshift; the file gives: {', '.join(sorted(columns.headers.values()))}"
        )
    spread_effective_spin(sources, columns)
    sources = heavier_first(sources)
    present = {name for name in FIELDS if not np.isnan(sources[name]).any()}
    for name in set(FIELDS) - present:
        sources[name] = 0.0
    return Posterior(sources, present)


def _read_columns(path: Path, analysis: str | None) -> Columns:
    if file_format(path, limits.STRAIN_BYTES) == "HDF5":
        with open_hdf5(path) as file:
            return columns_from_arrays(path, _hdf5_arrays(path, file, analysis))
    if path.name.lower().endswith((".json", ".json.gz")):
        return columns_from_arrays(path, _json_arrays(path))
    return read_columns(path)


def _json_arrays(path: Path) -> dict[str, Array]:
    text = read_text(path)
    try:
        content = json.loads(text)["posterior"]["content"]
        return {name: np.array(values if meaning(name) else []) for name, values in content.items()}
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON ({error.msg})") from None
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        raise InputError(f"{path}: is not a bilby result with a 'posterior' table") from None


def _hdf5_arrays(path: Path, file: Any, analysis: str | None) -> dict[str, Array]:
    if hasattr(file.get("posterior"), "keys"):
        return _group_arrays(path, file["posterior"])
    if hasattr(file.get("samples"), "keys"):
        return _pycbc_arrays(path, file)
    table = _choose_analysis(path, file, analysis)
    if hasattr(table, "keys"):  # PESummary's older layout
        names = [as_text(name) for name in table["parameter_names"]]
        return dict(zip(names, _load(path, table["samples"]).T, strict=True))
    rows = _load(path, table)
    return {name: rows[name] for name in rows.dtype.names or ()}


def _load(path: Path, dataset: Any) -> Array:
    if dataset.nbytes > limits.TABLE_BYTES:
        raise InputError(f"{path}: {dataset.name} is larger than the limit of {limits.TABLE_BYTES >> 20} MiB")
    return np.asarray(dataset[()])


def _group_arrays(path: Path, group: Any) -> dict[str, Array]:
    return {name: _load(path, data) if meaning(name) else np.empty(0) for name, data in datasets(group).items()}


def _pycbc_arrays(path: Path, file: Any) -> dict[str, Array]:
    samples = file["samples"]
    arrays = _group_arrays(path, samples)
    if any(values.ndim > 1 for values in arrays.values()):
        raise InputError(f"{path}: holds a sampler's raw chains; run pycbc_inference_extract_samples on it")
    # 2-OGC stores source-frame masses as mass1 and mass2. Only this record of the renaming says so.
    for original, stored in file.attrs.get("remapped_params", ()):
        original, stored = as_text(original), as_text(stored)
        if original.startswith("src") and meaning(original) and stored in arrays:
            arrays[original] = arrays.pop(stored)
    count = max(map(len, arrays.values()), default=0)
    for name in map(as_text, file.attrs.get("static_params", ())):
        if meaning(name) and name in file.attrs:
            arrays.setdefault(name, np.full(count, float(file.attrs[name])))
    if "delta_tc" in samples and "trigger_time" in file.attrs:
        arrays.setdefault("tc", _load(path, samples["delta_tc"]) + float(file.attrs["trigger_time"]))
    return arrays


def _choose_analysis(path: Path, file: Any, analysis: str | None) -> Any:
    """Return the table of the named analysis, or of the only one, or of the one that combines the others."""
    tables = {}
    for label, item in file.items():
        if label.endswith("_posterior") or (label == "posterior_samples" and hasattr(item, "dtype")):
            tables[label] = item
        elif label == "posterior_samples":
            tables.update(item)
        elif hasattr(item, "keys") and "posterior_samples" in item:
            tables[label] = item["posterior_samples"]
    if not tables:
        raise InputError(f"{path}: holds no posterior samples in the layout of PyCBC, bilby or PESummary")
    if analysis is not None:
        try:
            return tables[choose(analysis, tables, "analysis")]
        except InputError as fault:
            raise InputError(f"{path}: {fault}") from None
    labels = [label for label in tables if len(tables) == 1 or _COMBINED_ANALYSIS.search(label)]
    if not labels:
        raise InputError(f"{path}: holds several analyses; set `analysis` to one of: {', '.join(tables)}")
    return tables[min(labels, key=len)]  # "C01:Mixed" before its variants, such as "C01:Mixed:NSBH"
