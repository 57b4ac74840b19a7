"""The commands that should answer at once."""

from collections.abc import Iterator
from statistics import median

from benchmarks.findings import Finding
from benchmarks.processes import SELFCAL, cost_of

SCIENTIFIC = frozenset(
    {"numpy", "scipy", "numba", "pandas", "pyarrow", "h5py", "astropy", "lal", "lalsimulation", "pycbc", "matplotlib"}
)
_FORECAST = ("forecast", "--network", "ET", "--error", "E1=0.02", "--snr", "20", "--significance", "5")


def scientific_imports(*arguments: str) -> set[str]:
    """Return the scientific libraries that Python imports when it runs with these arguments."""
    lines = cost_of(["-X", "importtime", *arguments]).output.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time:")} & SCIENTIFIC


def measure() -> Iterator[Finding]:
    """Yield the findings for `--help` and `forecast`. The first forecast, which may compile, does not count."""
    yield Finding("scientific libraries that --help imports", len(scientific_imports(*SELFCAL, "--help")), at_most=0)
    yield Finding("--help", median(cost_of([*SELFCAL, "--help"]).wall for _ in range(3)), "s")
    forecasts = [cost_of([*SELFCAL, *_FORECAST]) for _ in range(3)][1:]
    yield Finding("forecast, CPU", min(cost.cpu for cost in forecasts), "s")
    yield Finding("forecast", min(cost.wall for cost in forecasts), "s", at_most=5)
