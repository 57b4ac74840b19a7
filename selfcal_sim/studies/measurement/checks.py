"""Completing an events file, and the checks that look across its settings."""

from collections.abc import Callable, Iterator
from pathlib import Path

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.groups import EVERY_DETECTOR, members
from selfcal_sim.detectors.networks import FEWEST_DETECTORS
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.files.gwosc_cache import locate_event
from selfcal_sim.studies.checks import Place, SettingError, at_setting
from selfcal_sim.studies.measurement.combination import prior_of, problem_of
from selfcal_sim.studies.measurement.settings import PLACING, ROUGH, Event, Measurement, StrainFile

_SAME_SIGNAL = 0.5  # s


def _looked_up(event: Event, downloads: Path) -> Event:
    """Give a named event its strain, and the rough values that it lacks."""
    found = locate_event(event.name, downloads, event.detectors)
    strain = {name: StrainFile(file=path) for name, path in found.strain.items() if name in known_sites()}
    if len(strain) < FEWEST_DETECTORS:
        raise InputError(f"{event.name}: a null stream needs three detectors or more, and it has {', '.join(strain)}")
    published = {} if event.posterior else dict(zip(ROUGH, (found.gps, found.mass_1, found.mass_2), strict=True))
    lacking = {name: value for name, value in published.items() if getattr(event, name) is None}
    event = event.model_copy(update={"strain": strain, "detectors": None, **lacking})
    if not event.posterior and (missing := event.lacks(*ROUGH)):
        raise InputError(f"{event.name}: GWOSC publishes no {missing}; give rough values, or a `posterior`")
    return event


def completed(settings: Measurement) -> Measurement:
    """Return settings in which every event has its strain, noise curves and waveform. This may download strain."""
    events = []
    for index, event in enumerate(settings.events):
        with at_setting("events", index):
            event = event if event.strain else _looked_up(event, settings.downloads)
        strain = event.strain or {}
        for name in event.noise.keys() - strain.keys():
            raise SettingError(("events", index, "noise", name), f"{event.name} has no strain of {name}")
        noise = {name: entry for name, entry in (settings.noise | event.noise).items() if name in strain}
        events.append(event.model_copy(update={"noise": noise, "waveform": event.waveform or settings.waveform}))
    return settings.model_copy(update={"events": tuple(events)})


def check_events(settings: Measurement) -> None:
    """Refuse what is wrong with the list of events, whatever their strain."""
    seen = set()
    for index, event in enumerate(settings.events):
        if event.name.lower() in seen:
            raise SettingError(("events", index), f"two events are called '{event.name}'")
        seen.add(event.name.lower())
    if settings.estimator == "coherent" and len({event.source for event in settings.events}) > 1:
        raise SettingError(("estimator",), "`coherent` takes fixed sources or fitted ones, not both")


def check_counted_once(settings: Measurement, times: list[float], digest: Callable[[Path], str]) -> None:
    """Refuse data that two events, at their GPS `times`, or two detectors share: it would count twice."""
    users: dict[tuple[str, str | None], list[tuple[float, str]]] = {}
    for index, (event, time) in enumerate(zip(settings.events, times, strict=True)):
        for name, entry in (event.strain or {}).items():
            earlier = users.setdefault((digest(entry.file), entry.channel), [])
            for other in (user for when, user in earlier if abs(when - time) < _SAME_SIGNAL):
                cause = f"{name} of {event.name} has the same strain and time as {other}, and would count twice"
                raise SettingError(("events", index, "strain", name), cause)
            earlier.append((time, f"{name} of {event.name}"))


def _named_detectors(settings: Measurement) -> Iterator[tuple[Place, str]]:
    yield from ((("prior", key), name) for key in settings.prior if key != EVERY_DETECTOR for name in key.split("+"))
    yield from ((("model", "detectors"), name) for name in settings.model.detectors)
    yield from ((("anchors", "hardware", at), entry.detector) for at, entry in enumerate(settings.anchors.hardware))
    yield from ((("noise", name), name) for name in settings.noise)
    yield from ((("exports", "convention", name), name) for name in settings.exports.convention)
    if settings.reference:
        yield ("reference",), settings.reference


def check_measurement(settings: Measurement) -> list[str]:
    """Check `completed` settings, and return notes on how they are understood."""
    detectors, (low, high) = settings.detectors, settings.band
    for place, name in _named_detectors(settings):
        if name not in detectors:
            raise SettingError(place, f"no event has a detector {name}; theirs are {', '.join(detectors)}")
    for at, entry in enumerate(settings.anchors.hardware):
        if not low <= entry.frequency <= high:
            raise SettingError(("anchors", "hardware", at), f"the frequency is outside {low:g} to {high:g} Hz")
    problem = problem_of(settings)
    if len(problem.scales) > limits.PARAMETERS:
        cause = f"{len(problem.scales)} parameters are more than the limit of {limits.PARAMETERS}; use fewer nodes"
        raise SettingError(("model",), cause)
    if settings.reference and settings.reference != detectors[problem.reference]:
        cause = f"the results are relative to {problem.relative_to()}, which `model.detectors` takes to be perfect"
        raise SettingError(("reference",), cause)
    with at_setting("prior"):
        prior_of(settings, problem)
    envelopes = [(key, entry) for key, entry in settings.prior.items() if entry.envelope]
    notes = [entry.reading(name) for key, entry in envelopes for name in members(key, detectors)]
    for event in settings.events:
        unused = [name for name in (*PLACING, "lambda_1", "lambda_2") if getattr(event, name) is not None]
        if event.source == "fitted" and unused:
            notes.append(f"{event.name}: the fit does not use the given {', '.join(unused)}; `source: fixed` would.")
    return notes
