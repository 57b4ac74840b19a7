"""The SNR of what a calibration error leaves of one event in the null space."""

from collections.abc import Iterator

import numpy as np

from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.pool import Pool
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.trials.claim import ClaimSetup
from selfcal_sim.studies.trials.findings import Findings, Measurement
from selfcal_sim.studies.trials.plots import dots_of
from selfcal_sim.studies.trials.sampling import rms_of

CHECKS = ("known", "marginalised")


class Setup(ClaimSetup):
    """Studies with a `fixed_snr`, by the name of their pattern of errors."""

    patterns: dict[str, Study]


def _residuals(setup: Setup, sources: str) -> Iterator[Measurement]:
    for pattern, study in setup.patterns.items():
        for case in cases_of(study.model_copy(update={"sources": sources})):
            pool = Pool.in_memory(case)
            assert pool
            snrs = case.scene.error_size * np.sqrt(np.maximum(pool.grams[:, -1, -1], 0))
            yield Measurement(sources, f"{case.network.name}, {pattern}", *rms_of(snrs))


def measure(setup: Setup) -> Findings:
    """Measure the rms residual SNR, with the sky known and with the sky left free."""
    measurements = [entry for sources in CHECKS for entry in _residuals(setup, sources)]
    panels = [dots_of(check, "rms SNR of the residual", title=f"Sources {check}") for check in CHECKS]
    return Findings(measurements, panels)
