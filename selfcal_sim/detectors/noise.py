"""Noise curves, and those that LALSimulation has by name."""

import re
from dataclasses import dataclass
from functools import cache

import lal
import lalsimulation
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError, choose

# Relative. It spans a file's six digits, and frequencies that differ by more never print alike in a message.
_ROUNDING = 1e-5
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


def covers(table: tuple[float, float], band: tuple[float, float]) -> bool:
    """Tell whether a table's range of frequencies holds a band, allowing for rounding at either edge."""
    return table[0] <= band[0] * (1 + _ROUNDING) and band[1] <= table[1] * (1 + _ROUNDING)


def table_band(frequencies: Array) -> tuple[float, float]:
    """Return the range of sorted frequencies (Hz). An edge such as 5.000000000000001 becomes the 5 that was meant."""

    def meant(edge: float) -> float:
        short = float(f"{edge:.4g}")
        return short if abs(short - edge) < 1e-6 * edge else edge

    return meant(float(frequencies[0])), meant(float(frequencies[-1]))


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A one-sided PSD, interpolated in ln f and ln S.

    `frequencies` (Hz) are positive and strictly increasing. `psd` (1/Hz) is positive, finite at both
    ends, and infinite where the detector has no sensitivity. `label` names the curve in messages, and
    `notes` are sentences on what was assumed in reading it.
    """

    label: str
    frequencies: Array
    psd: Array
    notes: tuple[str, ...] = ()

    @property
    def band(self) -> tuple[float, float]:
        """The range of the table, Hz."""
        return table_band(self.frequencies)

    def inverse_psd(self, frequencies: Array) -> Array:
        """Return 1 / S in Hz. It is zero next to an infinite row; the table is never extrapolated."""
        low, high = self.band
        if not covers((low, high), (frequencies.min(), frequencies.max())):
            raise InputError(
                f"the band {frequencies.min():g} to {frequencies.max():g} Hz reaches outside the noise "
                f"curve {self.label}, which covers {low:g} to {high:g} Hz"
            )
        at, rows = np.log(frequencies), np.log(self.frequencies)
        finite = np.isfinite(self.psd)
        inverse = np.exp(-np.interp(at, rows[finite], np.log(self.psd[finite])))
        return np.where(np.interp(at, rows, 1.0 * ~finite) > 0, 0.0, inverse)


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
