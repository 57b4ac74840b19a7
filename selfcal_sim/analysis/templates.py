"""The basis templates that an event's data are filtered with."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selfcal_sim.base.arrays import Array


def as_real(vectors: Array, axes: int = 1) -> Array:
    """View complex vectors as real ones over their last `axes`: a dot product is then Re(conj(x) y)."""
    flat = np.ascontiguousarray(vectors, dtype=complex)
    return flat.reshape(*flat.shape[: flat.ndim - axes], -1).view(float)


@dataclass(frozen=True, eq=False)
class Templates:
    """A `basis` (m, K) of error curves in each of `detectors`, then one `probe` (D, K) across all of them.

    The probe is a single template whose output is wanted besides; no estimate depends on it.
    """

    basis: Array
    detectors: Sequence[int]
    probe: Array

    @property
    def size(self) -> int:
        """The number of templates, n + 1, with the probe."""
        return len(self.detectors) * len(self.basis) + 1

    @cached_property
    def _products(self) -> Array:
        return as_real(self.basis[:, None] * self.basis.conj()).reshape(len(self.basis) ** 2, -1).T

    def filter(self, weighted: Array) -> Array:
        """Return each template's output (..., n + 1), given conj(signal) x data (..., D, K)."""
        rows = as_real(weighted).reshape(-1, *as_real(self.probe).shape)
        outputs = [rows[:, detector] @ as_real(self.basis).T for detector in self.detectors]
        outputs.append(rows.reshape(len(rows), -1) @ as_real(self.probe, 2)[:, None])
        return np.concatenate(outputs, axis=1).reshape(*weighted.shape[:-2], self.size)

    def gram(self, weights: Array) -> Array:
        """Return the templates' inner products (E, n + 1, n + 1) from `pair_weights` (D, D, E, K)."""
        m, events = len(self.basis), weights.shape[2]
        gram = np.empty((events, self.size, self.size))
        for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(self.detectors), 2):
            block = (as_real(weights[a, b]) @ self._products).reshape(events, m, m)
            gram[:, i * m : (i + 1) * m, j * m : (j + 1) * m] = block
            gram[:, j * m : (j + 1) * m, i * m : (i + 1) * m] = block.swapaxes(1, 2)
        probed = np.zeros((len(weights), *weights.shape[2:]), complex)
        for detector in np.flatnonzero(self.probe.any(axis=1)):
            probed += weights[:, detector] * self.probe[detector]
        gram[:, -1] = gram[:, :, -1] = self.filter(probed.swapaxes(0, 1))
        return gram

    def transfer(self, summed_weights: Array) -> Array:
        """Return vectors (n, D, K) whose real inner product with any error curve is the mean output."""
        return np.concatenate([summed_weights[:, detector] * self.basis[:, None] for detector in self.detectors])
