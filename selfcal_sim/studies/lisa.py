"""Transferring LISA's calibration to the ground, with binaries that both see."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from selfcal_sim.analysis.standards import gain_summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Number
from selfcal_sim.simulation.standards import Loudness, Standards, sight
from selfcal_sim.studies.design import Design

_QUANTILES = (np.arange(400) + 0.5) / 400


class Lisa(Loudness):
    """The sources' SNRs in LISA. An amplitude's fractional error is `degeneracy` over the SNR."""

    degeneracy: Annotated[Number, Field(ge=1, le=10)] = 1.0


class Transfer(NamedTuple):
    """The common `gains` and their standard errors `sigmas` (R, S), for each realisation and count of events."""

    gains: Array
    sigmas: Array


def _ground(design: Design) -> tuple[Array, Array]:
    """Return each event's information (E,) on a gain in all detectors, and the gain (E,) that it would read."""
    problem, grams = design.case.problem, design.pool.grams
    if problem.view != "absolute" or problem.family.names != ["gain"]:
        raise ValueError("the transfer needs the coherent estimator, known sources and a model of flat gains")
    information = grams[:, :-1, :-1].sum(axis=(1, 2))
    return information, design.case.scene.error_size * grams[:, :-1, -1].sum(axis=1) / information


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
        sums.append([part.cumsum()[design.counts - 1] for part in (summaries.outputs, summaries.gram)])
    outputs, grams = np.swapaxes(sums, 0, 1)
    return Transfer(outputs / grams, grams**-0.5)
