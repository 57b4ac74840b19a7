"""What it costs to take each source from the same noisy data: a false gain, and lost information."""

from collections.abc import Iterator
from typing import Annotated

from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import designs_of, error_powers, outcomes_of, redesign
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, FITTED, ONE_THRESHOLD, POOLED, WITH_ERRORS, needing
from selfcal_sim.claims.toolkit.sampling import Value, ratio_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.recovery import recovery_tables
from selfcal_sim.studies.settings import Study

CHECKS = ("loud_events", "detections", "information")
_REPEATED = needing(lambda study: study.realisations >= 4, "four or more `realisations`")


class Setup(ClaimSetup):
    """Studies with fitted sources by name, for each of the first two checks, and one with an error."""

    loud_events: Annotated[dict[str, Study], FITTED, ONE_THRESHOLD, _REPEATED]
    detections: Annotated[dict[str, Study], FITTED, ONE_THRESHOLD, _REPEATED]
    information: Annotated[Study, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]


def _biases(design: Design) -> Iterator[tuple[str, Value]]:
    """Yield each detector's false gain in percent."""
    table = recovery_tables(design, outcomes_of(design))[0]
    gains = table[table.parameter.str.startswith("gain") & (table.events == design.counts[-1])]
    for row in gains.itertuples():
        name = row.detector if row.parameter == "gain" else f"{row.detector} {row.parameter}"
        yield name, Value(row.bias, row.bias_error).times(100)


def measure(setup: Setup) -> Findings:
    """Fit every source, estimate the gains, and compare with the truth."""
    found = [
        CheckValue(check, f"{design.case.network.name}, {detector}, {name}", *bias)
        for check in CHECKS[:2]
        for name, study in getattr(setup, check).items()
        for design in designs_of(study)
        for detector, bias in _biases(design)
    ]
    for design in designs_of(setup.information, sources="known"):
        kept = ratio_of(error_powers(redesign(design, sources="marginalised")), error_powers(design))
        found.append(CheckValue("information", design.case.network.name, *kept.times(100)))
    panels = [
        dots_of("loud_events", "False gain (%)", title="Events of one SNR"),
        dots_of("detections", "False gain (%)", title="Events selected by their measured SNR"),
        dots_of("information", "Information left with the sky free (%)"),
    ]
    return Findings(found, panels)
