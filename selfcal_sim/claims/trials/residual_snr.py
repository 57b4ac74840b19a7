"""The SNR of what a calibration error leaves of one event in the null space."""

from typing import Annotated

from selfcal_sim.claims.definition import ClaimSetup, Findings
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.claims.toolkit.residuals import pattern_measurements, pattern_panels, pattern_table
from selfcal_sim.studies.settings import Study

CHECKS = ("known", "marginalised")


class Setup(ClaimSetup):
    """A study with a gain error."""

    study: Annotated[Study, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]


def measure(setup: Setup) -> Findings:
    """Measure the rms residual SNR, with the sky known and with the sky left free."""
    table = pattern_table(setup.study, setup.study.targets.significance[0])
    panels = pattern_panels("snr", "rms SNR of the residual", {})
    return Findings(list(pattern_measurements(table, "snr")), panels, {"patterns": table})
