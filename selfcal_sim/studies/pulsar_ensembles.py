"""An ensemble of pulsars as the memory of a calibration."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from selfcal_sim.analysis.standards import gain_summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.base.settings import Fraction, Number
from selfcal_sim.simulation.pulsars import Pulsars, draw_pulsars
from selfcal_sim.simulation.standards import Loudness, Standards, sight
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import DAYS_PER_YEAR

Days = Annotated[Number, Field(ge=1, le=36525)]
_DAY = 86400.0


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


def _estimates(outputs: Array, grams: Array) -> tuple[Array, Array]:
    """Return the gains (S, 1 + D) and their variances from summed b (S, D) and G (S, D, D)."""
    common, covariance = 1 / grams.sum(axis=(1, 2)), np.linalg.inv(grams)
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
        gains, variances = _estimates(*(part.cumsum(axis=0)[ends] for part in (summaries.outputs, summaries.gram)))
        weights = powers[rows] * snrs**2
        weighted, total = (
            np.column_stack([part.sum(axis=1), part]).cumsum(axis=0)[ends]
            for part in (weights * (np.abs(standards.factors) - 1), weights)
        )
        results.append([gains - weighted / total, np.sqrt(variances + ensemble.inherited**2)])
    return Recalled(*np.swapaxes(results, 0, 1))
