"""Gains from standards: sources whose amplitudes were measured before, by LISA or in an earlier epoch.

Both measurements are noisy. Dividing one by the other would bias a gain by the square of the first one's fractional
error, which is 1% at an SNR of 10. So the amplitudes are fitted to both, and b and G are those of the gains.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Number, Settings
from selfcal_sim.studies.design import Design

_QUANTILES = (np.arange(400) + 0.5) / 400


class Sightings(NamedTuple):
    """Two measurements of E sources, each with A complex amplitudes a.

    The `first` (E, A) has a `covariance` (E, A, A) in its real and in its imaginary part, which may be zero. In the
    second, each of D detectors has the log-likelihood Re(a* y) - a* M a / 2, with the outputs y `filtered` (E, D, A)
    and the `metrics` M (E, D, A, A).
    """

    first: Array
    covariance: Array
    filtered: Array
    metrics: Array


def gain_summaries(seen: Sightings) -> tuple[Array, Array]:
    """Return b (E, D) and G (E, D, D) of the detectors' gains, against the calibration of the first measurement."""
    total = seen.metrics.sum(axis=1)
    joint = np.linalg.solve(np.eye(total.shape[-1]) + seen.covariance @ total, seen.covariance)
    surprise = seen.filtered.sum(axis=1) - np.einsum("eab,eb->ea", total, seen.first)
    best = seen.first + np.einsum("eab,eb->ea", joint, surprise)
    expected = np.einsum("edab,eb->eda", seen.metrics, best)
    outputs, powers = (np.einsum("ea,eda->ed", best.conj(), part).real for part in (seen.filtered, expected))
    mimicked = (expected.conj() @ joint @ expected.swapaxes(1, 2)).real
    return outputs - powers, powers[:, None] * np.eye(powers.shape[1]) - mimicked


class Loudness(Settings):
    """SNRs that all equal `snr`; or, given a `slope` k, that lie above it with N(> SNR) ~ SNR^-k."""

    snr: Annotated[Number, Field(ge=3, le=limits.SNR)]
    slope: Annotated[Number, Field(ge=1, le=10)] | None = None

    def at_quantiles(self, louder: Array) -> Array:
        """Return the SNRs that shares `louder` of the sources pass."""
        return np.minimum(self.snr * louder ** (-1 / self.slope if self.slope else 0), limits.SNR)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return random SNRs (count,)."""
        return self.at_quantiles(1 - rng.random(count))


class Standards(NamedTuple):
    """The truth about E sources: complex `amplitudes` (E, A), and the `factors` 1 + c (E, D) when seen again.

    `first_roots` (E, A, A) and `roots` (E, D, A, A) are factors of the covariance and the metrics of `Sightings`.
    """

    amplitudes: Array
    factors: Array
    first_roots: Array
    roots: Array


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def sight(standards: Standards, rng: np.random.Generator, first_gain: float = 0.0) -> Sightings:
    """Draw both measurements. `first_gain` is an error of the calibration that was trusted."""
    amplitudes, factors, first_roots, roots = standards
    covariance, metrics = (root @ root.conj().swapaxes(-1, -2) for root in (first_roots, roots))
    first = (1 + first_gain) * amplitudes + np.einsum("eab,eb->ea", first_roots, _noise(amplitudes.shape, rng))
    signal = factors[..., None] * np.einsum("edab,eb->eda", metrics, amplitudes)
    return Sightings(first, covariance, signal + np.einsum("edab,edb->eda", roots, _noise(signal.shape, rng)), metrics)


class Lisa(Loudness):
    """The sources' SNRs in LISA. An amplitude's fractional error is `degeneracy` over the SNR."""

    degeneracy: Annotated[Number, Field(ge=1, le=10)] = 1.0


class Transfer(NamedTuple):
    """The common `gains` and their standard errors `sigmas` (R, S), for each realisation and count of events."""

    gains: Array
    sigmas: Array


def _ground(design: Design) -> tuple[Array, Array]:
    """Return each event's information (E,) on a gain in all detectors, and the gain (E,) that it would read."""
    problem, pool = design.case.problem, design.pool.summaries
    if problem.view != "absolute" or problem.family.names != ["gain"]:
        raise ValueError("the transfer needs the coherent estimator, known sources and a model of flat gains")
    information = pool.fisher.sum(axis=(1, 2))
    return information, design.case.scene.error_size * pool.probed.overlap.sum(axis=1) / information


def expected_information(design: Design, lisa: Lisa | None) -> Array:
    """Return the closed form of each event's information (E,): 1 / (SNR^-2 + LISA's variance), averaged over LISA's."""
    variances = (lisa.degeneracy / lisa.at_quantiles(_QUANTILES)) ** 2 if lisa else np.zeros(1)
    return np.mean(1 / (1 / _ground(design)[0][:, None] + variances), axis=1)


def transfer(design: Design, lisa: Lisa | None) -> Transfer:
    """Measure the network's common gain in each realisation. Without `lisa`, the amplitudes are known exactly."""
    (information, gains), count, sums = _ground(design), design.counts[-1], []
    for number in range(design.case.study.realisations):
        rng = design.case.stream("lisa", number)
        rows = rng.integers(len(gains), size=count)
        errors = lisa.degeneracy / lisa.draw(count, rng) if lisa else np.zeros(count)
        roots = np.sqrt(information[rows]).reshape(-1, 1, 1, 1)
        standards = Standards(np.ones((count, 1)), 1 + gains[rows, None], errors[:, None, None], roots)
        summaries = gain_summaries(sight(standards, rng))
        sums.append([part.cumsum()[design.counts - 1] for part in summaries])
    outputs, fishers = np.swapaxes(sums, 0, 1)
    return Transfer(outputs / fishers, fishers**-0.5)
