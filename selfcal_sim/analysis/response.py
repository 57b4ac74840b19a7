"""Fitted events' summaries, restated as those of a likelihood.

With fitted sources, errors p give the outputs b a mean R p and a covariance G, where R is not G. Then T' b,
with T = inverse(G) R, has the mean T' G T p and the covariance T' G T, which is what an estimator expects.
"""

import numpy as np

from selfcal_sim.analysis.estimator import RANK_TOLERANCE
from selfcal_sim.base.arrays import Array

_LARGEST_LOSS = 0.12  # of all the events' information; twice that lets intervals from 30 events cover 87%
_FELT_MISFIT = 0.3  # the residual's SNR^2 in one event, from which its posterior feels an error
# R / G - 1 reaches 0.3 for faint events at three sites. Twice that is the noise of too few events, and is faded out.
_IMPLAUSIBLE = 0.6


def _roots(matrix: Array) -> tuple[Array, Array]:
    """Return columns A and B (n, r) such that A' matrix A is the identity and B B' the matrix's positive part."""
    values, vectors = np.linalg.eigh(matrix)
    seen = values > RANK_TOLERANCE * max(values[-1], 1e-100)
    return vectors[:, seen] / np.sqrt(values[seen]), vectors[:, seen] * np.sqrt(values[seen])


def tempered(estimates: Array, bounds: Array) -> Array:
    """Limit what any one event's G or R (E, n, n) falls short of its positive bound, to a share of all the bounds.

    The shortfall is measured on a few posterior samples, and has a long tail. Among few events, one whose posterior
    is split would cancel the information of the others. Among many the limit is never reached.
    """
    whiten, colour = _roots(bounds.sum(axis=0))
    losses = whiten.T @ (bounds - estimates) @ whiten
    large = np.sum(losses**2, axis=(1, 2)) > _LARGEST_LOSS**2
    left, sizes, right = np.linalg.svd(losses[large])
    limited = estimates.copy()
    limited[large] += colour @ (left * np.maximum(sizes - _LARGEST_LOSS, 0)[:, None]) @ right @ colour.T
    return limited


def matching(gram: Array, response: Array) -> Array:
    """Return T (n, n) for summed G and R (n, n). It leaves alone the directions in which G is not positive."""
    whiten, colour = _roots(gram)
    left, sizes, right = np.linalg.svd(whiten.T @ (response - gram) @ whiten)
    return np.eye(len(gram)) + whiten @ (left * sizes / (1 + (sizes / _IMPLAUSIBLE) ** 4)) @ right @ colour.T


def as_likelihood(outputs: Array, grams: Array, responses: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the b (n,) and G (n, n) of the likelihood of all, for events' b (E, n), G, R and bounds (E, n, n)."""
    output, bound = outputs.sum(axis=0), bounds.sum(axis=0)
    # An uncorrected error inflates the losses. Trusting them would make the next step overshoot.
    misfit = max(np.sum((output @ _roots(bound)[0]) ** 2 - 1), 0) / len(outputs)
    trust = 1 / (1 + misfit / _FELT_MISFIT)
    gram, response = (bound + trust * (tempered(part, bounds).sum(axis=0) - bound) for part in (grams, responses))
    match = matching(gram, response)
    return output @ match, match.T @ gram @ match


def information_of(grams: Array, responses: Array) -> Array:
    """Return each event's share (E, n + 1, n + 1) in the G of the likelihood of many. The probe is matched alone."""
    gram, response = grams.sum(axis=0), responses.sum(axis=0)
    match = np.zeros_like(gram)
    for block in (np.s_[:-1, :-1], np.s_[-1:, -1:]):
        match[block] = matching(gram[block], response[block])
    return match.T @ grams @ match
