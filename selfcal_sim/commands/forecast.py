"""`selfcal forecast`: from its options to a study, and from the answer to a table or JSON."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import InputError, choose
from selfcal_sim.base.settings import read_percent
from selfcal_sim.calibration.families import FLAT_PARAMETERS
from selfcal_sim.calibration.groups import members
from selfcal_sim.commands.console import say, show_notes, show_table
from selfcal_sim.commands.one_event import read_priors, show_one_event
from selfcal_sim.detectors.networks import FEWEST_DETECTORS
from selfcal_sim.files.documents import parse, read_document
from selfcal_sim.studies import one_event
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.checks import check_detector_count, notes_on_few_detectors, study_with_notes
from selfcal_sim.studies.forecast import DEFAULT_SAMPLE, Forecast, error_size, forecast_case, forecast_with_notes
from selfcal_sim.studies.settings import Study

_ERROR_FORMS = "write L1=2%, H1+L1=0.02, L1:phase_deg=1 or L1:delay_us=10"
_UNITS = {"gain": (100, "%"), "phase_deg": (1, " deg"), "delay_us": (1, " us")}
_ONLY_FOR_ONE_EVENT = ("prior", "nodes")
_ONLY_FOR_COUNTS = ("error", "significance", "accuracy", "sources", "duty", "fewest_detectors")


def read_errors(typed: Sequence[str]) -> dict[str, dict[str, str]]:
    """Turn terms such as `L1=2%` and `H1+L1:phase_deg=1` into a study's `errors`."""
    errors: dict[str, dict[str, str]] = {}
    for option in typed:
        for term in option.split(","):
            parts = re.fullmatch(r"([^:=]+)(?::([^:=]+))?=([^=]+)", term.strip())
            if not parts or parts[1].strip().lower() in FLAT_PARAMETERS:
                raise InputError(f"--error: cannot read '{option}'; {_ERROR_FORMS}")
            detectors = "+".join(sorted(name.strip().upper() for name in parts[1].split("+")))
            kind = choose(parts[2] or "gain", FLAT_PARAMETERS, "kind of --error")
            if kind in errors.setdefault(detectors, {}):
                raise InputError(f"--error: the {kind} of {detectors} is given twice")
            errors[detectors][kind] = parts[3].strip()
    return errors


def _pair(option: str, typed: str, example: str) -> list[str]:
    parts = re.split(r"\s*(?:[,:\s]|(?<=\d)[-+])\s*", typed.strip())
    if len(parts) != 2:
        raise InputError(f"{option} takes two numbers, as in {option} {example}")
    return parts


def _mode(option: str, typed: str | None, *choices: str) -> str | None:
    return None if typed is None else choose(typed.lower().replace("ized", "ised"), choices, option)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What was typed; None for an option that was left out."""

    network: str | None
    study: Path | None
    error: list[str] | None
    snr: float | None
    snr_threshold: float | None
    significance: float | None
    accuracy: str | None
    sources: str | None
    estimator: str | None
    duty: str | None
    population: str | None
    masses: str | None
    response: str | None
    band: str | None
    waveform: str | None
    seed: int | None
    detectors: str | None
    fewest_detectors: int | None
    one_event: bool
    prior: list[str] | None
    nodes: int | None

    def _check_mode(self) -> None:
        """Refuse an option that would be ignored."""
        for key in _ONLY_FOR_COUNTS if self.one_event else _ONLY_FOR_ONE_EVENT:
            if getattr(self, key) is not None:
                cause = "does not go with" if self.one_event else "needs"
                raise InputError(f"--{key.replace('_', '-')} {cause} --one-event")
        if self.one_event and self._estimator() != "coherent":
            raise InputError("--one-event uses all the data, as the coherent estimator does; leave out --estimator")

    def _estimator(self) -> str | None:
        typed = _mode("--estimator", self.estimator, "null_stream", "coherent")
        return typed or ("coherent" if self.one_event else None)

    def read_accuracy(self) -> float | None:
        """Return --accuracy as a number."""
        try:
            return None if self.accuracy is None else float(read_percent(self.accuracy))
        except ValueError:
            raise InputError(f"--accuracy: a number is needed, not '{self.accuracy}'") from None

    def _population(self) -> tuple[str, Any]:
        if self.masses is None and "." in (self.population or ""):
            return "--population", {"catalog": Path(str(self.population)).absolute()}
        if self.masses is None:
            return "--population", self.population and re.split(r"\s*[,+]\s*", self.population)
        if self.population and self.population.lower() != "fixed":
            raise InputError("give --population or --masses, not both")
        mass_1, mass_2 = _pair("--masses", self.masses, "30,30")
        return "--masses", {"model": "fixed", "mass_1": mass_1, "mass_2": mass_2}

    def _errors(self) -> dict[str, dict[str, str]] | None:
        """Return the errors to inject. An accuracy without --error is the gains', even with --study."""
        if self.error:
            return read_errors(self.error)
        return None if self.accuracy is None else {}

    def _as_written(self) -> Study:
        """Return --study before the options change it. It is checked once they have."""
        document = read_document(self.study) if self.study else None
        return parse(Study, document.data, document) if document else Study()

    def _sweep(self) -> dict[str, float] | None:
        """Return a sweep of the threshold alone, where the study's own will not do: --snr leaves no days."""
        if self.snr_threshold is not None:
            return {"snr_threshold": self.snr_threshold}
        if self.snr is not None and self.study:
            return {"snr_threshold": self._as_written().sweep.snr_threshold[0]}
        return None

    def _model(self) -> dict[str, Any] | None:
        """Return the spline of --one-event, unless the study's own model serves."""
        if not self.one_event:
            return None
        study = self._as_written()
        if self.nodes is None and "model" in study.model_fields_set:
            return None
        nodes = one_event.DEFAULT_NODES if self.nodes is None else self.nodes
        return {"family": "spline", "nodes": nodes, "detectors": study.model.detectors}

    def _settings(self) -> dict[str, tuple[str, Any]]:
        """Return, by the study's key, the option that sets it and its value."""
        settings = {
            "networks": ("--network", None if self.study else self.network),
            "errors": ("--error", self._errors()),
            "fixed_snr": ("--snr", self.snr),
            "sweep": ("--snr-threshold", self._sweep()),
            "estimator": ("--estimator", self._estimator()),
            "fewest_detectors": ("--fewest-detectors", self.fewest_detectors),
            "prior": ("--prior", read_priors(self.prior) if self.prior else None),
            "model": ("--nodes", self._model()),
            "population": self._population(),
            "band": ("--band", self.band and _pair("--band", self.band, "20,1024")),
            **{key: (f"--{key}", getattr(self, key)) for key in ("duty", "response", "waveform", "seed")},
        }
        return {key: entry for key, entry in settings.items() if entry[1] is not None}

    def _with_detectors(self, case: Case) -> Case:
        """Keep only the detectors of --detectors."""
        if self.detectors is None:
            return case
        try:
            case = replace(case, network=case.network.part(re.split(r"[\s,+]+", self.detectors.strip().upper())))
            check_detector_count(case, ())
        except InputError as fault:
            raise InputError(f"--detectors: {fault}") from None
        for option, keys in (("--error", read_errors(self.error or [])), ("--prior", read_priors(self.prior or []))):
            if idle := [key for key in keys if not members(key, case.network.names)]:
                raise InputError(f"{option} names {idle[0]}, which --detectors leaves out")
        return case

    def load(self) -> tuple[Case, list[str]]:
        """Return the checked case that the options describe, and notes on its study."""
        self._check_mode()
        settings, sources = self._settings(), _mode("--sources", self.sources, "known", "marginalised")
        changes = {key: value for key, (_, value) in settings.items()}
        study, notes = study_with_notes(self.study, changes, {key: option for key, (option, _) in settings.items()})
        # --sources only picks one of the two answers, so a study of fitted sources keeps its other keys.
        case = forecast_case(study, self.network if self.study else None)
        notes = [note for note in notes if note not in notes_on_few_detectors(case)]  # the answer has its own
        if self.one_event:
            notes = [note for note in notes if note != study.treatment.caveat]
        return self._with_detectors(case.with_settings(sources=sources or study.sources)), notes


def _amount(value: float, kind: str) -> str:
    scale, unit = _UNITS[kind]
    return f"{scale * value:.3g}{unit}"


def _number(value: float) -> str:
    if not math.isfinite(value):
        return "out of reach" if math.isinf(value) else "-"
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def _goal(case: Case, found: Forecast) -> str:
    size = error_size(case)
    if found.accuracy is None:
        return f"to see the error at {found.significance:g} sigma"
    accuracy = _amount(found.accuracy, size.kind)
    if size.value:
        return f"to measure the error of {_amount(*size)} to {accuracy}"
    return f"to measure every gain at {case.problem.pivot:g} Hz to {accuracy}"


def _table(found: Forecast) -> tuple[list[str], list[list[str]]]:
    """Return the headers and the rows, without any column that is undefined."""
    answers = found.known, found.marginalised
    columns = {
        "events": [*(answer.events for answer in answers), found.events_paper],
        "+/-": [*(_rounded_up(answer.events_error) for answer in answers), math.nan],
        "days": [*(answer.days for answer in answers), found.days_paper],
        "equal weights": [*(answer.events_equal_weights for answer in answers), math.nan],
        "eta": [*(answer.eta for answer in answers), math.nan],
    }
    shown = {name: column for name, column in columns.items() if not all(map(math.isnan, column))}
    labels = "sources known", "sources marginalised", "the paper's estimate"
    rows = [[label, *map(_number, values)] for label, *values in zip(labels, *shown.values(), strict=True)]
    return ["", *shown], rows


def _rounded_up(count: float) -> float:
    return math.ceil(count) if math.isfinite(count) else count


def _reference(found: Forecast) -> str:
    known, marginalised = (
        "absolute" if answer.relative_to == "absolute" else f"relative to {answer.relative_to}"
        for answer in (found.known, found.marginalised)
    )
    if known == marginalised:
        return f"Gains are {known}."
    return f"Gains are {known} with sources known, and {marginalised} with sources marginalised."


def _conditions(case: Case, found: Forecast) -> Iterator[str]:
    if math.isinf(found.marginalised.events) and not found.marginalised.eta:
        yield (
            "This error is unobservable: an error common to all detectors cancels in every null stream."
            if case.study.treatment.null
            else "Unless the sources are known, this error is unobservable: it mimics a change in them."
        )
    else:
        yield "Known sources are the ideal case. Marginalised ones count the cost of measuring them."
    yield from notes_on_few_detectors(case.with_settings(sources="marginalised"))
    if found.accuracy is None or error_size(case).value:
        yield "The filter has the error's true shape; only its size is unknown."
    else:
        yield _reference(found)
    if math.isfinite(found.events_per_year):
        rate = _number(found.events_per_year)
        chosen = case.fewest_detectors != min(FEWEST_DETECTORS, len(case.duties)) and min(case.duties) < 1
        on = f" with {case.fewest_detectors} or more detectors on" if chosen else ""
        yield f"Days assume a duty cycle of {case.duty_in_words}, which gives {rate} events a year{on}."
    yield (
        f"From {found.sample:,} events, {found.band[0]:g} to {found.band[1]:g} Hz, "
        f"rms SNR {found.snr_rms:.3g}, {found.estimator} estimator."
    )
    yield "Half of all observing runs reach the goal by these counts."


def _show(case: Case, found: Forecast) -> None:
    events = f"of SNR {found.snr:g}" if found.snr else f"above SNR {found.snr_threshold:g}"
    say(f"{found.network}: events {events} needed {_goal(case, found)}\n")
    show_table(*_table(found), numbers=True)
    say("\n".join(["", *_conditions(case, found)]))


def _answer_for_one_event(options: Options, sample: int, *, as_json: bool) -> None:
    case, notes = options.load()
    if not case.study.fixed_snr:
        raise InputError("--one-event needs the event's network SNR, as in --snr 69 --masses 36,31")
    found, later_notes = one_event.forecast_one_event(case, sample)
    show_notes(dict.fromkeys(notes + later_notes))
    if as_json:
        print(json.dumps(found.as_dict(), indent=2, allow_nan=False))
    else:
        show_one_event(found)


def answer(options: Options, *, sample: int | None, as_json: bool) -> None:
    """Work out a forecast and print it."""
    if options.one_event:
        _answer_for_one_event(options, one_event.DEFAULT_SAMPLE if sample is None else sample, as_json=as_json)
        return
    accuracy = options.read_accuracy()
    case, notes = options.load()
    if "%" in (options.accuracy or "") and error_size(case).kind != "gain":
        raise InputError(f"--accuracy is in the error's own unit, {error_size(case).kind}, not in percent")
    sample = DEFAULT_SAMPLE if sample is None else sample
    found, later_notes = forecast_with_notes(case, options.significance, accuracy, sample)
    few = notes_on_few_detectors(case.with_settings(sources="marginalised")) if as_json else []
    show_notes(dict.fromkeys([*notes, *later_notes, *few]))
    if as_json:
        print(json.dumps(found.as_dict(), indent=2, allow_nan=False))
    else:
        _show(case, found)
