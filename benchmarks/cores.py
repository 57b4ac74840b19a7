"""The million events on two cores against one."""

from collections.abc import Iterator

from benchmarks.findings import Finding
from benchmarks.million import MANY, run_with

_ONE_BUSY_THREAD = 1.1  # CPU time over the clock's; Snakemake itself works a little beside its job


def measure() -> Iterator[Finding]:
    """Yield the findings. Stray threads would show as CPU time beyond the clock's in the run on one core."""
    (two, tables), (one, same_tables) = run_with(MANY, 2), run_with(MANY, 1)
    yield Finding("one core", one.wall, "s")
    yield Finding("two cores", two.wall, "s")
    yield Finding("tables that differ", sum(same_tables[name] != text for name, text in tables.items()), at_most=0)
    yield Finding("cores at work when one is asked for", one.cpu / one.wall, at_most=_ONE_BUSY_THREAD)
    yield Finding("gain from the second core", one.wall / two.wall, "times", at_least=1.7)
