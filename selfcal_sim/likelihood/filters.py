"""The matched filters that give events' b and G: the quick form of equations.py, for many events at once."""

import numpy as np

from selfcal_sim.base.arrays import Array, as_real, inverse_root, precision_of
from selfcal_sim.likelihood.kernels import PairWeights, null_part, pair_weights, signal_plane
from selfcal_sim.likelihood.summaries import Summaries, Transfer, split_probe
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.sources.derivatives import LocalModel
from selfcal_sim.strain.correlation import NoiseCovariance


def _heard(local: LocalModel) -> Array:
    """Return where each detector has data (E, D, K)."""
    return np.abs(local.patterns).sum(axis=2) > 0


class DataSpace:
    """The part of some events' whitened, time-aligned data that is filtered: their null space, or all of them.

    Noise that has a `covariance` is first made independent, by a matrix at each frequency.
    """

    def __init__(self, local: LocalModel, covariance: NoiseCovariance | None, *, null: bool) -> None:
        self._signal, self._null, patterns = local.signal, null, local.patterns
        self._mixing = None
        if covariance:
            self._mixing = covariance.decorrelation(_heard(local), local.delays)
            patterns = np.einsum("eabk,ebpk->eapk", self._mixing, patterns)
        self._plane = signal_plane(patterns) if null else patterns

    def project(self, vectors: Array) -> Array:
        """Return what vectors (E, V, D, K) leave in this space, where the noise is independent."""
        if self._mixing is not None:
            vectors = np.einsum("eabk,evbk->evak", self._mixing, vectors)
        return null_part(self._plane, vectors) if self._null else vectors

    def weigh(self, projected: Array) -> Array:
        """Return the vectors (E, V, D, K) whose product with any data is that of `projected` with their projection."""
        return projected if self._mixing is None else np.einsum("eabk,evak->evbk", self._mixing.conj(), projected)

    def projector(self) -> Array:
        """Return the matrices P (E, D, D, K) of `weigh` after `project`."""
        events, detectors, bins = self._signal.shape
        units = np.broadcast_to(np.eye(detectors)[..., None], (events, detectors, detectors, bins))
        return self.weigh(self.project(units)).swapaxes(1, 2)

    def pair_weights(self, templates: ErrorTemplates) -> PairWeights:
        """Return the signals' weights in this space."""
        if self._mixing is None:
            return pair_weights(self._plane, self._signal, templates, null=self._null)
        weights = self._signal.conj()[:, :, None] * self.projector() * self._signal[:, None]
        first, second = np.transpose(templates.pairs)
        return PairWeights(weights[:, first, second], np.sum(weights * templates.probe, axis=2), weights.sum(axis=0))


class EventFilter:
    """The filters of some events, in their null space or in all the data, less what their tangents can mimic.

    `fisher` is G (E, n + 1, n + 1), for the templates and their probe.
    """

    def __init__(self, local: LocalModel, templates: ErrorTemplates, *, null: bool) -> None:
        self.local, self._templates, self._space = local, templates, DataSpace(local, templates.covariance, null=null)
        self._weights = self._space.pair_weights(templates)
        self.fisher = templates.fisher(self._weights.pairs, self._weights.probed)
        if len(local.widths):
            tangents = self._space.project(local.tangents)
            self._tangents = as_real(tangents, 2)
            self._root = inverse_root(precision_of(self._tangents, local.widths))
            self._mimicked = local.signal.conj()[:, None] * self._space.weigh(tangents)
            self._overlaps = self._root @ templates.filter(self._mimicked)
            self.fisher -= self._overlaps.swapaxes(1, 2) @ self._overlaps

    def score(self, aligned: Array) -> Array:
        """Return b (E, n + 1) for whitened, time-aligned data (E, D, K)."""
        if (covariance := self._templates.covariance) and covariance.null_share is not None:
            arrival, heard = self.local.arrival(covariance.frequencies), _heard(self.local)
            aligned = aligned + covariance.shared_with_null(aligned * arrival, heard) / arrival
        left = self._space.project((aligned - self.local.signal)[:, None])
        score = self._templates.filter(self.local.signal.conj() * self._space.weigh(left)[:, 0])
        if len(self.local.widths):
            along = self._root @ (self._tangents @ as_real(left, 3)[:, :, None])
            score -= (self._overlaps * along).sum(axis=1)
        return score

    def summaries(self, aligned: Array) -> Summaries:
        """Sum up the same data."""
        return Summaries.of_filters(self.score(aligned), self.fisher)

    def noise_covariance(self, random: int = 0) -> Array:
        """Return the covariance of b (E, n + 1, n + 1) for a source that is exactly where the tangents start.

        It falls short of G by what a source scattered over the priors would add. Along the last `random` tangents
        it does scatter so. There must be tangents.
        """
        leaked = self._root.swapaxes(1, 2) @ self._overlaps / self.local.widths[:, None]
        leaked = leaked[:, : len(self.local.widths) - random]
        return self.fisher - leaked.swapaxes(1, 2) @ leaked

    def transfer(self, frequencies: Array) -> Transfer:
        """Return the events' summed transfer. The filters are on `frequencies` in Hz."""
        vectors = self._templates.transfer(self._weights.summed)
        if len(self.local.widths):
            moves = self._root.swapaxes(1, 2) @ split_probe(self._overlaps)[0]
            vectors -= np.tensordot(moves, self._mimicked.view(float), axes=([0, 1], [0, 1])).view(complex)
        return Transfer(frequencies, Summaries.without_noise(self.fisher).fisher.sum(axis=0), vectors)


def residual_snr(local: LocalModel, errors: Array, covariance: NoiseCovariance | None = None) -> Array:
    """Return the optimal SNR (E,) of what errors c (D, K) leave in the null space."""
    left = as_real(DataSpace(local, covariance, null=True).project((errors * local.signal)[:, None]), 3)
    return np.sqrt(np.einsum("en,en->e", left, left))
