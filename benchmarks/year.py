"""config/studies/year_3g.yaml through `selfcal run` on two cores, up to the report, against PyCBC's BBH event."""

import csv
from collections.abc import Iterator

import yaml

from benchmarks.findings import Finding
from benchmarks.processes import YEAR_STUDY, cost_of, run_year_study

# In a process of its own: the memory of this one would count in that of every later run.
_BASELINE = """
import numpy as np
from benchmarks.baseline import Baseline
from benchmarks.setting import case_with, typical
from benchmarks.timing import seconds_per_unit
baseline, sources = Baseline(case_with(), np.zeros(0)), typical("bbh").sources
print(seconds_per_unit({"event": lambda: baseline.simulate(sources)})["event"])
"""


def measure() -> Iterator[Finding]:
    """Yield the findings for the year."""
    cost, tables = run_year_study(cores=2)
    per_year = float(next(csv.DictReader(tables["rates"].splitlines()))["events_per_year"])
    yield Finding("events detected in a year", per_year)
    simulated = yaml.safe_load(YEAR_STUDY.read_text())["pool"]
    yield Finding("events simulated", simulated, at_least=round(per_year))
    yield Finding("CPU", cost.cpu, "s")
    yield Finding("largest process", cost.memory, "GB", at_most=2)
    yield Finding("time on two cores", cost.wall, "s")
    baseline = float(cost_of(["-c", "import os; os.environ['OMP_NUM_THREADS'] = '1'" + _BASELINE]).output.split()[-1])
    yield Finding("PyCBC's BBH event", 1e3 * baseline, "ms")
    yield Finding(
        "speed-up of an event, with all else in the run", baseline * simulated / cost.cpu, "times", at_least=8
    )
