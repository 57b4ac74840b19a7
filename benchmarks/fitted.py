"""A fitted BBH event: against PyCBC's before any template, and with IMRPhenomXPHM against fitting it on fine bins."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.baseline import Baseline
from benchmarks.findings import Finding
from benchmarks.setting import case_with, detected, typical
from benchmarks.timing import seconds_per_unit
from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import timing_edges
from selfcal_sim.likelihood.fitted.fitter import Fitter
from selfcal_sim.simulation.fitted import FastFittedEngine, faintest_selected
from selfcal_sim.simulation.scene import Engine
from selfcal_sim.sources.bursts import BurstSurvey
from selfcal_sim.sources.detections import Events, Survey
from selfcal_sim.sources.waveforms import polarisations
from selfcal_sim.studies.design import Design, Pool
from selfcal_sim.studies.engines import engine_for
from selfcal_sim.studies.events import survey_of

_RICHER = "IMRPhenomXPHM"
_FINE_STEP = 0.005  # in ln f
_CANDIDATES = 200


class _OnFineBins(FastFittedEngine):
    """The plain way, which the first release took: every step runs on bins that resolve the modes' beats."""

    def _waves(self, events: Events) -> Array:
        return polarisations(events.sources, self._fitter.model.grid.frequencies, _RICHER)


def _fit(engine: Engine, events: Events) -> int:
    """Simulate, fit, select and sum up a batch. The events that are selected bear the cost of all."""
    observed = engine.observe(events, np.random.default_rng(0), 1)
    assert observed.events
    return len(observed.events.summaries())


def _draw_and_fit(survey: Survey | BurstSurvey, engine: Engine) -> int:
    events = survey.draw(_CANDIDATES, np.random.default_rng(1))
    return sum(_fit(engine, events[at : at + engine.batch]) for at in range(0, len(events), engine.batch))


def _with_precession() -> Iterator[Finding]:
    case = case_with(sources="fitted", waveform=_RICHER, response="full")
    pool, lowest = Pool.in_memory(case, [detected("bbh")]), faintest_selected(case.threshold)
    assert pool
    fine = case.with_settings(frequency_bins=len(case.model.grid.frequencies))
    fitter = Fitter(replace(case.model_on(timing_edges(case.band, _FINE_STEP)), approximant="IMRPhenomXAS"))
    works = {
        "ours": partial(_draw_and_fit, survey_of(case, lowest), engine_for(Design(case, pool))),
        "fine": partial(_draw_and_fit, survey_of(fine, lowest), _OnFineBins(case.scene, fitter, case.threshold)),
    }
    times = seconds_per_unit(works, rounds=3)
    yield Finding(f"{_RICHER}, drawn and fitted on fine bins", 1e3 * times["fine"], "ms")
    yield Finding(f"{_RICHER}, drawn and fitted", 1e3 * times["ours"], "ms")
    yield Finding(f"{_RICHER}, speed-up", times["fine"] / times["ours"], "times", at_least=4)


def measure() -> Iterator[Finding]:
    """Yield the findings for one pass of the null-stream estimator, with a threshold of 12 on the measured SNR."""
    case = case_with(sources="fitted")
    pool = Pool.in_memory(case, [detected("bbh")])
    assert pool
    engine = engine_for(Design(case, pool))
    events = survey_of(case, faintest_selected(case.threshold)).draw(engine.batch, np.random.default_rng(1))
    baseline = partial(Baseline(case, np.zeros(0)).simulate, typical("bbh").sources)
    times = seconds_per_unit({"baseline": baseline, "fitted": partial(_fit, engine, events)}, rounds=5)
    yield Finding("baseline's event", 1e3 * times["baseline"], "ms")
    yield Finding("fitted event, for each one selected", 1e3 * times["fitted"], "ms")
    yield Finding("cost against the baseline", times["fitted"] / times["baseline"], "times", at_most=2)
    yield from _with_precession()
