"""Events that one detector recorded alone, which sees a single mixture of the two polarisations.

The other mixture shows only as far as the antenna patterns change along the signal, through the finite arms and the
Earth's rotation. With its amplitude free without limit, a change of a thousandth would fit noise and mimic a sloping
gain. So it is taken to be no stronger than the mixture that is seen.
"""

from dataclasses import replace

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.derivatives import LocalModel
from selfcal_sim.sources.signals import power

AMPLITUDES = slice(2, 6)  # among the tangents: after the sky's two, those of `dominant_mode_changes`


def detectors_on(weights: Array) -> Array:
    """Count each event's detectors (E,) from anything whitened (E, D, ...), which is zero in one that is off."""
    return weights.reshape(*weights.shape[:2], -1).any(axis=2).sum(axis=1)


def unseen_amplitude_prior(products: Array, outputs: Array) -> Array:
    """Return the prior's precision (E, 2, 2), for the polarisations' inner products (E, 2, 2) and outputs (E, 2)."""
    trace = np.einsum("eii->e", products).real[:, None, None]
    snr_squared = power(outputs)[:, None, None] / (trace + 1e-100)
    return (trace * np.eye(2) - products) / np.maximum(snr_squared, 1)


def without_unseen_polarisation(local: LocalModel) -> LocalModel:
    """Fix the other mixture's amplitude in the events of one detector in which it would have an SNR below 1."""
    if np.isinf(local.widths[AMPLITUDES]).sum() < 4:  # the source is fixed, or its angles have priors
        return local
    rows = np.flatnonzero(detectors_on(local.signal) == 1)
    if not len(rows):
        return local
    both = local.tangents[rows, AMPLITUDES][:, ::2].reshape(len(rows), 2, -1)
    weak, strong = np.linalg.eigvalsh(both.conj() @ both.swapaxes(1, 2)).T
    rows = rows[weak * power(local.signal[rows]).sum(axis=1) < strong]
    tangents = local.tangents.copy()
    tangents[rows, AMPLITUDES] = local.signal[rows, None] * np.array([1, 1j, 0, 0])[:, None, None]
    return replace(local, tangents=tangents)
