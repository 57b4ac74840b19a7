"""A forecast's event with IMRPhenomXPHM, against one call of LAL on 200 frequencies."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import lal
import lalsimulation
import numpy as np

from benchmarks.findings import Finding
from benchmarks.timing import Work, seconds_per_unit
from selfcal_sim import forecast, load_study
from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import log_edges
from selfcal_sim.simulation.pool import summaries_of, summarise
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.parameters import REFERENCE_FREQUENCY
from selfcal_sim.sources.waveforms import orientation_and_spins
from selfcal_sim.studies.case import BEATING_STEP, Case, cases_of
from selfcal_sim.studies.events import AnySurvey, survey_of

WAVEFORM = "IMRPhenomXPHM"
AGREEMENT = 0.01
_CASES = [(network, population) for population in ("bbh", "nsbh") for network in ("A+", "ET")]
_SAMPLE = 2000  # fewer than a forecast's default, so each event bears more of what is paid once
_COMPARED = 40
_FINER = 5


def fisher_on(case: Case, events: Events, step: float | None = None) -> Array:
    """Return G (E, n, n) as a pool has it, or from plain bins of `step` in ln f."""
    scene = replace(case.scene, model=case.model_on(log_edges(case.band, step))) if step else case.scene
    return summaries_of(summarise(scene, events).roots).fisher


def difference(ours: Array, theirs: Array) -> float:
    """Return the largest difference in any element of G (..., n, n), over the root of its two diagonal elements."""
    roots = np.sqrt(np.einsum("...ii->...i", theirs))
    return float(np.max(np.abs(ours - theirs) / (roots[..., None] * roots[..., None, :] + 1e-300)))


def _call_lal(case: Case, sources: Array, frames: Array) -> int:
    frequencies = lal.CreateREAL8Sequence(200)
    frequencies.data = np.geomspace(*case.band, 200)
    for source, (inclination, *spins) in zip(sources, frames.tolist(), strict=True):
        masses = source["mass_1"] * lal.MSUN_SI, source["mass_2"] * lal.MSUN_SI
        place = REFERENCE_FREQUENCY, source["luminosity_distance"] * 1e6 * lal.PC_SI, inclination
        lalsimulation.SimInspiralChooseFDWaveformSequence(
            source["phase"], *masses, *spins, *place, None, lalsimulation.IMRPhenomXPHM, frequencies
        )
    return len(sources)


def _draw(survey: AnySurvey) -> int:
    return len(survey.draw(500, np.random.default_rng(2)))


def _measure(network: str, population: str) -> Iterator[Finding]:
    errors, name = {"E1" if network == "ET" else "L1": {"gain": 0.02}}, f"{network}, {population.upper()}"
    study = load_study(networks=network, population=population, waveform=WAVEFORM, errors=errors)
    (case,) = cases_of(study)
    survey = survey_of(case, case.threshold)
    events = survey.draw(500, np.random.default_rng(1))
    spline = case.with_settings(model=study.model.model_copy(update={"family": "spline", "nodes": 5}))
    for sources in ("known", "marginalised"):
        compared = spline.with_settings(sources=sources), events[:_COMPARED]
        ours, fine = fisher_on(*compared), fisher_on(*compared, BEATING_STEP)
        summed = difference(ours.sum(axis=0), fine.sum(axis=0))
        yield Finding(f"{name}, {sources}: summed G against fine bins", summed, at_most=AGREEMENT)
        if population != "bbh":  # for one such light source, those bins are themselves off by more than the target
            fine = fisher_on(*compared, BEATING_STEP / _FINER)
        yield Finding(f"{name}, {sources}: the worst event's G", difference(ours, fine), at_most=AGREEMENT)
    works: dict[str, Work] = {
        "lal": partial(_call_lal, case, events.sources, orientation_and_spins(events.sources, WAVEFORM)),
        "forecast": lambda: forecast(study, sample=_SAMPLE).sample,
        "draw": partial(_draw, survey),
    }
    times = seconds_per_unit(works, rounds=1)
    yield Finding(f"{name}, LAL's call", 1e3 * times["lal"], "ms")
    yield Finding(f"{name}, drawing a detection", times["draw"] / times["lal"], "calls")
    yield Finding(f"{name}, a forecast's event", times["forecast"] / times["lal"], "calls", at_most=5)


def measure() -> Iterator[Finding]:
    """Yield the findings for black holes, and for light, unequal binaries, whose beats are the fastest."""
    for network, population in _CASES:
        yield from _measure(network, population)
