"""The conventions of gwfast, GWFish and sim_inspiral tables, where a name means something else than in bilby."""

from dataclasses import replace
from math import inf, pi

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.column_names import QUANTITIES, Kind, meaning, plain, split_unit
from selfcal_sim.sources.columns import Columns, collect_columns
from selfcal_sim.sources.conversion import masses
from selfcal_sim.sources.cosmology import cosmology
from selfcal_sim.sources.formats import PANDAS_HDF5, SourceTable
from selfcal_sim.sources.parameters import EPOCH

_NANOSECONDS = Kind(0, 1e9, "a number of nanoseconds, from 0 to 1e9")
_SIDEREAL_TIME = Kind(-inf, inf, "a sidereal time in days", "d")
_TIDES = Kind(-1e7, 1e7, "a tidal deformability within 1e7 of 0")
_TOO_NEAR = 10.0  # Mpc; no catalogue of mergers has half of them nearer
_TOO_FAR = 300.0  # Gpc, at a redshift of 26; nor has any half of them farther
_SAME_SIDEREAL_TIME = 1e-3  # days


def columns_of(table: SourceTable) -> Columns:
    """Return a table's columns with bilby's meanings, whichever code's layout it has."""
    names = {plain(split_unit(header)[0]) for header in table.headers}
    if "geocentendtime" in names:
        return _sim_inspiral(table)
    own_names = bool(names & {"phicoal", "tcoal"}) or names >= {"theta", "phi"}
    if "dl" in names and (own_names or "Mc" in table.headers):
        return _gwfast(table, own_names=own_names)
    return _with_gwfish_spins(table)


def _sim_inspiral(table: SourceTable) -> Columns:
    """Join the two columns of the time, and pass over a chirp mass and ratio that were left at zero."""
    headers = [
        "" if plain(header) in ("mchirp", "eta") and not np.nan_to_num(table.numbers([index])).any() else header
        for index, header in enumerate(table.headers)
    ]
    columns = collect_columns(replace(table, headers=headers), {})
    if plain(columns.headers["geocent_time"]) == "geocentendtime":
        nanoseconds = columns.take("geocent_end_time_ns", _NANOSECONDS)
        columns.numbers["geocent_time"] += 0 if nanoseconds is None else 1e-9 * np.nan_to_num(nanoseconds)
    return columns


def _with_gwfish_spins(table: SourceTable) -> Columns:
    """Read bilby's names. GWFish shares them, but without a tilt its a_1 and a_2 are aligned spins, with a sign."""
    found = {known[0]: index for index, header in enumerate(table.headers) if (known := meaning(header))}
    sizes = [found[name] for name in ("a_1", "a_2") if name in found]
    directed = any(name.startswith(("tilt", "cos_tilt", "chi_1", "chi_2", "spin_")) for name in found)
    if not sizes or directed or not (table.form == PANDAS_HDF5 or (table.numbers(sizes) < 0).any()):
        return collect_columns(table, {})
    renamed = {table.headers[found[f"a_{body}"]]: f"chi_{body}" for body in "12" if f"a_{body}" in found}
    columns = collect_columns(table, renamed)
    columns.notes.append(f"Taken as aligned spins, as in GWFish: {columns.named('chi_1', 'chi_2')}.")
    return columns


def _gwfast(table: SourceTable, *, own_names: bool) -> Columns:
    """Read gwfast's events. `own_names` says that the table has names that tell it from other codes'."""
    # Beside a tilt or the components, its chi1 is the spin's magnitude.
    sizes = {f"chi{body}": f"a_{body}" for body in "12" if {f"tilt{body}", f"chi{body}z"} & {*table.headers}}
    columns = collect_columns(table, sizes)
    _gwfast_distance(columns, own_names)
    _gwfast_angles(columns)
    _gwfast_time(columns)
    if "chi_1" not in columns.numbers and None not in (columns.other("chiS"), columns.other("chiA")):
        mean, half_difference = (_taken(columns, name, QUANTITIES["chi_1"][0]) for name in ("chiS", "chiA"))
        _set(columns, "chi_1", mean + half_difference, "chiS")
        _set(columns, "chi_2", mean - half_difference, "chiA")
    if "lambda_1" not in columns.numbers and None not in (columns.other("LambdaTilde"), columns.other("deltaLambda")):
        _gwfast_tides(columns)
    return columns


def _taken(columns: Columns, name: str, kind: Kind) -> Array:
    values = columns.take(name, kind)
    return np.full(columns.count, np.nan) if values is None else values


def _set(columns: Columns, quantity: str, values: Array, header: str) -> None:
    columns.numbers[quantity], columns.headers[quantity] = values, header


def _gwfast_distance(columns: Columns, own_names: bool) -> None:
    """Read dL in Gpc, unless the values show that it is in Mpc, as it is in other codes with these names."""
    header, distance = columns.headers["luminosity_distance"], columns["luminosity_distance"]
    if header in columns.declared or plain(header) != "dl" or np.isnan(distance).all():
        return
    if (both := (columns["redshift"] > 0) & (distance > 0)).any():
        in_gpc = np.median(cosmology().distance(columns["redshift"][both]) / distance[both]) > np.sqrt(1000)
    else:
        in_gpc = np.nanmedian(distance) < (_TOO_FAR if own_names else _TOO_NEAR)
    if in_gpc:
        distance *= 1000
        columns.declared.add(header)
        columns.notes.append(f"'{header}' is taken in Gpc, as in gwfast. For Mpc, name it '{header} (Mpc)'.")
    elif not both.any():
        columns.declared.add(header)
        columns.notes.append(
            f"'{header}' is taken in Mpc, though gwfast's is in Gpc. For that, name it '{header} (Gpc)'."
        )


def _gwfast_angles(columns: Columns) -> None:
    if None not in (columns.other("theta"), columns.other("phi")):
        sky = {
            "dec": ("theta", pi / 2 - _taken(columns, "theta", QUANTITIES["iota"][0])),
            "ra": ("phi", _taken(columns, "phi", QUANTITIES["ra"][0])),
        }
        for quantity, (header, values) in sky.items():
            apart = np.cos(values - columns[quantity]) < np.cos(0.1)
            columns.refuse(apart, f"disagrees with '{header}'; in gwfast, ra is phi and dec is pi/2 - theta", quantity)
            if quantity not in columns.numbers:
                _set(columns, quantity, values, header)
        columns.notes.append("'theta' and 'phi' are taken as the sky position, as in gwfast.")
    if "phase" not in columns.numbers and columns.other("Phicoal") is not None:
        _set(columns, "phase", _taken(columns, "Phicoal", QUANTITIES["phase"][0]) / 2, "Phicoal")
        columns.notes.append("Half of 'Phicoal', the wave's phase, is taken as the orbital phase at 20 Hz.")


def _gwfast_time(columns: Columns) -> None:
    """Move each merger to the nearest GPS time at which the Greenwich sidereal time is tcoal, in days."""
    if (sidereal := columns.take("tcoal", _SIDEREAL_TIME)) is None:
        return
    import lal  # slow to import

    given = columns["geocent_time"]
    near = np.where(np.isnan(given), EPOCH + 86400.0 * (np.arange(columns.count) % 365), given)
    at_epoch = lal.GreenwichMeanSiderealTime(EPOCH) / (2 * pi)
    ahead = (sidereal - at_epoch - (near - EPOCH) / lal.DAYSID_SI + 0.5) % 1 - 0.5
    moved = ~np.isnan(ahead) & (np.isnan(given) | (np.abs(ahead) > _SAME_SIDEREAL_TIME))
    if moved.any():
        _set(columns, "geocent_time", np.where(moved, near + ahead * lal.DAYSID_SI, given), "tcoal")
        columns.notes.append("GPS times are chosen to have the sidereal time in 'tcoal', as in gwfast.")


def _gwfast_tides(columns: Columns) -> None:
    """Invert eqs. 5 and 6 of Wade et al. (2014), which give the two combinations of the deformabilities."""
    combined, difference = (_taken(columns, name, _TIDES) for name in ("LambdaTilde", "deltaLambda"))
    mass_1, mass_2 = masses(columns, "")
    eta, delta = mass_1 * mass_2 / (mass_1 + mass_2) ** 2, (mass_1 - mass_2) / (mass_1 + mass_2)
    a, b = 8 / 13 * (1 + 7 * eta - 31 * eta**2), 8 / 13 * delta * (1 + 9 * eta - 11 * eta**2)
    c = delta * (1319 - 13272 * eta + 8944 * eta**2) / 2638
    d = (1319 - 15910 * eta + 32850 * eta**2 + 3380 * eta**3) / 2638
    total, gap = np.array([d * combined - b * difference, a * difference - c * combined]) / (a * d - b * c)
    for body, values in (("1", (total + gap) / 2), ("2", (total - gap) / 2)):
        _set(columns, f"lambda_{body}", np.maximum(values, 0), "LambdaTilde")
        cause = f"with 'deltaLambda' it gives body {body} a negative deformability"
        columns.refuse(values < -1 - 0.01 * np.abs(total), cause, f"lambda_{body}")
