"""What the claims about one calibration epoch need of their studies. Use these in `Annotated[Study, ...]`."""

from selfcal_sim.calibration.groups import members
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.trials.kinds import needing

_WIDEST = {"gain": 0.1, "phase_deg": 10.0, "delay_us": 100.0}  # beyond these, errors are no longer small


def _has_widths(study: Study) -> bool:
    kinds = set(study.model.build((1.0, 2.0)).kinds)
    widths = [(getattr(entry, kind), kind) for entry in study.prior.values() if not entry.envelope for kind in kinds]
    names = [name for network in study.networks for name in network.names]
    covered = all(any(members(key, [name]) for key in study.prior) for name in names)
    return covered and all(width and width <= _WIDEST[kind] for width, kind in widths)


def _has_anchors(study: Study) -> bool:
    anchored = {entry.detector for entry in study.anchors.hardware if entry.gain_sigma}
    return bool(study.anchors.distances) or all(anchored & set(network.names) for network in study.networks)


SEVERAL_RUNS = needing(lambda study: study.realisations >= 10, "10 or more `realisations`")
ONE_EPOCH = needing(
    lambda study: len(study.sweep.days or study.sweep.counts) == 1, "one number of `days` or `events` in `sweep`"
)
WITH_ANCHORS = needing(_has_anchors, "an anchor of the gain in each network")
DRAWN_ERRORS = needing(
    lambda study: _has_widths(study) and not (study.errors or study.model.detectors),
    "a `prior` to draw the errors from, and neither `errors` nor `model.detectors`. Give every detector an envelope, "
    "or a width for each kind of parameter in the model: at most 10%, 10 degrees and 100 microseconds",
)
