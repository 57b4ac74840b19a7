"""An ensemble of pulsars as the memory of a calibration."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.base.settings import Fraction, Number
from selfcal_sim.claims.toolkit.standards import Loudness, Standards, gain_summaries, sight
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.response import EARTH_ROTATION, Geometry, antenna_patterns
from selfcal_sim.sources.parameters import isotropic_sources
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import DAYS_PER_YEAR

_HOURS = 12  # samples of a sidereal day; products of long-wavelength patterns have four harmonics
Days = Annotated[Number, Field(ge=1, le=36525)]
_DAY = 86400.0


class Pulsars(NamedTuple):
    """Wave `frequencies` (E,) in Hz, h+ and hx for h0 = 1 as `amplitudes` (E, 2), and `metrics` (E, D, 2, 2).

    A detector gathers an SNR^2 of a* M a in each second.
    """

    frequencies: Array
    amplitudes: Array
    metrics: Array

    @property
    def powers(self) -> Array:
        """SNR^2 per second (E, D) for h0 = 1."""
        return np.einsum("ea,edab,eb->ed", self.amplitudes.conj(), self.metrics, self.amplitudes).real


def _daily_mean(geometry: Geometry, dec: float, psi: float, frequency: float) -> Array:
    """Return conj(F_a) F_b (D, 2, 2), averaged over a sidereal day."""
    times = 2 * np.pi / EARTH_ROTATION * np.arange(_HOURS)[None] / _HOURS
    angles = np.zeros(1), np.array([dec]), np.array([psi])
    patterns = antenna_patterns(geometry, *angles, np.full(_HOURS, frequency), times)[0][0]
    return patterns.conj() @ patterns.swapaxes(1, 2) / _HOURS


def draw_pulsars(
    count: int, geometry: Geometry, curves: Sequence[NoiseCurve], band: tuple[float, float], rng: np.random.Generator
) -> Pulsars:
    """Draw triaxial stars, isotropic in position and orientation, and even in ln f across a band in Hz."""
    sources, frequencies = isotropic_sources(count, rng), band[0] * (band[1] / band[0]) ** rng.random(count)
    cosine = np.cos(sources["theta_jn"])
    amplitudes = np.column_stack([(1 + cosine**2) / 2, -1j * cosine]) * np.exp(1j * sources["phase"])[:, None]
    means = [_daily_mean(geometry, *each) for each in zip(sources["dec"], sources["psi"], frequencies, strict=True)]
    inverse_psds = np.column_stack([curve.inverse_psd(frequencies) for curve in curves])
    return Pulsars(frequencies, amplitudes, np.array(means) * inverse_psds[..., None, None])


class Ensemble(Loudness):
    """Pulsars by their network SNR in a year with all detectors on, and how they are observed.

    They are first measured for `first_days`, with a common gain that is good to `inherited`, and later for `days`.
    Without `first_days` the first measurement has no noise.
    """

    days: Days = DAYS_PER_YEAR
    first_days: Days | None = None
    inherited: Annotated[Fraction, Field(ge=0, le=0.1)] = 0.0


class Recalled(NamedTuple):
    """The `errors` of estimated gains, and their stated `sigmas` (R, S, 1 + D).

    The first is a gain common to all detectors; the others are each detector's own, when all are free.
    """

    errors: Array
    sigmas: Array


def _pool(case: Case, ensemble: Ensemble) -> tuple[Standards, Array]:
    """Return pulsars with an SNR of 1 in a year, and their SNR^2 (E, D) in the later epoch."""
    drawn = draw_pulsars(case.study.pool, case.model.geometry, case.curves, case.band, case.stream("pulsars"))
    heard = (drawn.powers > 0).all(axis=1)
    if not heard.any():
        raise InputError(f"the detectors of {case.network.name} share no frequency at which to hear a pulsar")
    pulsars = Pulsars(*(part[heard] for part in drawn))
    in_a_year = DAYS_PER_YEAR * _DAY * pulsars.powers.sum(axis=1)
    per_day = _DAY * np.array(case.duties) / in_a_year[:, None]
    daily = pulsars.metrics * per_day[..., None, None]
    first_roots = np.zeros((len(daily), 2, 2), complex)
    if ensemble.first_days:
        first_roots += np.linalg.cholesky(np.linalg.inv(ensemble.first_days * daily.sum(axis=1)))
    factors, roots = case.scene.errors.factors(pulsars.frequencies).T, np.linalg.cholesky(ensemble.days * daily)
    return Standards(pulsars.amplitudes, factors, first_roots, roots), ensemble.days * per_day * pulsars.powers


def _estimates(outputs: Array, fishers: Array) -> tuple[Array, Array]:
    """Return the gains (S, 1 + D) and their variances from summed b (S, D) and G (S, D, D)."""
    common, covariance = 1 / fishers.sum(axis=(1, 2)), np.linalg.inv(fishers)
    gains = np.column_stack([common * outputs.sum(axis=1), np.einsum("sab,sb->sa", covariance, outputs)])
    return gains, np.column_stack([common, np.einsum("saa->sa", covariance)])


def recall(case: Case, ensemble: Ensemble, counts: Sequence[int]) -> Recalled:
    """Measure the study's errors with `counts` (S,) of pulsars, a new ensemble in each realisation.

    The truth of a gain that varies with frequency is its mean over the pulsars, weighted by SNR^2.
    """
    (pool, powers), ends, results = _pool(case, ensemble), np.array(counts) - 1, []
    for number in range(case.study.realisations):
        rng = case.stream("ensemble", number)
        rows, snrs = rng.integers(len(powers), size=max(counts)), ensemble.draw(max(counts), rng)[:, None]
        standards = Standards(pool.amplitudes[rows] * snrs, *(part[rows] for part in pool[1:]))
        summaries = gain_summaries(sight(standards, rng, ensemble.inherited * rng.standard_normal()))
        gains, variances = _estimates(*(part.cumsum(axis=0)[ends] for part in summaries))
        weights = powers[rows] * snrs**2
        weighted, total = (
            np.column_stack([part.sum(axis=1), part]).cumsum(axis=0)[ends]
            for part in (weights * (np.abs(standards.factors) - 1), weights)
        )
        results.append([gains - weighted / total, np.sqrt(variances + ensemble.inherited**2)])
    return Recalled(*np.swapaxes(results, 0, 1))
