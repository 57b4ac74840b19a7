"""From the parameters that a table happens to give to SOURCE records. NaN marks what is unknown."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.columns import Columns
from selfcal_sim.sources.cosmology import Cosmology
from selfcal_sim.sources.parameters import REFERENCE_FREQUENCY, SOURCE

FIELDS: tuple[str, ...] = SOURCE.names or ()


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
