"""Keys that other programs use, or that differ from ours by a unit, and how to say the same here."""

import math
from collections.abc import Callable, Container
from typing import Any, NamedTuple


class Translation(NamedTuple):
    """The `advice` for a block that has the key `ours`. With `convert`, the value is worked out for the user."""

    ours: str
    advice: str
    convert: Callable[[float], float] | None = None


def _scaled(ours: str, unit: str, factor: float) -> list[Translation]:
    return [Translation(ours, f"`{ours}` is in {unit}.", lambda value: value * factor)]


def _band(form: str) -> list[Translation]:
    return [
        Translation("band", f"Write `band: {form}`, in Hz."),
        Translation("azimuth", f"The detectors share one band: write the network's `band: {form}`, in Hz."),
    ]


def _curve(kind: str) -> list[Translation]:
    return [Translation("noise", f"Write `noise: {{{kind}: FILE}}`."), Translation(kind, f"Write `{kind}: FILE`.")]


_BILBY_FILE = "`interferometer: FILE` takes a bilby file as it is."
_TRANSLATIONS = {
    "xarm_azimuth": [
        Translation(
            "azimuth",
            "bilby's angle runs anticlockwise from east, and `azimuth` clockwise from north.",
            lambda angle: (90 - angle) % 360,
        )
    ],
    "yarm_azimuth": [
        Translation(
            "azimuth",
            "`shape` sets the y arm: leave the key out if it is `xarm_azimuth` + 90 for an L, or + 60 for a V or a "
            f"triangle. For other angles, {_BILBY_FILE}",
        )
    ],
    **{
        key: [Translation("azimuth", f"A site given by its position is level and at sea level; {_BILBY_FILE}")]
        for key in ("elevation", "xarm_tilt", "yarm_tilt")
    },
    "length_km": _scaled("length", "metres", 1e3),
    **{key: _band("[VALUE, HIGH]") for key in ("minimum_frequency", "low_frequency_cutoff", "f_low", "f_min")},
    **{key: _band("[LOW, VALUE]") for key in ("maximum_frequency", "high_frequency_cutoff", "f_high", "f_max")},
    "power_spectral_density": [Translation("noise", "Write `noise: {psd: FILE}`, or `{asd: FILE}` for its root.")],
    "psd_file": _curve("psd"),
    "asd_file": _curve("asd"),
    "phase": [Translation("phase_deg", "Give the unit: `phase_deg` is in degrees, of which a radian has 57.3.")],
    "phase_rad": _scaled("phase_deg", "degrees", 180 / math.pi),
    **{
        f"delay_{unit}": _scaled("delay_us", "microseconds", factor)
        for unit, factor in (("s", 1e6), ("ms", 1e3), ("ns", 1e-3))
    },
    **{
        f"mass_{body}_source": [
            Translation("source_frame", f"Write `mass_{body}: VALUE` with `source_frame: true`."),
            Translation(f"mass_{body}", f"`mass_{body}` is in the detector frame: multiply by 1 + redshift."),
        ]
        for body in (1, 2)
    },
}


def translate(key: str, value: Any, own_keys: Container[str]) -> str | None:
    """Say how a block with `own_keys` expresses a foreign key and its value. None if that is not known."""
    for ours, advice, convert in _TRANSLATIONS.get(key, ()):
        if ours in own_keys:
            try:
                number = float(value)
            except (TypeError, ValueError, OverflowError):
                return advice
            written = f" Write `{ours}: {round(convert(number), 10):.10g}`." if convert else ""
            return advice.replace("VALUE", f"{number:g}") + written
    return None
