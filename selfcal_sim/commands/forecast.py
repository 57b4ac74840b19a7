"""`selfcal forecast`: from its options to a study, and from the answer to a table or JSON."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import InputError, choose
from selfcal_sim.base.settings import read_percent
from selfcal_sim.calibration.families import FLAT_PARAMETERS
from selfcal_sim.commands.console import say, show_notes, show_table
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.checks import study_with_notes
from selfcal_sim.studies.forecast import DEFAULT_SAMPLE, Forecast, error_size, forecast_case, forecast_with_notes
from selfcal_sim.studies.settings import Study

_ERROR_FORMS = "write L1=2%, H1+L1=0.02, L1:phase_deg=1 or L1:delay_us=10"
_UNITS = {"gain": (100, "%"), "phase_deg": (1, " deg"), "delay_us": (1, " us")}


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

    def _sweep(self) -> dict[str, float] | None:
        """Return a sweep of the threshold alone, where the study's own will not do: --snr leaves no days."""
        if self.snr_threshold is not None:
            return {"snr_threshold": self.snr_threshold}
        if self.snr is not None and self.study:
            return {"snr_threshold": study_with_notes(self.study)[0].sweep.snr_threshold[0]}
        return None

    def _settings(self) -> dict[str, tuple[str, Any]]:
        """Return, by the study's key, the option that sets it and its value."""
        settings = {
            "networks": ("--network", None if self.study else self.network),
            "errors": ("--error", self._errors()),
            "fixed_snr": ("--snr", self.snr),
            "sweep": ("--snr-threshold", self._sweep()),
            "estimator": ("--estimator", _mode("--estimator", self.estimator, "null_stream", "coherent")),
            "population": self._population(),
            "band": ("--band", self.band and _pair("--band", self.band, "20,1024")),
            **{key: (f"--{key}", getattr(self, key)) for key in ("duty", "response", "waveform", "seed")},
        }
        return {key: entry for key, entry in settings.items() if entry[1] is not None}

    def load(self) -> tuple[Study, list[str]]:
        """Return the checked study that the options describe, and notes on it."""
        settings, sources = self._settings(), _mode("--sources", self.sources, "known", "marginalised")
        changes = {key: value for key, (_, value) in settings.items()}
        study, notes = study_with_notes(self.study, changes, {key: option for key, (option, _) in settings.items()})
        # --sources only picks one of the two answers, so a study of fitted sources keeps its other keys.
        return study.model_copy(update={"sources": sources or study.sources}), notes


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
    if found.accuracy is None or error_size(case).value:
        yield "The filter has the error's true shape; only its size is unknown."
    else:
        yield _reference(found)
    if math.isfinite(found.events_per_year):
        rate = _number(found.events_per_year)
        yield f"Days assume a duty cycle of {case.duty_in_words}, which gives {rate} events a year."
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


def answer(options: Options, *, sample: int | None, as_json: bool) -> None:
    """Work out a forecast and print it."""
    accuracy = options.read_accuracy()
    study, notes = options.load()
    network = options.network if options.study else None
    case = forecast_case(study, network)
    if "%" in (options.accuracy or "") and error_size(case).kind != "gain":
        raise InputError(f"--accuracy is in the error's own unit, {error_size(case).kind}, not in percent")
    sample = DEFAULT_SAMPLE if sample is None else sample
    found, later_notes = forecast_with_notes(study, network, options.significance, accuracy, sample)
    show_notes(dict.fromkeys(notes + later_notes))
    if as_json:
        print(json.dumps(found.as_dict(), indent=2, allow_nan=False))
    else:
        _show(case, found)
