"""The error templates that an event's data are filtered with, and how their products make up G."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from selfcal_sim.base.arrays import Array, as_real
from selfcal_sim.strain.correlation import NoiseCovariance


@dataclass(frozen=True, eq=False)
class ErrorTemplates:
    """A `basis` (m, K) of error curves in each of `detectors`, then one `probe` (D, K) across all of them.

    The probe is a single template whose output is wanted besides; no estimate depends on it. The filters allow for
    the `covariance` of correlated noise, if there is one.
    """

    basis: Array
    detectors: Sequence[int]
    probe: Array
    covariance: NoiseCovariance | None = None

    @property
    def size(self) -> int:
        """The number of templates, n + 1, with the probe."""
        return len(self.detectors) * len(self.basis) + 1

    def for_fits(self, whitening: Array) -> Self:
        """Return the templates for data of this whitening (D, K) that have gone through `to_fit`."""
        return replace(self, covariance=self.covariance.for_fits(whitening)) if self.covariance else self

    def to_fit(self, data: Array, heard: Array) -> Array:
        """Return data (E, D, K) on a common clock as a fit takes them; see `NoiseCovariance`."""
        return data - self.covariance.shared_with_null(data, heard) if self.covariance else data

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs a <= b of the rising `detectors`."""
        return list(itertools.combinations_with_replacement(self.detectors, 2))

    @cached_property
    def _products(self) -> tuple[Array, Array, Array]:
        """The distinct products (2 K, U) of two curves, and each of the m^2 products' column and sign.

        A spline's gains and phases share their shapes, so that only about a third of its products differ.
        """
        products = as_real(self.basis[:, None] * self.basis.conj()).reshape(len(self.basis) ** 2, -1)
        signs = np.where(products.sum(axis=1) < 0, -1.0, 1.0)
        # In single precision, and without negative zeros, products that differ by rounding alone look the same.
        keys = [
            (sign * product + 0.0).astype(np.float32).tobytes() for sign, product in zip(signs, products, strict=True)
        ]
        first_with = {key: row for row, key in reversed(list(enumerate(keys)))}
        rows, columns = np.unique([first_with[key] for key in keys], return_inverse=True)
        return (signs[rows, None] * products[rows]).T, columns, signs

    @cached_property
    def _layout(self) -> tuple[Array, Array]:
        """Each element of G's place among all pairs' distinct products and the probe's row, and its sign."""
        products, columns, product_signs = self._products
        m, count = len(self.basis), products.shape[1]
        places, signs = np.empty((self.size, self.size), int), np.ones((self.size, self.size))
        blocks = [slice(start, start + m) for start in range(0, self.size - 1, m)]
        for slot, (rows, others) in enumerate(itertools.combinations_with_replacement(blocks, 2)):
            for whole, block in ((places, slot * count + columns), (signs, product_signs)):
                whole[others, rows] = block.reshape(m, m).T
                whole[rows, others] = block.reshape(m, m)
        places[-1] = places[:, -1] = len(self.pairs) * count + np.arange(self.size)
        return places, signs

    def filter(self, weighted: Array) -> Array:
        """Return each template's output (..., n + 1), given conj(signal) x data (..., D, K)."""
        rows = as_real(weighted).reshape(-1, *as_real(self.probe).shape)
        outputs = [rows[:, detector] @ as_real(self.basis).T for detector in self.detectors]
        outputs.append(rows.reshape(len(rows), -1) @ as_real(self.probe, 2)[:, None])
        return np.concatenate(outputs, axis=1).reshape(*weighted.shape[:-2], self.size)

    def fisher(self, pairs: Array, probed: Array) -> Array:
        """Return the templates' inner products (E, n + 1, n + 1) from these two parts of `PairWeights`."""
        products, (places, signs) = self._products[0], self._layout
        blocks = (as_real(pairs).reshape(-1, len(products)) @ products).reshape(len(pairs), -1)
        fisher = np.concatenate([blocks, self.filter(probed)], axis=1).take(places, axis=1, mode="clip")
        fisher *= signs
        return fisher

    def transfer(self, summed: Array) -> Array:
        """Return vectors (n, D, K) whose real inner product with any error curve is the mean output.

        `summed` is that of `PairWeights`.
        """
        below = np.tri(len(summed), k=-1, dtype=bool)[..., None]
        weights = np.where(below, summed.swapaxes(0, 1).conj(), summed)
        return np.concatenate([weights[:, detector] * self.basis[:, None] for detector in self.detectors])
