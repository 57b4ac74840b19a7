"""How well events show gain errors of one size, by which detectors have them."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.forecast import typical_error
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.trials.designs import (
    GAINS_ONLY,
    both_treatments,
    error_powers,
    faulty_detectors,
    gain_information,
    redesign,
)
from selfcal_sim.studies.trials.findings import Measurement
from selfcal_sim.studies.trials.plots import Dots, Panel
from selfcal_sim.studies.trials.sampling import Value, columns, mean_of

INJECTED, INDEPENDENT, BEST = "as injected", "independent in all detectors", "most visible signs"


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


def pattern_measurements(table: pd.DataFrame, column: str) -> Iterator[Measurement]:
    """Yield the checks `known` and `marginalised`. The most visible signs are a bound, and no typical case."""
    for row in table[table.pattern != BEST].to_dict("records"):
        case = f"{row['network']}, error in {row['error_in']}"
        yield Measurement(row["sources"], case, row[column], row[f"{column}_error"])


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
