"""Columns that say the same thing twice must agree. What no second column confirms is stated as an assumption."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from math import inf, log
from typing import NamedTuple

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.sources.column_names import names_its_frame
from selfcal_sim.sources.columns import Columns, factor_between, rounding
from selfcal_sim.sources.conversion import masses
from selfcal_sim.sources.cosmology import Cosmology, cosmology
from selfcal_sim.sources.formats import PANDAS_HDF5
from selfcal_sim.sources.parameters import chirp_mass

_MASSES = ("mass_1", "mass_2", "chirp_mass", "total_mass")
_RATIOS = ("mass_ratio", "q", "symmetric_mass_ratio")
_MOST_ROUNDING = 0.05  # relative; a mass typed as 2 is not meant to lie anywhere from 1.5 to 2.5
_REDSHIFT_ROUNDING = 0.005
_PECULIAR_REDSHIFT = 0.003  # 900 km/s
_HUBBLE_SPREAD = 0.15  # relative, of a redshift that follows from a distance
_MANY_ROWS = 0.2  # the share of rows from which a disagreement counts as systematic


class _Tolerance(NamedTuple):
    """The disagreement that is noted, that is refused in many rows, and that is refused in even one.

    Medians of a wide posterior do not obey the relations between its parameters: in GWOSC's list, one event's chirp
    mass is 16% from that of its two masses. A wrong frame or unit shows in most rows.
    """

    noted: float
    in_many: float
    in_one: float
    relative: bool = True  # the three are logarithms of factors, and not differences


_MASS = _Tolerance(0.02, 0.06, 0.25)
_RATIO = _Tolerance(0.05, 0.15, 0.6)
_DISTANCE = _Tolerance(0.15, log(1.5), log(1.5))  # refused beyond H0 of about 45 to 100 km/s/Mpc
_SPIN = _Tolerance(0.03, 0.2, 0.6, relative=False)
_SPIN_SIZE = _Tolerance(0.03, inf, inf, relative=False)  # the medians of components in the plane are near zero
_ANGLE = _Tolerance(0.06, 0.15, 0.3, relative=False)


@dataclass(frozen=True, eq=False)
class _Comparison:
    """One quantity's column, and the values (rows,) that other columns imply for it."""

    quantity: str
    given: Array
    others: tuple[str, ...]
    implied: Array
    tolerance: _Tolerance
    slack: Array | float = 0.0  # what rounding and stated errors explain
    advice: str = ""

    def excess(self) -> Array:
        """Return the disagreement (rows,) beyond the slack; NaN where a value is missing."""
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.log(self.given / self.implied) if self.tolerance.relative else self.given - self.implied
        return np.abs(gap) - self.slack

    def cause(self, columns: Columns, row: int) -> str:
        """Say what disagrees in a row, and by how much."""
        a, b = self.given[row], self.implied[row]
        size = factor_between(a, b) if self.tolerance.relative else f"{abs(a - b):.3g}"
        others = columns.named(*self.others)
        return f"{columns.named(self.quantity)} is {a:.5g}, but {b:.5g} follows from {others}; they disagree by {size}"


def settle_mass_frame(columns: Columns) -> None:
    """Move masses without a frame in their names to the source frame, if they equal the source-frame columns."""
    bare = [name for name in _MASSES if name in columns.numbers]
    if not bare or any(names_its_frame(columns.headers[name]) for name in bare):
        return
    unshifted = list(_across_frames(columns, np.zeros(columns.count), 0.0))
    if not unshifted or any((each.excess() > _MASS.noted).any() for each in unshifted):
        return
    shifted = list(_across_frames(columns, *_redshift(columns)))
    if not any((each.excess() > _MASS.noted / 2).any() for each in shifted):
        return
    witnesses = columns.named(*(f"{name}_source" for name in _MASSES))
    columns.notes.append(f"Taken in the source frame, as {witnesses} shows: {columns.named(*bare)}.")
    for name in bare:
        values, header, source = columns.numbers.pop(name), columns.headers.pop(name), f"{name}_source"
        columns.numbers[source] = np.where(np.isnan(columns[source]), values, columns[source])
        columns.headers.setdefault(source, header)


def check_consistency(columns: Columns, rows: Array, universe: Callable[[], Cosmology]) -> list[str]:
    """Refuse columns that contradict each other in `rows`. Return notes on lesser disagreements and on assumptions."""
    used = np.zeros(columns.count, bool)
    used[rows] = True
    frames = list(_across_frames(columns, *_redshift(columns)))
    distances = list(_distances(columns, universe))
    within = chain(_within_frame(columns, ""), _within_frame(columns, "_source"))
    # A list of observed events holds medians, and may be short.
    medians = "catalog" in columns.labels or "version" in columns.numbers
    notes = []
    for comparison in chain(distances, within, frames, _spins(columns), _angles(columns)):
        if comparison.quantity not in columns.numbers:
            continue
        excess, tolerance = np.where(used, comparison.excess(), np.nan), comparison.tolerance
        systematic = not medians and (excess > tolerance.in_many).sum() > _MANY_ROWS * (~np.isnan(excess)).sum()
        if (faulty := excess > (tolerance.in_many if systematic else tolerance.in_one)).any():
            cause = comparison.cause(columns, int(faulty.argmax()))
            columns.refuse(faulty, f"{cause}. {comparison.advice or 'Correct or delete one of the columns'}")
        if count := (excess > tolerance.noted).sum():
            row = int(np.nanargmax(excess))
            more = f", and by less in {count - 1} more" * int(count > 1)
            notes.append(f"In {columns.line(row)}, {comparison.cause(columns, row)}{more}.")
    notes += _zero_redshifts(columns, used)
    return notes + _assumptions(columns, frame_confirmed=_any_compared(frames), unit_confirmed=_any_compared(distances))


def _any_compared(comparisons: list[_Comparison]) -> bool:
    return any(not np.isnan(comparison.excess()).all() for comparison in comparisons)


def _assumptions(columns: Columns, *, frame_confirmed: bool, unit_confirmed: bool) -> list[str]:
    notes = []
    bare = [name for name in _MASSES if name in columns.numbers and not names_its_frame(columns.headers[name])]
    if bare and not frame_confirmed:
        older = " Older versions of GWFish meant the source frame." * (columns.table.form == PANDAS_HDF5)
        notes.append(
            f"Taken in the detector frame (redshifted): {columns.named(*bare)}.{older} "
            "For the source frame, add _source to the names."
        )
    header = columns.headers.get("luminosity_distance")
    if header and header not in columns.declared and not unit_confirmed:
        notes.append(f"'{header}' is taken in Mpc. For another unit, name it as in '{header} (Gpc)'.")
    return notes


def _zero_redshifts(columns: Columns, used: Array) -> list[str]:
    """Pass a redshift of 0 beside a large distance as a placeholder, unless the masses depend on it."""
    far = used & (columns["redshift"] == 0) & (columns["luminosity_distance"] > 100)
    cause = "a redshift of 0 disagrees with the distance"
    needed = far & np.isnan(masses(columns, "")[0])
    columns.refuse(needed, f"{cause}, and the source-frame masses need it", "redshift", "luminosity_distance")
    return [f"In {columns.line(int(far.argmax()))}, {cause}; the distance is used."] * bool(far.any())


def _slack(columns: Columns, *quantities: str) -> Array:
    """Return the largest relative error (rows,) of some columns, by their last digits and GWOSC's stated errors."""
    slack = np.zeros(columns.count)
    for quantity in columns.numbers.keys() & quantities:
        values = columns[quantity]
        slack = np.fmax(slack, np.minimum(rounding(values), _MOST_ROUNDING))
        if (index := columns.other(f"{columns.headers[quantity]}_lower")) is not None:
            with suppress(InputError):
                offset = columns.table.numbers([index])[:, 0]  # GWOSC's is negative; other lists give the bound itself
                slack = np.fmax(slack, np.minimum(-offset / np.maximum(values, 1e-30), _MASS.in_one))
    return slack


def _redshift(columns: Columns) -> tuple[Array, Array]:
    """Return each row's redshift, given or from the distance, and the relative error of 1 + z."""
    given = np.where(columns["redshift"] > 0, columns["redshift"], np.nan)
    redshift = np.where(np.isnan(given), cosmology().redshift(columns["luminosity_distance"]), given)
    digits = np.minimum(rounding(given) * given, _REDSHIFT_ROUNDING)
    return redshift, np.where(np.isnan(given), _HUBBLE_SPREAD * redshift, digits) / (1 + redshift)


def _distances(columns: Columns, universe: Callable[[], Cosmology]) -> Iterator[_Comparison]:
    # Our own tables of events at a fixed SNR have scaled distances, and keep the redshifts of their masses.
    if not {"luminosity_distance", "redshift"} <= columns.numbers.keys() or "snr_residual" in columns.unknown:
        return
    distance, redshift = columns["luminosity_distance"], np.where(columns["redshift"] > 0, columns["redshift"], np.nan)
    reach = _PECULIAR_REDSHIFT + np.minimum(rounding(redshift) * redshift, _REDSHIFT_ROUNDING)
    advice = "Correct or delete one of the columns, or give the unit in the name, as in 'distance (Gpc)'"

    def against(table: Cosmology) -> _Comparison:
        implied = table.distance(redshift)
        # A galaxy's own motion can double a small redshift, but it cannot explain a factor of 1000.
        nearest = table.distance(np.maximum(redshift - reach, redshift / 10))
        slack = np.abs(np.log(np.where(distance < implied, nearest, table.distance(redshift + reach)) / implied))
        slack += _slack(columns, "luminosity_distance")
        return _Comparison("luminosity_distance", distance, ("redshift",), implied, _DISTANCE, slack, advice)

    usual = against(cosmology())
    if (usual.excess() > _DISTANCE.noted).any():  # the study's own cosmology may explain it
        usual = min(usual, against(universe()), key=lambda each: np.nanmax(each.excess()))
    yield usual


def _implied_masses(columns: Columns, frame: str) -> tuple[dict[str, Array], tuple[str, ...]]:
    """Return each of _MASSES as it follows from a frame's two masses, and the columns that these may come from."""
    mass_1, mass_2 = masses(columns, frame)
    origin: tuple[str, ...] = (f"mass_1{frame}", f"mass_2{frame}")
    if not columns.numbers.keys() >= set(origin):
        origin = (*(name + frame for name in _MASSES), *_RATIOS)
    return dict(zip(_MASSES, (mass_1, mass_2, chirp_mass(mass_1, mass_2), mass_1 + mass_2), strict=True)), origin


def _within_frame(columns: Columns, frame: str) -> Iterator[_Comparison]:
    implied, origin = _implied_masses(columns, frame)
    ratio = np.minimum(implied["mass_2"] / implied["mass_1"], implied["mass_1"] / implied["mass_2"])
    advice = "Correct or delete one of the columns, or add _source to the names of source-frame masses"
    for quantity in (f"chirp_mass{frame}", f"total_mass{frame}", *_RATIOS):
        if quantity not in columns.numbers:
            continue
        given, others = columns[quantity], tuple(name for name in origin if name != quantity)
        slack = _slack(columns, quantity) + _slack(columns, *others)
        if quantity in ("mass_ratio", "q"):  # codes differ on which mass is divided by which
            yield _Comparison(quantity, given, others, np.where(given > 1, 1 / ratio, ratio), _RATIO, slack)
        elif quantity == "symmetric_mass_ratio":
            yield _Comparison(quantity, given, others, ratio / (1 + ratio) ** 2, _MASS, slack)
        else:
            yield _Comparison(quantity, given, others, implied[quantity.removesuffix("_source")], _MASS, slack, advice)


def _across_frames(columns: Columns, redshift: Array, error: Array | float) -> Iterator[_Comparison]:
    """Compare each mass that the file gives in one frame with that in the other, given or implied."""
    if not all(any(name + frame in columns.numbers for name in _MASSES) for frame in ("", "_source")):
        return
    stretch_from = "redshift" if "redshift" in columns.numbers else "luminosity_distance"
    advice = "Detector-frame masses are 1 + z times the source frame's; correct or delete one of the columns"
    for frame, other, factor in (("", "_source", 1 + redshift), ("_source", "", 1 / (1 + redshift))):
        implied, origin = _implied_masses(columns, other)
        for name in _MASSES:
            direct = name + other in columns.numbers
            if name + frame not in columns.numbers or (direct and frame):
                continue
            values, others = (columns[name + other], (name + other,)) if direct else (implied[name], origin)
            slack = error + _slack(columns, name + frame) + _slack(columns, *others)
            given = columns[name + frame]
            yield _Comparison(name + frame, given, (*others, stretch_from), values * factor, _MASS, slack, advice)


def _tilt(columns: Columns, body: str) -> Array:
    tilt = columns[f"tilt_{body}"]
    return np.where(np.isnan(tilt), np.arccos(columns[f"cos_tilt_{body}"]), tilt)


def _spins(columns: Columns) -> Iterator[_Comparison]:
    aligned = []
    for body in "12":
        size, along, plane = f"a_{body}", f"chi_{body}", f"chi_{body}_in_plane"
        x, y, tilts = f"spin_{body}x", f"spin_{body}y", (f"tilt_{body}", f"cos_tilt_{body}")
        tilted, in_plane = columns[size] * np.cos(_tilt(columns, body)), np.hypot(columns[x], columns[y])
        yield _Comparison(along, columns[along], (size, *tilts), tilted, _SPIN)
        yield _Comparison(plane, columns[plane], (x, y), in_plane, _SPIN_SIZE)
        whole = np.hypot(columns[along], np.fmax(in_plane, columns[plane]))
        least = np.fmax(whole, np.abs(columns[along]))
        yield _Comparison(
            size, columns[size], (along, plane, x, y), np.where(least > columns[size], least, np.nan), _SPIN
        )
        yield _Comparison(
            size, columns[size], (along, plane, x, y), np.where(whole < columns[size], whole, np.nan), _SPIN_SIZE
        )
        aligned.append(np.where(np.isnan(columns[along]), tilted, columns[along]))
    pair = masses(columns, "")
    pair = np.where(np.isnan(pair), masses(columns, "_source"), pair)
    origin = tuple(name + body for body in "12" for name in ("chi_", "a_", "tilt_", "cos_tilt_"))
    yield _Comparison("chi_eff", columns["chi_eff"], origin, (pair * aligned).sum(axis=0) / pair.sum(axis=0), _SPIN)


def _angles(columns: Columns) -> Iterator[_Comparison]:
    for name in ("theta_jn", "iota", "tilt_1", "tilt_2"):
        yield _Comparison(f"cos_{name}", columns[f"cos_{name}"], (name,), np.cos(columns[name]), _ANGLE)
    # The two inclinations are one only where the file shows that neither spin has a part in the plane.
    aligned = np.ones(columns.count, bool)
    for body in "12":
        in_plane = np.fmax(
            np.hypot(columns[f"spin_{body}x"], columns[f"spin_{body}y"]), columns[f"chi_{body}_in_plane"]
        )
        aligned &= np.fmax(in_plane, columns[f"a_{body}"] * np.sin(_tilt(columns, body))) < 1e-6
    yield _Comparison("theta_jn", columns["theta_jn"], ("iota",), np.where(aligned, columns["iota"], np.nan), _ANGLE)
