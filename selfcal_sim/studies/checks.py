"""Checks of a study that look across its settings, or into the files that it names. All are quick."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from selfcal_sim.analysis.fitting.scores import COHERENT_CAVEAT
from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError, suggestion
from selfcal_sim.calibration.groups import EVERY_DETECTOR, members
from selfcal_sim.calibration.priors import build_prior
from selfcal_sim.detectors.noise import covers
from selfcal_sim.sources.populations import BlackHoles
from selfcal_sim.sources.waveforms import DOMINANT_MODE, has_tides
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import catalogue_of
from selfcal_sim.studies.idle_keys import idle_keys
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.strain import strain_faults

Place = tuple[str | int, ...]
_LONGEST_LAG = 200.0  # us; the templates are linear in a delay


class SettingError(InputError):
    """A fault at a known place among the settings."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


@contextmanager
def at_setting(*place: str | int) -> Iterator[None]:
    """Give a fault in a named file the place where the file is named."""
    try:
        yield
    except SettingError:
        raise
    except InputError as fault:
        raise SettingError(place, str(fault)) from None


def _named_detectors(study: Study) -> Iterator[tuple[Place, str]]:
    for block in ("errors", "prior"):
        yield from (((block, key), name) for key in getattr(study, block) for name in key.split("+"))
    yield from ((("model", "detectors"), name) for name in study.model.detectors)
    yield from ((("anchors", "hardware", at), entry.detector) for at, entry in enumerate(study.anchors.hardware))
    if study.reference:
        yield ("reference",), study.reference


def _check_names(study: Study) -> None:
    names = [network.name for network in study.networks]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise SettingError(("networks", index), f"two networks are called '{name}'")
        if re.search(r"[\x00-\x1f\x7f-\x9f]", name):
            raise SettingError(("networks", index, "name"), "a name is one line, without control characters")
    if len(set(study.population)) < len(study.population):
        raise SettingError(("population",), "a population is listed twice, which would double its rate")
    present = dict.fromkeys(name for network in study.networks for name in network.names)
    for place, name in _named_detectors(study):
        if name not in present and not (name == EVERY_DETECTOR and place[0] in ("errors", "prior")):
            raise SettingError(place, f"no network has a detector {name}; theirs are {', '.join(present)}")


def _check_combinations(case: Case) -> None:
    study, fitted = case.study, case.study.sources == "fitted"
    timeless = study.fixed_snr or (case.catalogue and not case.catalogue.days)
    conflicts = [
        (
            case.catalogue and len(study.population) > 1,
            "population",
            "a catalogue must be the only population",
        ),
        (
            study.sweep.days and timeless,
            "sweep",
            "days need a rate: drop `fixed_snr`, or give the catalogue's `days`",
        ),
        (
            study.estimator == "naive" and not fitted,
            "estimator",
            "the naive estimator needs `sources: fitted`",
        ),
        (study.noise_pairs and study.realisations % 2, "realisations", "`noise_pairs` needs an even number"),
        (
            study.analysis_waveform and not study.simulates_data,
            "analysis_waveform",
            "a second waveform needs `sources: fitted` or `engine: strain`",
        ),
        (
            fitted and study.analysis_waveform and study.analysis_waveform not in DOMINANT_MODE,
            "analysis_waveform",
            f"sources are fitted with a dominant-mode waveform. {suggestion('', DOMINANT_MODE)}",
        ),
    ]
    for conflict, key, cause in conflicts:
        if conflict:
            raise SettingError((key,), cause)


def _check_band(case: Case, index: int) -> None:
    with at_setting("networks", index):
        curves = case.curves
    low, high = case.band
    place: Place = ("band",) if case.study.band and not case.network.band else ("networks", index)
    if high <= 1.1 * low:
        raise SettingError(place, f"the noise curves of {case.network.name} have no band in common")
    for name, curve in zip(case.network.names, curves, strict=True):
        if not covers(curve.band, case.band):
            raise SettingError(
                place,
                f"the band {low:g} to {high:g} Hz reaches outside the noise curve of {name} in "
                f"{case.network.name}: {curve.label} covers {curve.band[0]:g} to {curve.band[1]:g} Hz",
            )
    for at, entry in enumerate(case.study.anchors.hardware):
        if entry.detector in case.network.names and not low <= entry.frequency <= high:
            raise SettingError(("anchors", "hardware", at), f"the frequency is outside {low:g} to {high:g} Hz")


def _largest_lag(case: Case) -> float:
    """Return the largest difference between two detectors' injected delays, in us."""
    lags = dict.fromkeys(case.network.names, 0.0)
    for key, entry in case.study.errors.items():
        for name in members(key, case.network.names):
            lags[name] += entry.delay_us + (entry.physical.delay_us if entry.physical else 0)
    return max(lags.values()) - min(lags.values())


def _check_calibration(case: Case) -> Iterator[str]:
    problem = case.problem
    if len(problem.scales) > limits.PARAMETERS:
        raise SettingError(
            ("model",),
            f"{case.network.name} would have {len(problem.scales)} parameters, more than the limit of "
            f"{limits.PARAMETERS}; use fewer nodes",
        )
    with at_setting("errors"), np.errstate(all="ignore"):
        if not np.isfinite(case.scene.errors.factors(np.geomspace(*case.band, 50))).all():
            raise InputError("the error curve is not finite across the band; check the sizes and the frequencies")
    with at_setting("prior"):
        build_prior(case.study.prior, problem.detectors, problem.family, case.band)
    for key, entry in [*case.study.errors.items(), *case.study.prior.items()]:
        if entry.envelope:
            yield from (entry.reading(name) for name in members(key, problem.detectors))
    if case.study.errors and not case.scene.error_size:
        yield f"{case.network.name} has no injected error that its analysis can see."
    if (lag := _largest_lag(case)) > _LONGEST_LAG:
        yield (
            f"The clocks of {case.network.name} differ by {lag:g} us. Beyond about {_LONGEST_LAG:g} us the "
            "estimates fall short of the truth and their intervals do not cover it; detection is not affected."
        )


def check_study(study: Study) -> list[str]:
    """Raise a SettingError for the first fault. Return notes on how the input is understood."""
    _check_names(study)
    if idle := next(idle_keys(study), None):
        raise SettingError(*idle)
    cases = [Case(study, network, study.sweep.snr_threshold[0]) for network in study.networks]
    _check_combinations(cases[0])
    notes = [COHERENT_CAVEAT] if (study.sources, study.estimator) == ("fitted", "coherent") else []
    if has_tides(study.waveform) and any(isinstance(entry, BlackHoles) for entry in study.population):
        notes.append(f"{study.waveform} has no ringdown, so the SNRs and rates of black holes come out too low.")
    for index, case in enumerate(cases):
        _check_band(case, index)
        notes += [note for curve in case.curves for note in curve.notes]
        notes += _check_calibration(case)
    if cases[0].catalogue:
        with at_setting("population"):
            notes += catalogue_of(cases[0]).notes
    for case in cases:
        for place, cause in strain_faults(case):
            raise SettingError(place, cause)
    return list(dict.fromkeys(notes))
