"""One event summed up: the templates' outputs b and their inner products G.

For errors p in the templates' basis the log-likelihood is p.b - p.G.p / 2, so events combine by addition.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from selfcal_sim.analysis.local_model import LocalModel
from selfcal_sim.analysis.null_space import null_part, pair_weights, signal_plane
from selfcal_sim.analysis.response import as_likelihood
from selfcal_sim.analysis.templates import Templates, as_real
from selfcal_sim.base.arrays import Array

_RIDGE = 1e-13  # keeps tangents that repeat each other from making their matrix singular


@dataclass(frozen=True, eq=False)
class Summaries:
    """`outputs` b (E, n + 1) and their covariance `gram` G (E, n + 1, n + 1).

    For a fitted source G is an estimate, which for one event need not be positive, and two more such matrices
    differ from it: see `bound` and `response`. An event whose source could not be fitted again after a
    correction has `failed` (E,), and is all zeros.
    """

    outputs: Array
    gram: Array
    fitted_bound: Array | None = None
    fitted_response: Array | None = None
    failed: Array | None = None

    @property
    def bound(self) -> Array:
        """G before the loss to the posterior's width. It is positive, and weighs the event where weights are equal."""
        return self.gram if self.fitted_bound is None else self.fitted_bound

    @property
    def response(self) -> Array:
        """R: errors p give b the mean R p."""
        return self.gram if self.fitted_response is None else self.fitted_response

    def likelihood(self) -> tuple[Array, Array]:
        """Return b (n,) and G (n, n) of all the events together, without the probe, as an estimator takes them."""
        matrices = (part[:, :-1, :-1] for part in (self.gram, self.response, self.bound))
        return as_likelihood(self.outputs[:, :-1], *matrices)

    def without(self, failed: Array) -> "Summaries":
        """Return the summaries with zeros for the events that have `failed` (E,), so that no sum holds them."""
        parts = self.outputs, self.gram, self.fitted_bound, self.fitted_response
        zeroed = [None if part is None else np.where(failed, 0.0, part.T).T for part in parts]
        return Summaries(*zeroed, failed=failed)  # type: ignore[arg-type,misc]

    def __getitem__(self, rows: Array | slice) -> "Summaries":
        return Summaries(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]

    @staticmethod
    def join(parts: Sequence["Summaries"]) -> "Summaries":
        """Put summaries end to end."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return Summaries(*(None if field[0] is None else np.concatenate(field) for field in fields))  # type: ignore[arg-type]


def precision_of(tangents: Array, widths: Array) -> Array:
    """Return the Fisher matrix plus the prior's precision (E, T, T), for real tangents (E, T, N)."""
    fisher = tangents @ tangents.swapaxes(1, 2)
    diagonal = np.einsum("ett->et", fisher)
    diagonal += _RIDGE * diagonal + widths**-2.0 + 1e-30
    return fisher


def inverse_root(precision: Array) -> Array:
    """Return R (E, T, T) such that R.T R is the inverse of `precision`, whatever its parameters' units."""
    scale = np.einsum("ett->et", precision) ** -0.5
    return np.linalg.inv(np.linalg.cholesky(precision * scale[:, None] * scale[:, :, None])) * scale[:, None]


class EventFilter:
    """The filters of some events, in their null space or in all the data, less what their tangents can mimic."""

    def __init__(self, local: LocalModel, templates: Templates, *, null: bool) -> None:
        self._local, self._templates, self._null = local, templates, null
        self._plane = signal_plane(local.patterns) if null else local.patterns
        self._weights = pair_weights(self._plane, local.signal, templates, null=null)
        self.gram = templates.gram(self._weights.pairs, self._weights.probed)
        if len(local.widths):
            tangents = as_real(self._project(local.tangents), 2)
            self._root = inverse_root(precision_of(tangents, local.widths))
            self._mimics = (self._root @ tangents).view(complex).reshape(local.tangents.shape)
            self._mimicked = local.signal.conj()[:, None] * self._mimics
            self._overlaps = templates.filter(self._mimicked)
            self.gram -= self._overlaps.swapaxes(1, 2) @ self._overlaps

    def _project(self, vectors: Array) -> Array:
        return null_part(self._plane, vectors) if self._null else vectors

    def outputs(self, aligned: Array) -> Array:
        """Return b (E, n + 1) for whitened, time-aligned data (E, D, K)."""
        left = self._project((aligned - self._local.signal)[:, None])[:, 0]
        outputs = self._templates.filter(self._local.signal.conj() * left)
        if len(self._local.widths):
            along = as_real(self._mimics, 2) @ as_real(left, 2)[:, :, None]
            outputs -= (self._overlaps * along).sum(axis=1)
        return outputs

    def noise_covariance(self) -> Array:
        """Return the covariance of b (E, n + 1, n + 1) for a source that is exactly where the tangents start.

        It falls short of G by what a source scattered over the priors would add. There must be tangents.
        """
        leaked = self._root.swapaxes(1, 2) @ self._overlaps / self._local.widths[:, None]
        return self.gram - leaked.swapaxes(1, 2) @ leaked

    def transfer(self) -> Array:
        """Return `Templates.transfer` (n, D, K), summed over the events."""
        transfer = self._templates.transfer(self._weights.summed)
        if len(self._local.widths):
            transfer -= np.tensordot(self._overlaps[..., :-1], self._mimicked, axes=([0, 1], [0, 1]))
        return transfer


def residual_snr(local: LocalModel, errors: Array) -> Array:
    """Return the optimal SNR (E,) of what errors c (D, K) leave in the null space."""
    left = as_real(null_part(signal_plane(local.patterns), (errors * local.signal)[:, None]), 3)
    return np.sqrt(np.einsum("en,en->e", left, left))
