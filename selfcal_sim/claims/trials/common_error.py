"""What an error that all detectors share leaves in the null space."""

from typing import Annotated

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Dots, Findings
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, WITH_ERRORS
from selfcal_sim.claims.toolkit.residuals import null_share, pool_signals
from selfcal_sim.claims.toolkit.sampling import columns, largest_of
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.settings import Study

CHECKS = ("frozen", "full_response")


class Setup(ClaimSetup):
    """Two studies in which `all` detectors have the same error."""

    frozen: Annotated[Study, WITH_ERRORS, ONE_THRESHOLD]
    full_response: Annotated[Study, WITH_ERRORS, ONE_THRESHOLD]


def _shares(case: Case, factors: Array) -> Array:
    return np.concatenate([null_share(local, local.signal * factors) for _, local in pool_signals(case)])


def measure(setup: Setup) -> Findings:
    """Project the miscalibrated signals; for scale, also with the first detector free of the error."""
    found, rows = [], []
    for check in CHECKS:
        for case in cases_of(getattr(setup, check)):
            factors = case.scene.factors
            shared = largest_of(_shares(case, factors))
            found.append(CheckValue(check, case.network.name, *shared))
            spared = largest_of(_shares(case, np.vstack([np.ones_like(factors[:1]), factors[1:]])))
            for error_in, share in (("all detectors", shared), ("all but one", spared)):
                rows.append(
                    {"check": check, "network": case.network.name, "error_in": error_in, **columns("share", share)}
                )
    panels = [
        Dots(
            table="residuals",
            where={"check": check},
            check=check,
            case="network",
            series="error_in",
            value="share",
            error="share_error",
            label="Largest null SNR / network SNR",
            log=True,
            title=title,
        )
        for check, title in zip(CHECKS, ("Long wavelength, frozen", "Finite arms, turning Earth"), strict=True)
    ]
    return Findings(found, panels, {"residuals": pd.DataFrame(rows)})
