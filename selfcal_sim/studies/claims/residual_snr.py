"""The SNR of what a calibration error leaves of one event in the null space."""

from typing import Annotated

from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.trials.claim import ClaimSetup
from selfcal_sim.studies.trials.findings import Findings
from selfcal_sim.studies.trials.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.studies.trials.patterns import pattern_measurements, pattern_panels, pattern_table

CHECKS = ("known", "marginalised")


class Setup(ClaimSetup):
    """A study with a gain error."""

    study: Annotated[Study, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]


def measure(setup: Setup) -> Findings:
    """Measure the rms residual SNR, with the sky known and with the sky left free."""
    table = pattern_table(setup.study, setup.study.targets.significance[0])
    panels = pattern_panels("snr", "rms SNR of the residual", {})
    return Findings(list(pattern_measurements(table, "snr")), panels, {"patterns": table})
