"""What the field's codes call the parameters of a source, and the values and units that these may take."""

import difflib
import re
import warnings
from dataclasses import dataclass, field
from math import inf, pi

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.cosmology import MAX_REDSHIFT


@dataclass(frozen=True)
class Kind:
    """The closed range of a kind of quantity, our unit for it, and the factors of units as people type them."""

    low: float
    high: float
    expected: str
    unit: str = ""  # as astropy spells it
    units: dict[str, float] = field(default_factory=dict)

    def convert(self, values: Array, unit: str) -> Array | None:
        """Return values in our unit, or None if `unit` is unknown or measures something else."""
        if plain(unit) in _NO_UNIT:
            return values
        if plain(unit) in self.units:
            return values * self.units[plain(unit)]
        from astropy import units  # slow to import

        try:
            with warnings.catch_warnings(action="ignore"):
                given = units.Unit(unit)
                # Days and years count from another epoch than that of GPS.
                return None if self.unit == "s" and given.to("s") > 1 else given.to(self.unit, values)
        except (ValueError, TypeError, ArithmeticError):
            return None


_NO_UNIT = ("", "none", "nan", "dimensionless", "unitless")
_ROUNDING = 1e-2  # lets 3.15 pass for pi
_ANGLE_UNITS = {
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "\u00b0"), pi / 180),
    **dict.fromkeys(("h", "hr", "hour", "hours", "hourangle"), pi / 12),
}
_SOLAR_MASS = dict.fromkeys(("msun", "msol", "m\u2609", "m\u2299", "solmass", "solarmass", "solarmasses"), 1.0)

_MASS = Kind(1e-3, 1e7, "a mass from 0.001 to 1e7 solar masses", "solMass", _SOLAR_MASS)
_RATIO = Kind(1e-6, 1e6, "a positive mass ratio")
_SPIN = Kind(-1, 1, "a spin from -1 to 1")
_SPIN_SIZE = Kind(0, 1, "a spin magnitude from 0 to 1")
_COSINE = Kind(-1, 1, "a cosine from -1 to 1")
_AZIMUTH = Kind(-2 * pi - _ROUNDING, 2 * pi + _ROUNDING, "an angle in radians, within 2 pi of 0", "rad", _ANGLE_UNITS)
_POLAR = Kind(0, pi + _ROUNDING, "an angle in radians, from 0 to pi", "rad", _ANGLE_UNITS)
_LATITUDE = Kind(-pi / 2 - _ROUNDING, pi / 2 + _ROUNDING, "an angle in radians, within pi/2 of 0", "rad", _ANGLE_UNITS)
_DISTANCE = Kind(1e-5, 1e7, "a distance from 1e-5 to 1e7 Mpc", "Mpc", {"kpc": 1e-3, "mpc": 1.0, "gpc": 1e3})
_TIME = Kind(0, 2**31 - 1, "a GPS time in seconds, from 0 to 2^31", "s", dict.fromkeys(("s", "sec", "gps"), 1.0))

_DETECTOR_FRAME = ("detector", "det", "detector_frame", "det_frame", "redshifted")
_SOURCE_FRAME = ("source", "src", "source_frame", "src_frame")


def _in_both_frames(names: str) -> dict[str, tuple[Kind, str]]:
    """Return the entries for a mass, whose frame may stand before or after any of its `names`."""
    first, *others = names.split()
    detector, source = (
        [f"{a}_{b}" for name in (first, *others) for frame in frames for a, b in ((name, frame), (frame, name))]
        for frames in (_DETECTOR_FRAME, _SOURCE_FRAME)
    )
    return {first: (_MASS, " ".join(others + detector)), source[0]: (_MASS, " ".join(source[1:]))}


# Each quantity, under bilby's name if it has one, with its kind and its other names in order of preference.
QUANTITIES: dict[str, tuple[Kind, str]] = {
    **_in_both_frames("mass_1 m1 primary_mass"),
    **_in_both_frames("mass_2 m2 secondary_mass"),
    **_in_both_frames("chirp_mass mchirp mc"),
    **_in_both_frames("total_mass mtotal mtot"),
    "mass_ratio": (_RATIO, ""),
    "q": (_RATIO, "invq"),
    "symmetric_mass_ratio": (
        Kind(1e-6, 0.25 + 1e-9, "a symmetric mass ratio, positive and up to 0.25"),
        "eta",
    ),
    "chi_eff": (_SPIN, ""),
    "luminosity_distance": (_DISTANCE, "distance dist d_l"),
    "redshift": (Kind(0, MAX_REDSHIFT, f"a redshift from 0 to {MAX_REDSHIFT:g}"), "z"),
    "ra": (_AZIMUTH, "right_ascension longitude"),
    "dec": (_LATITUDE, "declination latitude"),
    "psi": (_AZIMUTH, "polarization polarisation"),
    "theta_jn": (_POLAR, ""),
    "cos_theta_jn": (_COSINE, ""),
    "iota": (_POLAR, "inclination incl"),
    "cos_iota": (_COSINE, "cos_inclination"),
    "phase": (_AZIMUTH, "coa_phase phi_ref"),
    "phi_12": (_AZIMUTH, ""),
    "phi_jl": (_AZIMUTH, ""),
    "geocent_time": (_TIME, "tc gps gps_time t_gps geocent_end_time time"),
    "version": (Kind(0, inf, "a version number"), ""),
}
_OF_EACH_BODY: dict[str, tuple[Kind, str]] = {
    "chi_#": (_SPIN, "spin_#z s#z chi_#z a#z"),
    "chi_#_in_plane": (_SPIN_SIZE, ""),
    "spin_#x": (_SPIN, "s#x chi_#x"),
    "spin_#y": (_SPIN, "s#y chi_#y"),
    "a_#": (_SPIN_SIZE, "spin#_a spin#"),
    "tilt_#": (_POLAR, "spin#_polar"),
    "cos_tilt_#": (_COSINE, ""),
    "phi_#": (_AZIMUTH, "spin#_azimuthal"),
    "lambda_#": (Kind(0, 1e7, "a tidal deformability from 0 to 1e7"), ""),
}
QUANTITIES |= {
    name.replace("#", body): (kind, others.replace("#", body))
    for body in "12"
    for name, (kind, others) in _OF_EACH_BODY.items()
}

# Names that are also in use for other things, and so cannot contradict a better name.
LOOSE_NAMES = ("time", "longitude", "latitude")

# Columns of text, with their names in order of preference.
LABELS = {
    "name": "common_name name event_name event event_id id",
    "catalog": "catalog catalogue catalog_short_name",
    "network": "network",
}

_BRACKETED_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])\s*", re.DOTALL)
_TRAILING_UNIT = re.compile(r"(.*?)(?:[\s_]in)?[\s_/]*(deg|degrees|rad|[kmg]?pc|m_?sun|m_?sol|kg)", re.IGNORECASE)


def plain(text: str) -> str:
    """Return a name without letter case, spaces and joining marks: "Mass 1" and mass_1 are the same."""
    return re.sub(r"[\s_.\-]", "", text.lower())


def spellings(quantity: str) -> list[str]:
    """Return the names of one of QUANTITIES or LABELS, the preferred first."""
    return LABELS[quantity].split() if quantity in LABELS else [quantity, *QUANTITIES[quantity][1].split()]


_MEANINGS = {
    plain(name): (quantity, rank)
    for quantity in (*QUANTITIES, *LABELS)
    for rank, name in enumerate(spellings(quantity))
}


def meaning(header: str) -> tuple[str, int, str] | None:
    """Return the quantity that a header names, the rank of that spelling, and the unit that follows the name."""
    for name, unit in ((header, ""), split_unit(header)):
        if known := _MEANINGS.get(plain(re.sub(r"[()\[\]]", "", name))):  # as in "mass_1 (source)"
            return *known, unit
    return None


def split_unit(header: str) -> tuple[str, str]:
    """Return the name and the unit of a header such as "ra (deg)" or distance_Gpc."""
    if parts := _BRACKETED_UNIT.fullmatch(header[:200]) or _TRAILING_UNIT.fullmatch(header[:200]):
        return parts[1], parts[parts.lastindex or 0].strip()
    return header, ""


def names_its_frame(header: str) -> bool:
    """Tell whether the header of a mass says which frame it is in."""
    return any(frame in plain(header) for frame in _DETECTOR_FRAME + _SOURCE_FRAME)


def misspelt(header: str) -> tuple[str, str] | None:
    """Return the quantity and the name of which a header is a slip of the pen.

    Only one long word may differ, and only a little. Digits, short words and added words carry meaning:
    mass_2, spin1x, theta_jl and log_distance are no slips for mass_1, spin1z, theta_jn and distance.
    """
    words = _words(split_unit(header)[0])
    found: dict[str, str] = {}
    for quantity in QUANTITIES:
        for name in spellings(quantity):
            if len(known := _words(name)) == len(words) and name not in LOOSE_NAMES:
                differing = [pair for pair in zip(words, known, strict=True) if pair[0] != pair[1]]
                if len(differing) == 1 and _is_slip(*differing[0]):
                    found.setdefault(quantity, name)
    return found.popitem() if len(found) == 1 else None


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name[:200])]


def _is_slip(typed: str, word: str) -> bool:
    if len(word) < 4 or typed[0] != word[0] or abs(len(typed) - len(word)) > 1:
        return False
    if typed == f"{word}z":  # the usual mark of a redshifted mass, or of a component
        return False
    return sorted(typed) == sorted(word) or difflib.SequenceMatcher(None, typed, word).ratio() >= 0.8
