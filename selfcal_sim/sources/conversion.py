"""From the parameters that a table gives, in the conventions of the code that wrote it, to SOURCE records.

In gwfast's, GWFish's and sim_inspiral tables a name may mean something else than in bilby. NaN marks what is unknown.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from math import inf, pi

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.column_names import QUANTITIES, Kind, meaning, plain, split_unit
from selfcal_sim.sources.columns import Columns, collect_columns
from selfcal_sim.sources.cosmology import Cosmology, cosmology
from selfcal_sim.sources.formats import PANDAS_HDF5, SourceTable
from selfcal_sim.sources.parameters import EPOCH, REFERENCE_FREQUENCY, SOURCE

FIELDS: tuple[str, ...] = SOURCE.names or ()
_NANOSECONDS = Kind(0, 1e9, "a number of nanoseconds, from 0 to 1e9")
_SIDEREAL_TIME = Kind(-inf, inf, "a sidereal time in days", "d")
_TIDES = Kind(-1e7, 1e7, "a tidal deformability within 1e7 of 0")
_TOO_NEAR = 10.0  # Mpc; no catalogue of mergers has half of them nearer
_TOO_FAR = 300.0  # Gpc, at a redshift of 26; nor has any half of them farther
_SAME_SIDEREAL_TIME = 1e-3  # days


def given_sources(columns: Columns, cosmology: Callable[[], Cosmology]) -> Array:
    """Return SOURCE records (rows,) with all that follows from the columns; mass_2 may be the larger."""
    sources = np.empty(columns.count, SOURCE)
    for name in FIELDS:
        sources[name] = columns[name]
    _complete_distances(sources, columns, cosmology)
    detector_frame, source_frame = masses(columns, ""), masses(columns, "_source")
    sources["mass_1"], sources["mass_2"] = _first(detector_frame, source_frame * (1 + sources["redshift"]))
    for body in "12":
        sources[f"chi_{body}"], sources[f"chi_{body}_in_plane"] = _spin(columns, body)
    azimuths = _spin_azimuth(columns, "1"), _spin_azimuth(columns, "2")
    sources["phi_12"] = _first(columns["phi_12"], (azimuths[1] - azimuths[0]) % (2 * np.pi))
    _complete_orientation(sources, columns, azimuths)
    return sources


def masses(columns: Columns, frame: str) -> Array:
    """Return the two masses (2, rows) in one frame, "" or "_source", from any pair that fixes them."""
    mass_1, mass_2, chirp, total = (columns[name + frame] for name in ("mass_1", "mass_2", "chirp_mass", "total_mass"))
    # PyCBC's q is above 1 and other codes' below; body 1 is the heavier in both.
    ratio = _first(
        mass_2 / mass_1,
        columns["mass_ratio"],
        np.minimum(columns["q"], 1 / columns["q"]),
        _ratio(columns["symmetric_mass_ratio"]),
        total / mass_1 - 1,
        mass_2 / np.where(total > mass_2, total - mass_2, np.nan),
        _ratio((chirp / total) ** (5 / 3)),
    )
    ratio = np.where(ratio > 0, ratio, np.nan)
    mass_1 = _first(mass_1, mass_2 / ratio, chirp * (1 + ratio) ** 0.2 / ratio**0.6, total / (1 + ratio))
    pair = np.array([mass_1, _first(mass_2, mass_1 * ratio)])
    return np.where(np.isnan(pair).any(axis=0), np.nan, pair)


def spread_effective_spin(sources: Array, columns: Columns) -> Array:
    """Give chi_eff to both bodies where neither aligned spin is known, and return that mask (rows,)."""
    spread = np.isnan(sources["chi_1"]) & np.isnan(sources["chi_2"]) & ~np.isnan(columns["chi_eff"])
    sources["chi_1"][spread] = sources["chi_2"][spread] = columns["chi_eff"][spread]
    return spread


def heavier_first(sources: Array) -> Array:
    """Return the same binaries with mass_1 >= mass_2."""
    swapped = sources.copy()
    for name in ("mass_{}", "chi_{}", "chi_{}_in_plane", "lambda_{}"):
        swapped[name.format(1)], swapped[name.format(2)] = sources[name.format(2)], sources[name.format(1)]
    swapped["phi_12"] = -sources["phi_12"] % (2 * np.pi)
    swapped["phase"] = (sources["phase"] + np.pi) % (2 * np.pi)  # the other body is half an orbit ahead
    return np.where(sources["mass_1"] < sources["mass_2"], swapped, sources)


def _first(*candidates: Array) -> Array:
    """Return, element by element, the first candidate that is known."""
    return reduce(lambda known, fallback: np.where(np.isnan(known), fallback, known), candidates)


def _ratio(symmetric: Array) -> Array:
    """Return the mass ratio below 1. Rounded masses may put the symmetric ratio a little above 1/4."""
    root = np.sqrt(np.maximum(1 - 4 * symmetric, 0))
    return np.where(symmetric < 0.26, (1 - root) / (1 + root), np.nan)


def _complete_distances(sources: Array, columns: Columns, cosmology: Callable[[], Cosmology]) -> None:
    distance, redshift = sources["luminosity_distance"], sources["redshift"]
    if (needed := np.isnan(distance) & ~np.isnan(redshift)).any():
        columns.refuse(needed & (redshift == 0), "a redshift of 0 gives no distance", "redshift")
        distance[needed] = cosmology().distance(redshift[needed])
    if (needed := np.isnan(redshift) & ~np.isnan(distance)).any():
        table = cosmology()
        cause = f"the distance lies beyond a redshift of {table.redshifts[-1]:g}"
        columns.refuse(needed & (distance > table.distances[-1]), cause, "luminosity_distance")
        redshift[needed] = table.redshift(distance[needed])


def _spin(columns: Columns, body: str) -> tuple[Array, Array]:
    """Return one body's spin along the orbital angular momentum, and its size in the orbital plane."""
    size, cos_tilt = (
        columns[f"a_{body}"],
        _first(np.cos(columns[f"tilt_{body}"]), columns[f"cos_tilt_{body}"]),
    )
    aligned = _first(columns[f"chi_{body}"], size * cos_tilt, np.where(size == 0, 0.0, np.nan))
    x, y = columns[f"spin_{body}x"], columns[f"spin_{body}y"]
    in_plane = _first(
        columns[f"chi_{body}_in_plane"],
        np.hypot(x, y),
        np.sqrt(np.maximum(size**2 - aligned**2, 0)),
        np.abs(_first(x, y)),
    )
    components = f"chi_{body}", f"chi_{body}_in_plane", f"spin_{body}x", f"spin_{body}y"
    too_fast = np.hypot(np.nan_to_num(aligned), in_plane) > 1 + 1e-9
    columns.refuse(too_fast, f"the spin of body {body} has a magnitude above 1", *components)
    return aligned, in_plane


def _spin_azimuth(columns: Columns, body: str) -> Array:
    return _first(np.arctan2(columns[f"spin_{body}y"], columns[f"spin_{body}x"]), columns[f"phi_{body}"])


def _complete_orientation(sources: Array, columns: Columns, azimuths: tuple[Array, Array]) -> None:
    """Derive theta_jn and phi_jl from the orbit's inclination, which is theta_jn only without precession."""
    theta_jn = _first(columns["theta_jn"], np.arccos(columns["cos_theta_jn"]))
    inclination = _first(columns["iota"], np.arccos(columns["cos_iota"]))
    sources["theta_jn"] = _first(theta_jn, inclination)
    spins = np.nan_to_num(
        [
            component
            for body, azimuth in zip("12", azimuths, strict=True)
            for component in (
                sources[f"chi_{body}_in_plane"] * np.cos(azimuth),
                sources[f"chi_{body}_in_plane"] * np.sin(azimuth),
                sources[f"chi_{body}"],
            )
        ]
    )
    precessing = spins[[0, 1, 3, 4]].any(axis=0)
    rows = np.flatnonzero(precessing & np.isnan(theta_jn) & ~np.isnan(inclination + sources["mass_1"]))
    if not rows.size:
        return
    from lalsimulation import SimInspiralTransformPrecessingWvf2PE  # slow to import

    mass_1, mass_2, phase = sources["mass_1"], sources["mass_2"], np.nan_to_num(sources["phase"])
    for row in rows:
        sources["theta_jn"][row], sources["phi_jl"][row], *_ = SimInspiralTransformPrecessingWvf2PE(
            inclination[row], *spins[:, row], mass_1[row], mass_2[row], REFERENCE_FREQUENCY, phase[row]
        )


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
