"""The single modes of a waveform."""

import contextlib

import lal
import lalsimulation
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.parameters import REFERENCE_FREQUENCY

_MODES = ((2, 2), (3, 3), (4, 4), (2, 1))


def waveform_modes(source: np.void, frequencies: Array) -> Array:
    """Return IMRPhenomXHM's (2,2), (3,3), (4,4) and (2,1) modes (4, K) in 1/Hz; zero if LAL refuses the source."""
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    binary = source["mass_1"] * lal.MSUN_SI, source["mass_2"] * lal.MSUN_SI, source["chi_1"], source["chi_2"]
    rest = source["luminosity_distance"] * 1e6 * lal.PC_SI, source["phase"], REFERENCE_FREQUENCY, None
    modes = np.zeros((len(_MODES), len(frequencies)), complex)
    for row, (degree, order) in enumerate(_MODES):
        with contextlib.suppress(RuntimeError):
            mode = lalsimulation.SimIMRPhenomXHMFrequencySequenceOneMode(sequence, *binary, degree, -order, *rest)
            modes[row] = np.nan_to_num(mode.data.data)
    return modes
