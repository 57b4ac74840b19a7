"""The commands that should answer at once."""

from collections.abc import Iterator

from benchmarks.findings import Finding
from benchmarks.processes import SELFCAL, cost_of

SCIENTIFIC = frozenset(
    {"numpy", "scipy", "numba", "pandas", "pyarrow", "h5py", "astropy", "lal", "lalsimulation", "pycbc", "matplotlib"}
)
_FORECASTS = {"A+": ("forecast", "--error", "L1=2%"), "ET": ("forecast", "--network", "ET", "--error", "E1=2%")}
_LIBRARIES = (
    "import numpy, lal, lalsimulation, scipy.special, scipy.linalg, scipy.fft, scipy.optimize, scipy.interpolate"
)
# All that must happen before the first event: the imports, the start of Numba, and one compiled loop from the disk.
_FLOOR = """
import numpy, selfcal_sim.cli, selfcal_sim.commands.forecast
from selfcal_sim.simulation.pool import semidefinite_roots
semidefinite_roots(numpy.ones((1, 1, 1)))
"""
_ROUNDS = 4


def scientific_imports(*arguments: str) -> set[str]:
    """Return the scientific libraries that Python imports when it runs with these arguments."""
    lines = cost_of(["-X", "importtime", *arguments]).output.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time:")} & SCIENTIFIC


def measure() -> Iterator[Finding]:
    """Yield the findings for `--help` and `forecast`. Each time is the least of a few, so compiling does not count."""
    yield Finding("scientific libraries that --help imports", len(scientific_imports(*SELFCAL, "--help")), at_most=0)
    one_thread = "import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'\n"  # as the command sets it
    commands = {
        "--help": (*SELFCAL, "--help"),
        "importing NumPy, SciPy and LAL": ("-c", one_thread + _LIBRARIES),
        "the floor": ("-c", one_thread + "import gc, os; gc.disable()" + _FLOOR + "os._exit(0)"),
        **{f"forecast for {name}": (*SELFCAL, *options) for name, options in _FORECASTS.items()},
    }
    rounds = [[cost_of(command).cpu for command in commands.values()] for _ in range(_ROUNDS)]
    times = dict(zip(commands, map(min, zip(*rounds, strict=True)), strict=True))
    yield from (Finding(f"{name}, CPU", seconds, "s") for name, seconds in times.items())
    for name in (f"forecast for {network}" for network in _FORECASTS):
        yield Finding(f"{name} against those imports", times[name] / times["importing NumPy, SciPy and LAL"], "times")
        yield Finding(f"{name} against the floor", times[name] / times["the floor"], "times", at_most=4)
