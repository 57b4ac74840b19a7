"""How much of an error that two nearly aligned detectors share cancels in the null space."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from selfcal_sim.base.settings import DetectorName
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import GAINS_ONLY, both_treatments, gain_information
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, ONE_THRESHOLD, POOLED
from selfcal_sim.claims.toolkit.sampling import ratio_of
from selfcal_sim.studies.settings import Study

CHECKS = ("known", "marginalised")


class Setup(ClaimSetup):
    """A study, and the `pair` of detectors that each of its networks has."""

    study: Annotated[Study, AT_ONE_SNR, ONE_THRESHOLD, POOLED]
    pair: tuple[DetectorName, DetectorName]

    @model_validator(mode="after")
    def _pair_is_present(self) -> Self:
        if any(len(set(self.pair) & set(network.names)) < 2 for network in self.study.networks):
            raise ValueError("`pair` must name two detectors that every network has")
        return self


def measure(setup: Setup) -> Findings:
    """Compare the squared SNR of one shared gain error with that of two independent ones of the same size."""
    found = []
    for sources, design in both_treatments(setup.study, model=GAINS_ONLY):
        pair = [design.case.network.names.index(name) for name in setup.pair]
        information = gain_information(design)[:, pair][:, :, pair]
        share = ratio_of(100 * information.sum(axis=(1, 2)), np.einsum("eaa->e", information))
        found.append(CheckValue(sources, design.case.network.name, *share))
    label = "Squared SNR, shared / independent errors (%)"
    return Findings(found, [dots_of(check, label, title=f"Sources {check}") for check in CHECKS])
