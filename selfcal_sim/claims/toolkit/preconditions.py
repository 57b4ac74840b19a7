"""What a claim's trial may need of a study, checked before any work. Use these in `Annotated[Study, ...]`."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator

from selfcal_sim.calibration.groups import members
from selfcal_sim.sources.populations import CatalogueFile
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.checks import NEEDED_TO_DRAW, can_draw_errors
from selfcal_sim.studies.settings import Study


def needing(holds: Callable[[Study], object], cause: str) -> AfterValidator:
    """Return a validator of a study, or of studies by name, that refuses with `cause`."""

    def validate(value: Any) -> Any:
        if not all(holds(study) for study in (value.values() if isinstance(value, dict) else [value])):
            raise ValueError(f"this test needs {cause}")
        return value

    return AfterValidator(validate)


def _has_errors(study: Study) -> bool:
    return all(any(members(key, network.names) for key in study.errors) for network in study.networks)


def _has_rate(study: Study) -> bool:
    timeless = any(isinstance(entry, CatalogueFile) and not entry.days for entry in study.population)
    return not (study.fixed_snr or timeless)


WITH_ERRORS = needing(_has_errors, "an entry in `errors` for a detector of each network")
WITH_RATE = needing(_has_rate, "a rate of events: no `fixed_snr`, and a catalogue's `days`")
AT_ONE_SNR = needing(lambda study: study.fixed_snr, "a `fixed_snr`")
FITTED = needing(lambda study: study.sources == "fitted", "`sources: fitted`")
POOLED = needing(lambda study: not study.simulates_data, "the fast engine, with sources known or marginalised")
ONE_THRESHOLD = needing(lambda study: len(study.sweep.snr_threshold) == 1, "a single `snr_threshold`")


def _has_anchors(study: Study) -> bool:
    anchored = {entry.detector for entry in study.anchors.hardware if entry.gain_sigma}
    return bool(study.anchors.distances) or all(anchored & set(network.names) for network in study.networks)


SEVERAL_RUNS = needing(lambda study: study.realisations >= 10, "10 or more `realisations`")
ONE_EPOCH = needing(
    lambda study: len(study.sweep.days or study.sweep.counts) == 1, "one number of `days` or `events` in `sweep`"
)
WITH_ANCHORS = needing(_has_anchors, "an anchor of the gain in each network")
DRAWN_ERRORS = needing(
    lambda study: all(map(can_draw_errors, cases_of(study))) and not study.errors, f"no `errors`, but {NEEDED_TO_DRAW}"
)

StudyAtOneSnr = Annotated[Study, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]
StudiesAtOneSnr = Annotated[dict[str, Study], WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, POOLED]
StudyWithRate = Annotated[Study, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
