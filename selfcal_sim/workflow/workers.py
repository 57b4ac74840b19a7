"""Worker processes that outlast their jobs, because loading the libraries takes longer than most jobs do.

A rule hands its job to an idle worker, or starts a new one; so there are never more workers than cores. Jobs
and replies are lines of JSON on the worker's standard input and output: no user's text meets a shell.
"""

import atexit
import contextlib
import gc
import json
import os
import queue
import subprocess
import sys
import threading
import time
from typing import Any

# Every job has one core. Arrow sizes its pool by OMP_NUM_THREADS.
ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
        *("NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "ARROW_IO_THREADS"),
    ),
    "1",
)
_WATCH_SECONDS = 0.1
_idle: list[subprocess.Popen[str]] = []


def _take_worker() -> subprocess.Popen[str]:
    try:
        return _idle.pop()
    except IndexError:
        command = [sys.executable, "-P", "-m", __name__]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="ascii", env=os.environ | ONE_THREAD)


def submit(**job: Any) -> str | None:
    """Call `jobs.run_job` in a worker, and wait for it. Return the cause if it failed."""
    worker = _take_worker()
    assert worker.stdin and worker.stdout
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps(job, default=str), file=worker.stdin, flush=True)
    if reply := worker.stdout.readline():
        _idle.append(worker)
        return json.loads(reply)
    return f"the job's process was ended with status {worker.wait()}; -9 can mean that the memory ran out"


@atexit.register
def _dismiss_workers() -> None:
    for worker in _idle:
        worker.communicate()


def end_with_parent(parent: int) -> None:
    """End this process as soon as the one that started it is gone, so that a killed run frees its folder."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _read_jobs(jobs: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        jobs.put(line)
    os._exit(0)  # the run is over, or was killed: no job may go on writing into its folder


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # what libraries print is no reply
    jobs = queue.SimpleQueue[str]()
    threading.Thread(target=_read_jobs, args=[jobs], daemon=True).start()
    gc.disable()  # imports make many objects and no garbage
    from selfcal_sim.workflow.jobs import run_job

    gc.freeze()
    gc.enable()
    while True:
        print(json.dumps(run_job(**json.loads(jobs.get()))), file=replies, flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        _serve()
    os._exit(1)
