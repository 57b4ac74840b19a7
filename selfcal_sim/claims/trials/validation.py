"""Checks of the simulation itself, which have no verdict: the two engines, and the ranges of named noise curves."""

from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from selfcal_sim.base.settings import Count
from selfcal_sim.claims.definition import ClaimSetup, Dots, Findings, curves_of
from selfcal_sim.claims.toolkit.designs import pool_events
from selfcal_sim.detectors.networks import FEWEST_DETECTORS
from selfcal_sim.detectors.noise_files import Noise
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.engines import engine_agreement
from selfcal_sim.studies.events import survey_of
from selfcal_sim.studies.settings import FlatUniverse, Study

_SNRS = {"recorded": "Network SNR", "residual": "Residual SNR"}


def _engine_differences(case: Case) -> pd.DataFrame:
    table = engine_agreement(case, pool_events(case))
    for name in _SNRS:
        table[f"{name}_difference"] = 100 * (table[f"snr_{name}_strain"] / table[f"snr_{name}_fast"] - 1)
    return table.assign(network=case.network.name)


class EngineAgreement(ClaimSetup):
    """A check of the fast engine: its SNRs against those of the strain engine. It has no verdict.

    It takes a study of the strain engine. Its `strain.compared` events go through both engines.
    """

    study: Study

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if self.study.engine != "strain" or not self.study.strain.compared or not self.study.errors:
            raise ValueError("the study needs `engine: strain`, `errors`, and one or more events in `strain.compared`")
        return self

    def measure(self) -> Findings:
        """Tabulate each event's SNRs without noise, and by how many percent the strain engine's differ."""
        panels = [
            curves_of(
                "events",
                ("event", "Event"),
                (f"{name}_difference", "Strain engine's excess (%)"),
                title=title,
                error=None,
            )
            for name, title in _SNRS.items()
        ]
        return Findings(
            [], panels, {"events": pd.concat(map(_engine_differences, cases_of(self.study)), ignore_index=True)}
        )


# newtonian:    static space, and an amplitude that falls as f^(-7/6) up to the last stable orbit.
# euclidean:    static space, and IMRPhenomXAS, whose post-Newtonian terms lower the amplitude.
# cosmological: IMRPhenomXAS with Planck18's redshifted masses, comoving volume and time dilation.
Convention = Literal["newtonian", "euclidean", "cosmological"]

# LALSimulation's curves that are named for their range in Mpc.
NAMED_RANGES = {
    "aLIGO140MpcT1800545": 140.0,
    "aLIGO175MpcT1800545": 175.0,
    "KAGRA80MpcT1800545": 80.0,
    "KAGRA128MpcT1800545": 128.0,
}
_THRESHOLD = 8.0
_BAND = (10.0, 2048.0)  # Hz, cut to what the curve covers
_STARS = {"model": "fixed", "mass_1": 1.4, "mass_2": 1.4, "source_frame": True, "rate": 1, "gamma": 0, "kappa": 0}
_SITE = {"latitude": 0, "longitude": 0, "azimuth": 0, "length": 4000}
_STATIC = FlatUniverse.model_construct(h0=0.01, omega_m=0.3)  # expands too slowly to redshift anything


class Range(NamedTuple):
    """A range and its Monte Carlo error, in Mpc."""

    mpc: float
    error: float


def _one_detector(noise: Any, waveform: str, seed: int) -> Study:
    """Return a study of copies of one detector, since a survey needs a network."""
    low, high = Noise.model_validate(noise).load().band
    copies = {f"D{number}": {"noise": noise, **_SITE} for number in range(FEWEST_DETECTORS)}
    network = {"name": "range", "detectors": copies, "band": (max(low, _BAND[0]), min(high, _BAND[1]))}
    return Study.model_validate(
        {"seed": seed, "networks": [network], "population": _STARS, "waveform": waveform, "response": "long_wavelength"}
    )


def bns_range(noise: Any, convention: Convention = "cosmological", *, events: int = 10_000, seed: int = 1) -> Range:
    """Return the range of an L-shaped detector with `noise`, given as in a study, from `events` detections.

    The range is the radius of a sphere whose volume, times the merger rate density, is the rate at which one
    detector sees 1.4 + 1.4 solar masses above an SNR of 8.
    """
    case = cases_of(_one_detector(noise, "TaylorF2" if convention == "newtonian" else "IMRPhenomXAS", seed))[0]
    if convention != "cosmological":
        case = case.with_settings(cosmology=_STATIC)
    found = survey_of(case, _THRESHOLD * np.sqrt(FEWEST_DETECTORS)).draw(events, case.stream("range"))
    volume = 1e9 * events / found.years.sum()  # Mpc^3, for one merger per Gpc^3 and year
    radius = float(np.cbrt(3 * volume / (4 * np.pi)))
    return Range(radius, radius / 3 * float(found.years.std() / found.years.mean() / np.sqrt(events)))


def named_ranges(*, events: int = 10_000, seed: int = 1) -> pd.DataFrame:
    """Return `named`, `mpc` and its `error` for each `curve` of NAMED_RANGES in each `convention`."""
    rows = [
        (curve, named, convention, *bns_range(curve, convention, events=events, seed=seed))
        for curve, named in NAMED_RANGES.items()
        for convention in get_args(Convention)
    ]
    return pd.DataFrame(rows, columns=["curve", "named", "convention", *Range._fields])


class NamedRanges(ClaimSetup):
    """A noise curve's binary neutron star range, from the sources that the population code draws and selects.

    It takes the number of detections from which each range is measured.
    """

    events: Annotated[Count, Field(ge=2)]

    def measure(self) -> Findings:
        """Measure each range in each convention, and its `excess` over the named one in percent."""
        table = named_ranges(events=self.events, seed=self.seed).rename(columns={"error": "mpc_error"})
        table = table.assign(
            excess=100 * (table.mpc / table.named - 1), excess_error=100 * table.mpc_error / table.named
        )
        panel = Dots(
            table="ranges",
            case="curve",
            series="convention",
            value="excess",
            error="excess_error",
            label="Excess over the named range (%)",
            marks={"named": 0.0},
        )
        return Findings([], [panel], {"ranges": table})
