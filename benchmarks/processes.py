"""What the `selfcal` command costs, with every process that it starts."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
SELFCAL = ("-c", "from selfcal_sim.cli import main; main()")
YEAR_STUDY = Path(__file__).parent.parent / "config" / "studies" / "year_3g.yaml"
_WARM_UP = "import sys; from selfcal_sim import load_study, run_study; run_study(load_study(sys.argv[1], pool=100))"


class Cost(NamedTuple):
    """Seconds by the clock and of CPU, the largest memory of any one process in GB, and what was printed."""

    wall: float
    cpu: float
    memory: float
    output: str


def cost_of(arguments: Sequence[str | Path]) -> Cost:
    """Run Python with these arguments. It is left to limit its own threads."""
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        output.seek(0)
        printed = output.read()
    if process.returncode:
        raise SystemExit(f"{printed}\nerror: status {process.returncode} from {' '.join(map(str, arguments))}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(wall, usage.ru_utime + usage.ru_stime, peak / 1e9, printed)


@cache
def _compile_loops() -> None:
    cost_of(["-c", _WARM_UP, YEAR_STUDY])


def run_year_study(cores: int, **changes: Any) -> tuple[Cost, dict[str, str]]:
    """Run the year's study, with some keys replaced, up to its report. Return the cost and the text of each table."""
    _compile_loops()
    with tempfile.TemporaryDirectory(prefix="selfcal-bench-") as folder:
        study, out = Path(folder, "study.yaml"), Path(folder, "out")
        study.write_text(yaml.safe_dump(yaml.safe_load(YEAR_STUDY.read_text()) | changes))
        cost = cost_of([*SELFCAL, "run", study, "--out", out, "--cores", str(cores)])
        return cost, {path.stem: path.read_text(encoding="utf-8") for path in out.glob("*.csv")}
