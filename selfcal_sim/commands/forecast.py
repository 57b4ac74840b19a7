"""`selfcal forecast`: the answer as a table, or as JSON."""

import json
import math
from collections.abc import Iterator

from selfcal_sim.base.faults import InputError
from selfcal_sim.commands.console import say, show_notes, show_table
from selfcal_sim.commands.forecast_options import Options
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.forecast import DEFAULT_SAMPLE, Forecast, error_size, forecast_case, forecast_with_notes

_UNITS = {"gain": (100, "%"), "phase_deg": (1, " deg"), "delay_us": (1, " us")}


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
            if case.scene.null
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
