"""A fitted BBH event, corrected for bias, against PyCBC's BBH event before any template."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.baseline import Baseline
from benchmarks.findings import Finding
from benchmarks.setting import case_with, detected, typical
from benchmarks.timing import seconds_per_unit
from selfcal_sim.simulation.fitted import faintest_selected
from selfcal_sim.simulation.scene import Engine
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.design import Design, Pool
from selfcal_sim.studies.engines import engine_for
from selfcal_sim.studies.events import survey_of


def _fit(engine: Engine, events: Events) -> int:
    """Simulate, fit, select and sum up a batch. The events that are selected bear the cost of all."""
    observed = engine.observe(events, np.random.default_rng(0), 1)
    assert observed.events
    return len(observed.events.summaries())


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
