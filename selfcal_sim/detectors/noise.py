"""Noise curves."""

from dataclasses import dataclass

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A one-sided PSD, interpolated in ln f and ln S.

    `frequencies` (Hz) are positive and strictly increasing. `psd` (1/Hz) is positive, finite at both
    ends, and infinite where the detector has no sensitivity. `label` names the curve in messages.
    """

    label: str
    frequencies: Array
    psd: Array

    @property
    def band(self) -> tuple[float, float]:
        """The range of the table, Hz."""
        return float(self.frequencies[0]), float(self.frequencies[-1])

    def inverse_psd(self, frequencies: Array) -> Array:
        """Return 1 / S in Hz. It is zero next to an infinite row; the table is never extrapolated."""
        low, high = self.band
        if frequencies.min() < low * (1 - 1e-9) or frequencies.max() > high * (1 + 1e-9):
            raise InputError(
                f"the band {frequencies.min():g} to {frequencies.max():g} Hz reaches outside the noise "
                f"curve {self.label}, which covers {low:g} to {high:g} Hz"
            )
        at, rows = np.log(frequencies), np.log(self.frequencies)
        finite = np.isfinite(self.psd)
        inverse = np.exp(-np.interp(at, rows[finite], np.log(self.psd[finite])))
        return np.where(np.interp(at, rows, 1.0 * ~finite) > 0, 0.0, inverse)
