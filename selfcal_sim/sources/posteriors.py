"""Posterior samples of one event, from PyCBC, bilby, PESummary or a plain table."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.containers import as_text, open_hdf5, read_json
from selfcal_sim.files.pesummary import choose_analysis
from selfcal_sim.files.text import file_format
from selfcal_sim.sources.column_names import meaning
from selfcal_sim.sources.consistency import check_consistency, settle_mass_frame
from selfcal_sim.sources.conversion import FIELDS, columns_of, given_sources, heavier_first, spread_effective_spin
from selfcal_sim.sources.cosmology import Cosmology
from selfcal_sim.sources.formats import (
    SourceTable,
    hdf5_columns,
    hdf5_units,
    json_columns,
    load_dataset,
    read_source_table,
    table_of_arrays,
)

_OF_SOURCE_MASSES = re.compile(r"(mchirp|mtotal)_from_mass1_mass2\(srcmass1, ?srcmass2\)|srcmass1 ?\+ ?srcmass2")


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally weighted samples. A field that is not in `present` is zero."""

    sources: Array  # SOURCE records (samples,), detector frame
    present: set[str]  # the fields that the file gives, under any name, or that follow from those
    notes: list[str]  # sentences on the frames and units that were assumed, and on columns that disagree a little


def read_posterior(path: Path, cosmology: Callable[[], Cosmology], analysis: str | None = None) -> Posterior:
    """Read posterior samples. `analysis` chooses among those of a PESummary file, by its label."""
    columns = columns_of(_read_table(path, analysis))
    for quantity, values in columns.numbers.items():
        if not np.isnan(values).all():
            columns.refuse(np.isnan(values), "the sample has no value", quantity)
    settle_mass_frame(columns)
    sources = given_sources(columns, cosmology)
    if np.isnan(sources["mass_1"]).any():
        raise InputError(
            f"{path}: the samples need two detector-frame masses, or two source-frame masses with a distance "
            f"or redshift; the file gives: {', '.join(sorted(columns.headers.values()))}"
        )
    notes = columns.notes + check_consistency(columns, np.arange(columns.count), cosmology)
    spread_effective_spin(sources, columns)
    sources = heavier_first(sources)
    present = {name for name in FIELDS if not np.isnan(sources[name]).any()}
    for name in set(FIELDS) - present:
        sources[name] = 0.0
    return Posterior(sources, present, notes)


def _read_table(path: Path, analysis: str | None) -> SourceTable:
    form = file_format(path, limits.STRAIN_BYTES)
    if form == "HDF5":
        with open_hdf5(path) as file:
            return _hdf5_table(path, file, analysis)
    if form != "JSON" and not (form == "text" and path.name.lower().endswith((".json", ".json.gz"))):
        return read_source_table(path)
    document = read_json(path)
    if not isinstance(document, dict) or "posterior" not in document:
        raise InputError(f"{path}: is not a bilby result with a 'posterior' table")
    return table_of_arrays(path, json_columns(path, document["posterior"]))


def _hdf5_table(path: Path, file: Any, analysis: str | None) -> SourceTable:
    if hasattr(group := file.get("posterior"), "keys"):
        return table_of_arrays(path, hdf5_columns(path, group), hdf5_units(path, group))
    if hasattr(file.get("samples"), "keys"):
        return _pycbc_table(path, file)
    table = _pesummary_samples(path, file, analysis)
    if hasattr(table, "keys"):  # PESummary's older layout
        names = [as_text(name) for name in table["parameter_names"]]
        return table_of_arrays(path, dict(zip(names, load_dataset(path, table["samples"]).T, strict=True)))
    return table_of_arrays(path, hdf5_columns(path, table), hdf5_units(path, table))


def _pycbc_table(path: Path, file: Any) -> SourceTable:
    samples = file["samples"]
    arrays, units = hdf5_columns(path, samples), hdf5_units(path, samples)
    if any(values.ndim > 1 for values in arrays.values()):
        raise InputError(f"{path}: holds a sampler's raw chains; run pycbc_inference_extract_samples on it")
    # 2-OGC stores source-frame masses as mass1 and mass2. Only this record of the renaming says so.
    for original, stored in file.attrs.get("remapped_params", ()):
        original, stored = as_text(original), as_text(stored)
        if original.startswith("src") and meaning(original) and stored in arrays:
            arrays[original], units[original] = arrays.pop(stored), units.get(stored, "")
        elif _OF_SOURCE_MASSES.fullmatch(original) and stored in arrays:
            arrays[f"{stored}_source"] = arrays.pop(stored)
    count = max(map(len, arrays.values()), default=0)
    for name in map(as_text, file.attrs.get("static_params", ())):
        if meaning(name) and name in file.attrs:
            arrays.setdefault(name, np.full(count, float(file.attrs[name])))
    if "delta_tc" in samples and "trigger_time" in file.attrs:
        arrays.setdefault("tc", load_dataset(path, samples["delta_tc"]) + float(file.attrs["trigger_time"]))
    return table_of_arrays(path, arrays, units)


def _pesummary_samples(path: Path, file: Any, analysis: str | None) -> Any:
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
    return tables[choose_analysis(path, tables, analysis, "posterior samples")]
