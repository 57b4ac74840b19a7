"""CPU time of pieces of work that are to be compared."""

import time
from collections.abc import Callable, Mapping

import numpy as np

Work = Callable[[], int]  # returns the number of units, such as events, that it did


def seconds_per_unit(works: Mapping[str, Work], rounds: int = 7) -> dict[str, float]:
    """Warm each work up, then time them in turn, so that all meet the same machine. Return the medians."""
    for work in works.values():
        work()
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            start = time.process_time()
            units = work()
            times[name].append((time.process_time() - start) / units)
    return {name: float(np.median(each)) for name, each in times.items()}
