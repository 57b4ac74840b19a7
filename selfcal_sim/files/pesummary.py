"""The tables that PESummary's HDF5 and JSON files keep for each analysis and detector: PSDs and envelopes."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError, choose
from selfcal_sim.files.containers import load_array, open_hdf5, read_json
from selfcal_sim.files.text import file_format, once_per_file

Analysis = dict[str, dict[str, Array]]  # tables (rows, columns) by part, such as "psds", and by detector
_COMBINED_ANALYSIS = re.compile("mixed|overall|combined|publication", re.IGNORECASE)


@once_per_file
def read_pesummary(path: Path, parts: tuple[str, ...]) -> dict[str, Analysis]:
    """Return, by label, the analyses that have tables in any of `parts`. Another kind of file has none."""
    if file_format(path, limits.STRAIN_BYTES) == "HDF5":
        with open_hdf5(path) as file:
            return _analyses(path, file, parts)
    return _analyses(path, read_json(path), parts)


def choose_analysis(path: Path, analyses: Mapping[str, Any], wanted: str | None, what: str) -> str:
    """Return the label that is `wanted`; or else that of the combined analysis, or of any if they all hold the same."""
    if wanted is not None:
        try:
            return choose(wanted, analyses, "analysis")
        except InputError:
            raise InputError(f"{path}: no analysis '{wanted}' has {what}; these do: {', '.join(analyses)}") from None
    if combined := [label for label in analyses if _COMBINED_ANALYSIS.search(label)]:
        return min(combined, key=len)  # "C01:Mixed" before its variants, such as "C01:Mixed:NSBH"
    first, *others = analyses
    if not all(_same(analyses[first], analyses[other]) for other in others):
        raise InputError(f"{path}: holds several analyses; set `analysis` to one of: {', '.join(analyses)}")
    return first


def refuse_analysis(path: Path, analysis: str | None) -> None:
    """Refuse an `analysis` for a file that has none to choose from."""
    if analysis is not None:
        raise InputError(f"{path}: `analysis` chooses within a PESummary file, and this is not one")


def _same(one: Any, other: Any) -> bool:
    """Tell whether two analyses hold equal tables. Those that are still in their file count as different."""
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    return isinstance(one, np.ndarray) and np.array_equal(one, other, equal_nan=True)


def _analyses(path: Path, root: Any, parts: tuple[str, ...]) -> dict[str, Analysis]:
    analyses: dict[str, Analysis] = {}
    for part in parts:
        # The label comes before the part, or after it in PESummary's older layout.
        groups = {label: _group(root, label, *part.split("/")) for label in _group(root)}
        groups |= {label: _group(root, *part.split("/"), label) for label in _group(root, *part.split("/"))}
        for label, group in groups.items():
            for detector in group:
                table = _table(path, group.get(detector), f"{label}/{part}/{detector}")
                if table is not None:
                    analyses.setdefault(label, {}).setdefault(part, {})[detector.upper()] = table
    return analyses


def _group(node: Any, *keys: str) -> Mapping[str, Any]:
    """Return the HDF5 group or JSON object below `keys`, or an empty one."""
    for key in keys:
        node = node.get(key) if isinstance(node, Mapping) else None
    return node if isinstance(node, Mapping) else {}


def _table(path: Path, stored: Any, place: str) -> Array | None:
    """Return a table, or None for anything else, such as the placeholder of a detector without one."""
    if hasattr(stored, "dtype"):
        stored = load_array(path, stored)
        stored = structured_to_unstructured(stored) if stored.dtype.names else stored
        if stored.ndim != 2:
            return None
    elif not (isinstance(stored, list) and stored and isinstance(stored[0], list)):
        return None
    try:
        return np.array(stored, dtype=float).reshape(len(stored), -1) if len(stored) else None
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{path} ({place}): is not a table of numbers") from None
