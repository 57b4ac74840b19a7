"""The equal-weight bank for each event and template, against PyCBC's filter of a BBH event."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.baseline import Baseline
from benchmarks.findings import Finding
from benchmarks.setting import case_with, detected, typical
from benchmarks.summaries import AGREEMENT
from benchmarks.timing import seconds_per_unit
from selfcal_sim.base.arrays import Array, random_directions
from selfcal_sim.inference.bank import Bank
from selfcal_sim.inference.statistics import EventWeights, Tally
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.simulation.pool import summaries_of, summarise
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design, Pool

_TEMPLATES = 2000
_BASELINE_TEMPLATES = 8
_SQUARE = 1000  # the size of the matrices whose product stands for the machine's best rate


def _equal_weights(bank: Bank, events: Summaries) -> Array:
    """Return each template's summed SNR (T,) for one set of events, so that no other set shares the weights' cost."""
    scores = events.score[None], events.probed.score[None]
    return Tally.of(EventWeights(bank, events), np.ones((1, len(events))), *scores).bank_outputs[0]


def _noiseless(case: Case, events: Events) -> Summaries:
    unit = summaries_of(summarise(case.scene, events).roots)
    return replace(unit, score=case.scene.error_size * unit.score)


def random_bank(case: Case, events: Events, size: int) -> Bank:
    """Return a bank of random directions. One that covered 20 observable directions would be far too large."""
    pool = Pool.in_memory(case, [events])
    assert pool
    bank = Design(case, pool).bank
    return replace(bank, directions=random_directions(size, bank.dimensions, np.random.default_rng(0)))


def disagreement(case: Case, events: Events, bank: Bank) -> float:
    """Return the largest difference from the baseline's summed SNRs, as a share of the largest."""
    baseline = Baseline(case, bank.directions @ bank.axes.T)
    filtered = np.array([baseline.filter(baseline.null_stream(source, noisy=False)) for source in events.sources])
    theirs = np.sum(filtered[..., 0] / np.sqrt(filtered[..., 1]), axis=0)
    return float(np.abs(_equal_weights(bank, _noiseless(case, events)) - theirs).max() / np.abs(theirs).max())


def measure() -> Iterator[Finding]:
    """Yield the findings for 30 parameters."""
    case, events, few = case_with(), detected("bbh"), typical("bbh")
    bank, small = (random_bank(case, events, size) for size in (_TEMPLATES, _BASELINE_TEMPLATES))
    yield Finding("largest difference from the baseline", disagreement(case, few, small), at_most=AGREEMENT)
    baseline = Baseline(case, small.directions @ small.axes.T)
    streams = [baseline.null_stream(source) for source in few.sources]
    square = np.random.default_rng(0).normal(size=(_SQUARE, _SQUARE))
    ours = partial(_equal_weights, bank, _noiseless(case, events))
    times = seconds_per_unit(
        {
            "baseline": lambda: sum(len(baseline.filter(stream)) for stream in streams),
            "bank": lambda: sum(len(ours()) * len(events) for _ in range(4)),
            "operation": lambda: 2 * _SQUARE * (square @ square).size,
        }
    )
    # The fewest operations that give p.b and p.G.p, with G symmetric.
    operations = 2 * bank.dimensions + bank.dimensions * (bank.dimensions + 1)
    yield Finding("baseline's event and template", 1e6 * times["baseline"], "us")
    yield Finding(f"the bank's event and template, {bank.dimensions} directions", 1e9 * times["bank"], "ns")
    yield Finding("speed-up", times["baseline"] / times["bank"], "times", at_least=5000)
    yield Finding("NumPy's product of square matrices", 1e-9 / times["operation"], "GFLOP/s")
    yield Finding("the bank's share of that rate", operations * times["operation"] / times["bank"], at_least=0.5)
