"""What bilby, PyCBC, PESummary and GWOSC call the parameters of a source, and the values these may take."""

import re
from dataclasses import dataclass, field
from math import inf, pi

from selfcal_sim.sources.cosmology import MAX_REDSHIFT


@dataclass(frozen=True)
class Kind:
    """The closed range of a kind of quantity, and the factor for each unit that a header may name."""

    low: float
    high: float
    expected: str
    units: dict[str, float] = field(default_factory=dict)


_ROUNDING = 1e-2  # lets 3.15 pass for pi
_ANGLE_UNITS = {
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "\u00b0"), pi / 180),
}
_SOLAR_MASS = dict.fromkeys(("msun", "msol", "m\u2609", "m\u2299", "solmass", "solarmass", "solarmasses"), 1.0)

_MASS = Kind(1e-3, 1e7, "a mass from 0.001 to 1e7 solar masses", _SOLAR_MASS)
_RATIO = Kind(1e-6, 1e6, "a positive mass ratio")
_SPIN = Kind(-1, 1, "a spin from -1 to 1")
_SPIN_SIZE = Kind(0, 1, "a spin magnitude from 0 to 1")
_COSINE = Kind(-1, 1, "a cosine from -1 to 1")
_AZIMUTH = Kind(-2 * pi - _ROUNDING, 2 * pi + _ROUNDING, "an angle in radians, within 2 pi of 0", _ANGLE_UNITS)
_POLAR = Kind(0, pi + _ROUNDING, "an angle in radians, from 0 to pi", _ANGLE_UNITS)
_LATITUDE = Kind(-pi / 2 - _ROUNDING, pi / 2 + _ROUNDING, "an angle in radians, within pi/2 of 0", _ANGLE_UNITS)
_DISTANCE = Kind(1e-5, 1e7, "a distance from 1e-5 to 1e7 Mpc", {"kpc": 1e-3, "mpc": 1.0, "gpc": 1e3})
_TIME = Kind(0, 2**31 - 1, "a GPS time in seconds, from 0 to 2^31", dict.fromkeys(("s", "sec", "gps"), 1.0))

# Each quantity, under bilby's name if it has one, with its kind and its other names in order of preference.
QUANTITIES: dict[str, tuple[Kind, str]] = {
    "chirp_mass": (_MASS, "mchirp mc chirp_mass_detector chirp_mass_det mchirp_det"),
    "total_mass": (_MASS, "mtotal mtot total_mass_detector total_mass_det"),
    "chirp_mass_source": (_MASS, "srcmchirp mchirp_source mc_source mchirp_src chirp_mass_src"),
    "total_mass_source": (_MASS, "srcmtotal mtotal_source mtot_source total_mass_src"),
    "mass_ratio": (_RATIO, ""),
    "q": (_RATIO, "invq"),
    "symmetric_mass_ratio": (
        Kind(1e-6, 0.25 + 1e-9, "a symmetric mass ratio, positive and up to 0.25"),
        "eta",
    ),
    "chi_eff": (_SPIN, ""),
    "luminosity_distance": (_DISTANCE, "distance dist d_l luminosity_distance_mpc distance_mpc"),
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
    "geocent_time": (_TIME, "tc gps gps_time t_gps time"),
    "version": (Kind(0, inf, "a version number"), ""),
}
_OF_EACH_BODY: dict[str, tuple[Kind, str]] = {
    "mass_#": (_MASS, "m# mass_#_detector mass_#_det m#_detector m#_det m#_detector_frame_msun"),
    "mass_#_source": (_MASS, "srcmass# m#_source mass_#_src m#_src"),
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

# Columns of text, with their names in order of preference.
LABELS = {
    "name": "common_name name event_name event event_id id",
    "catalog": "catalog catalogue catalog_short_name",
    "network": "network",
}

_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]\s*", re.DOTALL)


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
    """Return the quantity that a header names, the rank of that spelling, and the unit in brackets."""
    if whole := _MEANINGS.get(plain(re.sub(r"[()\[\]]", "", header))):  # as in "mass_1 (source)"
        return *whole, ""
    if (parts := _UNIT.fullmatch(header[:200])) and (known := _MEANINGS.get(plain(parts[1]))):
        return *known, plain(parts[2])
    if (name := plain(header)).endswith("deg") and (known := _MEANINGS.get(name[:-3])):
        return *known, "deg"
    return None
