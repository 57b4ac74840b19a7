"""Networks as a study describes them: presets, or users' own detectors."""

import re
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import yaml
from pydantic import AfterValidator, Field, field_validator, model_validator

from selfcal_sim.base import limits
from selfcal_sim.base.faults import choose, suggestion
from selfcal_sim.base.settings import Fraction, Number, Positive, Settings, one_of
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.noise_settings import Noise
from selfcal_sim.detectors.sites import OPENING_ANGLES, Site, close_triangle, known_sites, site_at

FEWEST_DETECTORS = 3
Duty = Annotated[Fraction, Field(ge=0.001, le=1)]


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if band[1] <= 1.1 * band[0]:
        raise ValueError("the band's upper end must lie at least 10% above its lower end")
    return band


Band = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]


@cache
def presets() -> dict[str, dict[str, Any]]:
    """Return the detectors of each preset."""
    return yaml.safe_load(Path(__file__).with_name("presets.yaml").read_text(encoding="utf-8"))


class Detector(Settings):
    """One entry of a network. A known name needs no position; a triangle stands for three interferometers."""

    noise: Noise
    duty: Duty | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=360)] | None = None
    azimuth: Number | None = None
    length: Annotated[Number, Field(le=1e5)] | None = None
    shape: Annotated[Literal["L", "V", "triangle"], one_of("shape", *OPENING_ANGLES)] = "L"

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        missing = [key for key in ("latitude", "longitude", "azimuth", "length") if getattr(self, key) is None]
        if missing and (len(missing) < 4 or self.shape != "L"):
            raise ValueError(f"a site of your own also needs: {', '.join(missing)}")
        if self.length is not None and self.length < 100:
            raise ValueError(f"`length` is in metres, and {self.length:g} looks like kilometres")
        return self

    def sites(self, name: str) -> dict[str, Site]:
        """Return the interferometers of this entry by name."""
        if self.latitude is None or self.longitude is None or self.azimuth is None or self.length is None:
            if name not in known_sites():
                raise ValueError(
                    f"unknown detector '{name}'. {suggestion(name, known_sites())} "
                    "A site of your own needs latitude, longitude, azimuth and length."
                )
            return {name: known_sites()[name]}
        site = site_at(self.latitude, self.longitude, self.azimuth, self.length, OPENING_ANGLES[self.shape])
        if self.shape == "triangle":
            return {f"{name}{number}": corner for number, corner in enumerate(close_triangle(site), 1)}
        return {name: site}


class Network(Settings):
    """Three or more interferometers."""

    name: Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]
    detectors: dict[str, Detector]
    band: Band | None = None

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        """Take a bare word as the name of a preset."""
        if not isinstance(value, str):
            return value
        name = choose(value, presets(), "network preset")
        return {"name": name, "detectors": presets()[name]}

    @field_validator("detectors")
    @classmethod
    def _enough_detectors(cls, typed: dict[str, Detector]) -> dict[str, Detector]:
        detectors = {name.strip().upper(): detector for name, detector in typed.items()}
        for name in detectors:
            if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,15}", name) or name in ("ALL", "NETWORK", "RESIDUAL"):
                raise ValueError(f"'{name}' cannot name a detector; use a few letters and digits, as in H1")
        names = [site for name, detector in detectors.items() for site in detector.sites(name)]
        if len(set(names)) < len(names):
            raise ValueError(f"two interferometers have the same name: {', '.join(names)}")
        if len(names) < FEWEST_DETECTORS:
            raise ValueError(f"a null stream needs at least three detectors, and this network has {len(names)}")
        if len(names) > limits.DETECTORS:
            raise ValueError(f"{len(names)} detectors are more than the limit of {limits.DETECTORS}")
        return detectors

    def _members(self) -> list[tuple[str, Site, Detector]]:
        return [(*site, entry) for name, entry in self.detectors.items() for site in entry.sites(name).items()]

    @property
    def names(self) -> list[str]:
        """The names of the interferometers."""
        return [name for name, _, _ in self._members()]

    @property
    def sites(self) -> list[Site]:
        """The site of each interferometer."""
        return [site for _, site, _ in self._members()]

    def curves(self) -> list[NoiseCurve]:
        """Return the noise curve of each interferometer."""
        return [entry.noise.load(name) for name, _, entry in self._members()]

    def duties(self, default: float) -> list[float]:
        """Return the share of the time for which each interferometer is on."""
        return [entry.duty or default for _, _, entry in self._members()]

    def own_band(self) -> tuple[float, float]:
        """Return the band in Hz that is used when a study gives none.

        It ends at 1024 Hz and starts at 20 Hz, or at 5 Hz if a detector is of the third generation; it
        is then cut to what every noise curve covers.
        """
        if self.band:
            return self.band
        curves = self.curves()
        quiet_at_10_hz = any(
            curve.band[0] <= 10 < curve.band[1] and curve.inverse_psd(np.array([10.0]))[0] > 1e46 for curve in curves
        )
        low = max(5.0 if quiet_at_10_hz else 20.0, *(curve.band[0] for curve in curves))
        return low, min(1024.0, *(curve.band[1] for curve in curves))
