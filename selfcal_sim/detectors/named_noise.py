"""LALSimulation's noise curves, by name."""

import re
from functools import cache

import lal
import lalsimulation
import numpy as np

from selfcal_sim.base.faults import choose
from selfcal_sim.detectors.noise import NoiseCurve

_STEP = 1 / 32  # Hz; finer than the lines in any of the tables

# LAL extrapolates its tables without a word, so their ranges (Hz) are kept here. The first match counts.
_RANGES = {
    r"AdVO4IntermediateT1800545": (5.0, 5000.0),
    r"AdV\w+(P1200087|T1800545)": (10.0, 10000.0),
    r"aLIGO\w+P1200087": (9.0, 8000.0),
    r"\w+P1600143|aLIGO(APlus)?DesignSensitivityT180004\d": (5.0, 5000.0),
    r"KAGRA\w+(T1600593|T1800545)": (1.03125, 10000.0),
    r"aLIGO140MpcT1800545": (10.25, 5000.0),
    r"aLIGO(175Mpc|O3Low)T1800545": (9.0, 4995.0),
    r"aLIGO\w+GWINC": (9.0, 8191.0),
}
_ANALYTIC = {
    "aLIGOZeroDetHighPower": (9.0, 8192.0),
    "aLIGOZeroDetLowPower": (9.0, 8192.0),
    "AdvVirgo": (10.0, 8192.0),
}


@cache
def curve_ranges() -> dict[str, tuple[float, float]]:
    """Return the name of each curve, with the band in Hz over which it is defined."""
    ranges = {}
    for symbol in dir(lalsimulation):
        if symbol.startswith("SimNoisePSD"):
            name = symbol.removeprefix("SimNoisePSD")
            matches = [band for pattern, band in _RANGES.items() if re.fullmatch(pattern, name)]
            if matches:
                ranges[name] = matches[0]
    return ranges | _ANALYTIC


def curve_name(typed: str) -> str:
    """Return the name of the curve that `typed` means."""
    return choose(typed.removeprefix("SimNoisePSD"), curve_ranges(), "noise curve")


@cache
def named_curve(name: str) -> NoiseCurve:
    """Return one of the curves in `curve_ranges`."""
    low, high = curve_ranges()[name]
    first, last = round(low / _STEP), round(high / _STEP)
    series = lal.CreateREAL8FrequencySeries(name, 0, 0.0, _STEP, lal.DimensionlessUnit, last + 2)
    if name in _ANALYTIC:
        lalsimulation.SimNoisePSD(series, low - _STEP, getattr(lalsimulation, f"SimNoisePSD{name}Ptr"))
    else:
        getattr(lalsimulation, f"SimNoisePSD{name}")(series, low - _STEP)
    rows = np.unique(np.geomspace(first, last, 30_000).round().astype(int))
    return NoiseCurve(name, rows * _STEP, series.data.data[rows])
