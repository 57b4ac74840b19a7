"""The number of null streams, what a signal leaves in them, and what an error does."""

from typing import Annotated

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import blocks_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, WITH_ERRORS
from selfcal_sim.claims.toolkit.residuals import null_power, null_share, signals_in
from selfcal_sim.claims.toolkit.sampling import largest_of, mean_of, rms_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.settings import Study

CHECKS = ("cancels", "streams", "residual", "frozen")


class Setup(ClaimSetup):
    """Studies by the name of their sources. Their response is the true one."""

    populations: Annotated[dict[str, Study], WITH_ERRORS, ONE_THRESHOLD]


def _shares(case: Case, events: Events) -> dict[str, Array]:
    """Return each check's value (E,) for a block of events."""
    frequencies, factors = case.model.grid.frequencies, case.scene.factors
    true, frozen = signals_in(case, events), signals_in(case.with_settings(response="long_wavelength"), events)
    draws = case.stream("noise", events.sources["geocent_time"][0]).normal(size=(*true.signal.shape, 2))
    noise = draws.view(complex)[..., 0] * events.on[:, :, None]
    misaligned = true.signal * true.arrival(frequencies) * frozen.arrival(frequencies).conj()
    return {
        "cancels": null_share(frozen, frozen.signal),
        "streams": null_power(frozen, noise).mean(axis=1) / 2 / (events.on.sum(axis=1) - 2),
        "residual": 100 * null_share(frozen, frozen.signal * factors),
        "frozen": 100 * null_share(frozen, misaligned),
    }


def measure(setup: Setup) -> Findings:
    """Project signals and noise with the paper's frozen, long-wavelength antenna patterns."""
    found = []
    for name, study in setup.populations.items():
        for case in cases_of(study):
            blocks = [_shares(case, events) for events in blocks_of(case)]
            for check, summary in zip(CHECKS, (largest_of, mean_of, rms_of, rms_of), strict=True):
                values = np.concatenate([block[check] for block in blocks])
                found.append(CheckValue(check, f"{case.network.name}, {name}", *summary(values)))
    panels = [
        dots_of("cancels", "Largest null SNR / network SNR", title="Signal, no error", log=True),
        dots_of("streams", "Streams that hold noise / (D - 2)", title="Noise alone"),
        dots_of("residual", "Null SNR / network SNR (%)", title="Signal, with the error", log=True),
        dots_of("frozen", "Null SNR / network SNR (%)", title="No error, true response", log=True),
    ]
    return Findings(found, panels)
