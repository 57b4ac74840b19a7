"""A check of the fast engine: its SNRs against those of the strain engine. It has no verdict."""

from typing import Self

import pandas as pd
from pydantic import model_validator

from selfcal_sim.claims.definition import ClaimSetup, Curves, Findings
from selfcal_sim.claims.toolkit.designs import blocks_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.engines import engine_agreement
from selfcal_sim.studies.settings import Study

CHECKS = ()
_SNRS = {"recorded": "Network SNR", "residual": "Residual SNR"}


class Setup(ClaimSetup):
    """A study of the strain engine. Its `strain.compared` events go through both engines."""

    study: Study

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if self.study.engine != "strain" or not self.study.strain.compared or not self.study.errors:
            raise ValueError("the study needs `engine: strain`, `errors`, and one or more events in `strain.compared`")
        return self


def _compared(case: Case) -> pd.DataFrame:
    table = engine_agreement(case, Events.join(blocks_of(case)))
    for name in _SNRS:
        table[f"{name}_difference"] = 100 * (table[f"snr_{name}_strain"] / table[f"snr_{name}_fast"] - 1)
    return table.assign(network=case.network.name)


def measure(setup: Setup) -> Findings:
    """Tabulate each event's SNRs without noise, and by how many percent the strain engine's differ."""
    panels = [
        Curves(
            table="events",
            x="event",
            y=f"{name}_difference",
            series="network",
            title=title,
            x_label="Event",
            y_label="Strain engine's excess (%)",
        )
        for name, title in _SNRS.items()
    ]
    return Findings([], panels, {"events": pd.concat(map(_compared, cases_of(setup.study)), ignore_index=True)})
