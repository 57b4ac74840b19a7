"""What a fourth detector adds: a second null stream, and more time and sky with three detectors on."""

from typing import Annotated

import numpy as np

from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, dots_of
from selfcal_sim.claims.toolkit.designs import design_of, designs_of, error_powers, events_in, events_per_day
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS, WITH_RATE, needing
from selfcal_sim.claims.toolkit.sampling import Value, ratio_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.settings import Study

CHECKS = ("usable", "second_stream", "realistic_usable", "realistic_stream")


def _is_a_pair(study: Study) -> bool:
    return len(study.networks) == 2 and set(study.networks[0].names) < set(study.networks[1].names)


_A_PAIR = needing(_is_a_pair, "two networks, of which the second has all the detectors of the first and more")


class Setup(ClaimSetup):
    """Two studies of a network without and with the further detector."""

    ideal: Annotated[Study, _A_PAIR, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]
    realistic: Annotated[Study, _A_PAIR, WITH_ERRORS, WITH_RATE, ONE_THRESHOLD, POOLED]


def _heard_by(case: Case, events: Events) -> Events:
    """Return the same sources, with all of a case's detectors on."""
    snrs = case.model.detector_snrs(events.sources)
    return Events(events.sources, np.ones(snrs.shape, bool), snrs, events.origin, events.years)


def _compare(study: Study) -> tuple[str, Value, Value]:
    """Return the ratio of the rates, and that of the information in the smaller network's own detections."""
    three, four = designs_of(study)
    powers = [
        error_powers(design_of(design.case, [_heard_by(design.case, events) for events in events_in(three)]))
        for design in (four, three)
    ]
    weights = three.pool.sample.network_snr**-2  # so that a few loud events do not set the ratio
    name = f"{four.case.network.name} / {three.case.network.name}"
    return name, events_per_day(four).over(events_per_day(three)), ratio_of(powers[0] * weights, powers[1] * weights)


def measure(setup: Setup) -> Findings:
    """Compare each pair of networks."""
    found, panels = [], []
    for checks, title, study in (
        (CHECKS[:2], "Paper's assumptions", setup.ideal),
        (CHECKS[2:], "Realistic assumptions", setup.realistic),
    ):
        name, rates, information = _compare(study)
        found += [CheckValue(checks[0], name, *rates), CheckValue(checks[1], name, *information)]
        panels.append(dots_of(checks[0], "Ratio of usable events", title=title))
        panels.append(dots_of(checks[1], "Ratio of information in the same events", title=title))
    return Findings(found, panels)
