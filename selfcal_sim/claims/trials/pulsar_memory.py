"""How well an ensemble of pulsars gives back an absolute calibration."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from selfcal_sim.base import limits
from selfcal_sim.base.settings import ONE_OR_MORE, Count
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, SEVERAL_RUNS
from selfcal_sim.claims.toolkit.pulsars import Ensemble, recall
from selfcal_sim.claims.toolkit.sampling import columns, rms_of
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.settings import Study

CHECKS = ("ideal", "realistic", "each_detector")
COMMON = "all"


class Setup(ClaimSetup):
    """Two studies, each with its ensemble, and the numbers of `pulsars`. The rule judges the largest."""

    ideal: Annotated[Study, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    realistic: Annotated[Study, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    ideal_ensemble: Ensemble
    realistic_ensemble: Ensemble
    pulsars: Annotated[
        tuple[Annotated[Count, Field(le=10_000)], ...],
        Field(min_length=1, max_length=limits.SWEEP_POINTS),
        AfterValidator(lambda counts: tuple(sorted(set(counts)))),
        ONE_OR_MORE,
    ]


def _rows(case: Case, ensemble: Ensemble, counts: tuple[int, ...]) -> Iterator[dict[str, object]]:
    """Yield the rms error of each gain and the one that the analysis states, in percent."""
    errors, sigmas = recall(case, ensemble, counts)
    for step, column in np.ndindex(errors.shape[1:]):
        yield {
            "network": case.network.name,
            "detector": [COMMON, *case.network.names][column],
            "pulsars": counts[step],
            **columns("rms", rms_of(100 * errors[:, step, column])),
            "stated": rms_of(100 * sigmas[:, step, column]).value,
        }


def measure(setup: Setup) -> Findings:
    """Measure the common gain, and each detector's, in a later epoch."""
    trials = ("ideal", setup.ideal, setup.ideal_ensemble), ("realistic", setup.realistic, setup.realistic_ensemble)
    table = pd.DataFrame(
        {"assumptions": name, **row}
        for name, study, ensemble in trials
        for case in cases_of(study)
        for row in _rows(case, ensemble, setup.pulsars)
    )
    found = []
    for row in table[table.pulsars == setup.pulsars[-1]].to_dict("records"):
        if row["detector"] == COMMON:
            found.append(CheckValue(row["assumptions"], row["network"], row["rms"], row["rms_error"]))
        elif row["assumptions"] == "realistic":
            label = f"{row['network']}, {row['detector']}"
            found.append(CheckValue("each_detector", label, row["rms"], row["rms_error"]))
    panels: list[Panel] = [
        Curves(
            table="gains",
            where={"assumptions": name, "detector": COMMON},
            title=title,
            x="pulsars",
            y="rms",
            error="rms_error",
            expected="stated",
            series="network",
            x_label="Pulsars",
            y_label="rms error of the common gain (%)",
            log="xy",
            check=name,
        )
        for name, title in (("ideal", "Amplitudes known exactly"), ("realistic", "Amplitudes measured first"))
    ]
    label = f"rms error with {setup.pulsars[-1]} pulsars (%)"
    panels.append(dots_of("realistic", label, title="The common gain, realistic"))
    panels.append(dots_of("each_detector", label, title="Each detector's gain, realistic"))
    return Findings(found, panels, {"gains": table})
