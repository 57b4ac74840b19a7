"""The user's list of events."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.sources.column_names import misspelt, plain
from selfcal_sim.sources.columns import Columns
from selfcal_sim.sources.consistency import check_consistency, settle_mass_frame
from selfcal_sim.sources.conversion import (
    FIELDS,
    columns_of,
    given_sources,
    heavier_first,
    masses,
    spread_effective_spin,
)
from selfcal_sim.sources.cosmology import Cosmology
from selfcal_sim.sources.formats import read_source_table
from selfcal_sim.sources.parameters import isotropic_sources

_DRAWN = ("ra", "dec", "psi", "theta_jn", "phase", "geocent_time")
_DRAWN_IF_PRECESSING = ("phi_12", "phi_jl")
_DOUBTFUL_CATALOGUE = re.compile("marginal|auxiliary", re.IGNORECASE)
# Columns that GWOSC's list and our own tables carry beside the parameters.
_EXPECTED_EXTRA = re.compile(
    r".*(lower|upper|unit|url|snr)|snr.*|far|pastro|doi|reference|shortname|finalmass.*|unnamed.*"
)
_SUMMARY_ROWS = ("total", "sum", "mean", "average", "median")
_NAMES_LISTED = 40


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The usable events of a file, in the file's order."""

    sources: Array  # SOURCE records (events,)
    rows: Array  # (events,) each event's data row in the file, from 0
    names: list[str]
    notes: list[str]  # sentences on what was left out, drawn or assumed


def read_catalogue(path: Path, rng: np.random.Generator, cosmology: Callable[[], Cosmology]) -> Catalogue:
    """Read a file of events in any known format, and draw the angles and times that it lacks.

    `cosmology` is called only if a distance or a redshift has to be derived from the other.
    """
    columns = columns_of(read_source_table(path))
    settle_mass_frame(columns)
    sources = given_sources(columns, cosmology)
    names = _names(columns)
    rows, notes = _select(columns, sources, names)
    if not rows.size:
        raise InputError(" ".join([f"{path}: no event is usable.", *_needs(columns), *notes]))
    notes += columns.notes + check_consistency(columns, rows, cosmology)
    notes += _column_notes(columns) + _mass_notes(columns, sources, rows)
    notes += _complete(sources, columns, rows, rng)
    return Catalogue(heavier_first(sources[rows]), rows, [names[row] for row in rows], notes)


def _names(columns: Columns) -> list[str]:
    labels = columns.labels.get("name", [""] * columns.count)
    if plain(columns.headers.get("name", "")) == "event" and all(map(str.isdigit, labels)):
        labels = [""] * columns.count  # a counter, as in our own events.parquet
    return [" ".join(label.split()) or f"row {row}" for row, label in enumerate(labels)]


def _select(columns: Columns, sources: Array, names: list[str]) -> tuple[Array, list[str]]:
    """Return the row of each usable event, and notes on the others."""
    has_distance = ~np.isnan(sources["luminosity_distance"])
    usable = has_distance & ~np.isnan(sources["mass_1"])
    has_masses = ~np.isnan(sources["mass_1"]) | ~np.isnan(masses(columns, "_source")[0])
    events, notes = _events(columns, sources, names)
    catalogues = columns.labels.get("catalog")
    rows = []
    left_out: dict[str, list[str]] = {}
    for versions in events:
        newest, best = versions[0], next((row for row in versions if usable[row]), None)
        if catalogues and _DOUBTFUL_CATALOGUE.search(catalogues[newest]):
            left_out.setdefault("that the file lists as marginal or auxiliary", []).append(names[newest])
        elif names[newest].lower() in _SUMMARY_ROWS:
            left_out.setdefault("named like a spreadsheet's summary row", []).append(names[newest])
        elif best is None:
            lack = "a distance or redshift" if has_masses[newest] else "two masses that fit together"
            left_out.setdefault(f"without {lack}", []).append(names[newest])
        else:
            rows.append(best)
    notes += [f"Left out {_events_text(len(lost))} {why}: {_listed(lost)}." for why, lost in left_out.items()]
    return np.sort(np.array(rows, dtype=int)), notes


def _events(columns: Columns, sources: Array, names: list[str]) -> tuple[list[list[int]], list[str]]:
    """Group the rows by event, the newest version first."""
    keys: Iterable[object]
    if "version" in columns.numbers and "name" in columns.labels:
        keys, note = names, "are other versions of an event; the newest with masses and a distance is used"
    elif len(set(columns.labels.get("network", ()))) > 1:
        keys, note = (source.tobytes() for source in sources), "repeat a source for another network"
    else:
        return [[row] for row in range(columns.count)], []
    groups: dict[object, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    age = -np.nan_to_num(columns["version"])
    events = [sorted(rows, key=lambda row: age[row]) for rows in groups.values()]
    repeats = columns.count - len(events)
    return events, [f"Of the {columns.count} rows, {repeats} {note}."] * (repeats > 0)


def _complete(sources: Array, columns: Columns, rows: Array, rng: np.random.Generator) -> list[str]:
    """Fill in every unknown parameter, and return notes on those in `rows`."""
    notes = []
    if count := spread_effective_spin(sources, columns)[rows].sum():
        notes.append(f"Both aligned spins are set to chi_eff for {_events_text(count)}.")
    for body in "12":
        if count := (np.isnan(sources[f"chi_{body}"]) & (columns[f"a_{body}"] > 0))[rows].sum():
            notes.append(f"a_{body} has no tilt for {_events_text(count)}, so it is not used.")
    # One draw for every row of the file, so that no event's angles depend on which others are usable.
    defaults = isotropic_sources(columns.count, rng)
    precessing = (sources["chi_1_in_plane"] > 0) | (sources["chi_2_in_plane"] > 0)
    filled: dict[tuple[str, int], list[str]] = {}
    for name in FIELDS:
        unknown = np.isnan(sources[name])
        if name in _DRAWN_IF_PRECESSING:
            sources[name][unknown & ~precessing] = 0.0
            unknown &= precessing
        sources[name][unknown] = defaults[name][unknown]
        if count := unknown[rows].sum():
            how = "Drawn at random" if name in _DRAWN + _DRAWN_IF_PRECESSING else "Taken as zero"
            filled.setdefault((how, count), []).append(name)
    return notes + [f"{how} for {_events_text(count)}: {', '.join(names)}." for (how, count), names in filled.items()]


def _mass_notes(columns: Columns, sources: Array, rows: Array) -> list[str]:
    notes = []
    if count := np.isnan(masses(columns, "")[0])[rows].sum():
        notes.append(f"Source-frame masses are multiplied by 1 + z for {_events_text(count)}.")
    if count := (sources["mass_1"] < sources["mass_2"])[rows].sum():
        notes.append(f"The two bodies are exchanged, to put the heavier first, for {_events_text(count)}.")
    return notes


def _column_notes(columns: Columns) -> list[str]:
    """Name the columns that are not used, since a misspelt parameter would otherwise be drawn unnoticed."""
    notes, others = [], []
    for header in columns.unknown:
        if _EXPECTED_EXTRA.fullmatch(plain(header)):
            continue
        if (near := misspelt(header)) and near[0] not in columns.numbers:
            notes.append(f"The column '{header}' is not used. Did you mean '{near[1]}'?")
        else:
            others.append(header)
    if others:
        notes.append(f"Columns that are not used: {_listed(others)}.")
    if columns.table.commented_out:
        notes.append(f"Rows that start with # are skipped: line {_listed(map(str, columns.table.commented_out))}.")
    return notes


def _needs(columns: Columns) -> list[str]:
    return [
        "Each needs two masses (such as mass_1 and mass_2, mass_1_source and mass_2_source, or chirp_mass "
        "and mass_ratio), and luminosity_distance or redshift.",
        *_column_notes(columns),
    ]


def _events_text(count: int) -> str:
    return "1 event" if count == 1 else f"{count} events"


def _listed(names: Iterable[str]) -> str:
    items = list(names)
    more = f" and {len(items) - _NAMES_LISTED} more" * (len(items) > _NAMES_LISTED)
    return ", ".join(items[:_NAMES_LISTED]) + more
