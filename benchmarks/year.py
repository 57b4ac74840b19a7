"""config/studies/year_3g.yaml through `selfcal run` on two cores, from its start to the report."""

import csv
from collections.abc import Iterator

import yaml

from benchmarks.findings import Finding
from benchmarks.processes import YEAR_STUDY, run_year_study

_ABOUT_A_MINUTE = 70


def measure() -> Iterator[Finding]:
    """Yield the findings for the year."""
    cost, tables = run_year_study(cores=2)
    per_year = float(next(csv.DictReader(tables["rates"].splitlines()))["events_per_year"])
    yield Finding("events detected in a year", per_year)
    yield Finding("events simulated", yaml.safe_load(YEAR_STUDY.read_text())["pool"], at_least=round(per_year))
    yield Finding("CPU", cost.cpu, "s")
    yield Finding("largest process", cost.memory, "GB", at_most=2)
    yield Finding("time on two cores", cost.wall, "s", at_most=_ABOUT_A_MINUTE)
