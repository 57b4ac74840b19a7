"""What signals leave in the null space, bin by bin."""

from collections.abc import Iterator

import numpy as np

from selfcal_sim.analysis.local_model import LocalModel, local_model
from selfcal_sim.analysis.null_space import null_part, signal_plane
from selfcal_sim.base.arrays import Array
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.trials.designs import blocks_of


def signals_in(case: Case, events: Events) -> LocalModel:
    """Return the whitened signals of events, free of calibration errors."""
    return local_model(case.model, events.sources, events.on[:, :, None] * case.model.grid.whitening, "nothing")


def pool_signals(case: Case) -> Iterator[tuple[Events, LocalModel]]:
    """Yield a case's pool block by block, with its signals."""
    return ((events, signals_in(case, events)) for events in blocks_of(case))


def null_power(local: LocalModel, data: Array) -> Array:
    """Return the power (E, K) of whitened, time-aligned data (E, D, K) in the null space of `local`."""
    left = null_part(signal_plane(local.patterns), np.ascontiguousarray(data[:, None], complex))
    return np.sum(np.abs(left[:, 0]) ** 2, axis=1)


def null_share(local: LocalModel, data: Array) -> Array:
    """Return the SNR (E,) of data in the null space, over the network SNR of the signal."""
    return np.sqrt(null_power(local, data).sum(axis=1) / np.sum(np.abs(local.signal) ** 2, axis=(1, 2)))
