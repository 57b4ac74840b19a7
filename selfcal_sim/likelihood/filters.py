"""The matched filters that give events' b and G: the quick form of equations.py, for many events at once."""

import numpy as np

from selfcal_sim.base.arrays import Array, as_real, inverse_root, precision_of
from selfcal_sim.likelihood.kernels import null_part, pair_weights, signal_plane
from selfcal_sim.likelihood.summaries import Summaries, Transfer, split_probe
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.sources.derivatives import LocalModel


class EventFilter:
    """The filters of some events, in their null space or in all the data, less what their tangents can mimic.

    `fisher` is G (E, n + 1, n + 1), for the templates and their probe.
    """

    def __init__(self, local: LocalModel, templates: ErrorTemplates, *, null: bool) -> None:
        self.local, self._templates, self._null = local, templates, null
        self._plane = signal_plane(local.patterns) if null else local.patterns
        self._weights = pair_weights(self._plane, local.signal, templates, null=null)
        self.fisher = templates.fisher(self._weights.pairs, self._weights.probed)
        if len(local.widths):
            tangents = as_real(self._project(local.tangents), 2)
            self._root = inverse_root(precision_of(tangents, local.widths))
            self._mimics = (self._root @ tangents).view(complex).reshape(local.tangents.shape)
            self._mimicked = local.signal.conj()[:, None] * self._mimics
            self._overlaps = templates.filter(self._mimicked)
            self.fisher -= self._overlaps.swapaxes(1, 2) @ self._overlaps

    def _project(self, vectors: Array) -> Array:
        return null_part(self._plane, vectors) if self._null else vectors

    def score(self, aligned: Array) -> Array:
        """Return b (E, n + 1) for whitened, time-aligned data (E, D, K)."""
        left = self._project((aligned - self.local.signal)[:, None])[:, 0]
        score = self._templates.filter(self.local.signal.conj() * left)
        if len(self.local.widths):
            along = as_real(self._mimics, 2) @ as_real(left, 2)[:, :, None]
            score -= (self._overlaps * along).sum(axis=1)
        return score

    def summaries(self, aligned: Array) -> Summaries:
        """Sum up the same data."""
        return Summaries.of_filters(self.score(aligned), self.fisher)

    def noise_covariance(self) -> Array:
        """Return the covariance of b (E, n + 1, n + 1) for a source that is exactly where the tangents start.

        It falls short of G by what a source scattered over the priors would add. There must be tangents.
        """
        leaked = self._root.swapaxes(1, 2) @ self._overlaps / self.local.widths[:, None]
        return self.fisher - leaked.swapaxes(1, 2) @ leaked

    def transfer(self, frequencies: Array) -> Transfer:
        """Return the events' summed transfer. The filters are on `frequencies` in Hz."""
        vectors = self._templates.transfer(self._weights.summed)
        if len(self.local.widths):
            vectors -= np.tensordot(split_probe(self._overlaps)[0], self._mimicked, axes=([0, 1], [0, 1]))
        return Transfer(frequencies, Summaries.without_noise(self.fisher).fisher.sum(axis=0), vectors)


def residual_snr(local: LocalModel, errors: Array) -> Array:
    """Return the optimal SNR (E,) of what errors c (D, K) leave in the null space."""
    left = as_real(null_part(signal_plane(local.patterns), (errors * local.signal)[:, None]), 3)
    return np.sqrt(np.einsum("en,en->e", left, left))
