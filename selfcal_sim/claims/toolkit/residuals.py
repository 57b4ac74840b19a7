"""What signals leave in the null space: bin by bin, by the direction assumed, and by which detectors have errors."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtri

from selfcal_sim.base.arrays import Array
from selfcal_sim.claims.definition import CheckValue, Dots, Panel
from selfcal_sim.claims.toolkit.designs import (
    GAINS_ONLY,
    blocks_of,
    both_treatments,
    error_powers,
    faulty_detectors,
    gain_information,
    redesign,
)
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of
from selfcal_sim.likelihood.kernels import null_part, signal_plane
from selfcal_sim.sources.derivatives import LocalModel, local_model
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import power
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.forecast import typical_error
from selfcal_sim.studies.settings import Study

INJECTED, INDEPENDENT, BEST = "as injected", "independent in all detectors", "most visible signs"


def null_energy(data: Array, directions: LocalModel, frequencies: Array) -> Array:
    """Return the energy (E, V) that whitened data (E or 1, V, D, K) leave in the null streams of E directions."""
    aligned = data * directions.arrival(frequencies).conj()[:, None]
    return power(null_part(signal_plane(directions.patterns), aligned)).sum(axis=-1)


def noise_ceiling(detectors: int, bins: int, confidence: float) -> float:
    """Return the null energy that Gaussian noise stays below with some `confidence`."""
    return float(chdtri(2 * (detectors - 2) * bins, 1 - confidence))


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


def _powers(design: Design) -> dict[str, Array]:
    """Return each event's squared SNR (E,) by pattern. Independent errors are averaged over their signs."""
    # An error in the reference would count as part of the signal, and make every other pattern louder.
    information = typical_error(design.case) ** 2 * gain_information(redesign(design, errors={}))
    signs = np.array(list(itertools.product((1, -1), repeat=information.shape[1])))
    best = signs[np.einsum("sa,ab,sb->s", signs, information.mean(axis=0), signs).argmax()]
    return {
        INJECTED: error_powers(design),
        INDEPENDENT: np.einsum("eaa->e", information),
        BEST: information @ best @ best,
    }


def pattern_table(study: Study, sigmas: float) -> pd.DataFrame:
    """Return the rms residual `snr` and the `events` that show it, for events that all have one SNR."""
    rows = []
    for sources, design in both_treatments(study, model=GAINS_ONLY):
        for pattern, powers in _powers(design).items():
            power = mean_of(powers)
            snr = Value(power.value**0.5, power.error / (2 * power.value**0.5 or 1))
            where = "+".join(faulty_detectors(design.case)) if pattern == INJECTED else "all detectors"
            labels = {"network": design.case.network.name, "sources": sources, "pattern": pattern, "error_in": where}
            rows.append({**labels, **columns("snr", snr), **columns("events", Value(sigmas**2, 0).over(power))})
    return pd.DataFrame(rows)


def pattern_measurements(table: pd.DataFrame, column: str) -> Iterator[CheckValue]:
    """Yield the checks `known` and `marginalised`. The most visible signs are a bound, and no typical case."""
    for row in table[table.pattern != BEST].to_dict("records"):
        case = f"{row['network']}, error in {row['error_in']}"
        yield CheckValue(row["sources"], case, row[column], row[f"{column}_error"])


def pattern_panels(column: str, label: str, marks: dict[str, float]) -> list[Panel]:
    """Return the panels of the table `patterns`."""
    return [
        Dots(
            table="patterns",
            where={"sources": sources},
            title=f"Sources {sources}",
            case="network",
            series="pattern",
            value=column,
            error=f"{column}_error",
            label=label,
            log=True,
            check=sources,
            marks=marks,
        )
        for sources in ("known", "marginalised")
    ]
