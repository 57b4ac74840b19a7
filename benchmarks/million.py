"""The year's study with 100,000 and with 1,000,000 events, on two cores."""

from collections.abc import Iterator
from functools import cache

from benchmarks.findings import Finding
from benchmarks.processes import Cost, run_year_study

FEW, MANY = 100_000, 1_000_000


@cache
def run_with(events: int, cores: int) -> tuple[Cost, dict[str, str]]:
    """Simulate this many events, and give each of the study's realisations as many."""
    return run_year_study(cores, pool=events, sweep={"events": [events]}, chunk=FEW // 2)


def measure() -> Iterator[Finding]:
    """Yield the findings for the growth of time and memory."""
    costs = []
    for events in (FEW, MANY):
        costs.append(run_with(events, 2)[0])
        yield Finding(f"{events:,} events", costs[-1].wall, "s")
        yield Finding(f"{events:,} events, CPU", costs[-1].cpu, "s")
        yield Finding(f"{events:,} events, largest process", costs[-1].memory, "GB", at_most=2)
    few, many = costs
    yield Finding("growth of the CPU time", many.cpu / few.cpu, "times", at_most=11)
    yield Finding("growth of the time", many.wall / few.wall, "times", at_most=11)
