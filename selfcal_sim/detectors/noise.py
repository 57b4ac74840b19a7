"""Noise curves, and whether a table covers a band."""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError

# Relative. It spans a file's six digits, and frequencies that differ by more never print alike in a message.
_ROUNDING = 1e-5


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
