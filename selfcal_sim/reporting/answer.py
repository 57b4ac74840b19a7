"""The answer that opens a study's report: what each network needs, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from selfcal_sim.reporting.rounding import counted, duration, exact, rounded
from selfcal_sim.reporting.run import Run
from selfcal_sim.reporting.units import CURVE_NAMES, amount
from selfcal_sim.reporting.wording import error_words


def _cost(need: pd.Series) -> str:
    events = counted(rounded(need.events, need.events_error, whole=True), "event")
    return f"{events} in {duration(need.days, need.days_error)}" if np.isfinite(need.days) else events


def _why_nothing_to_detect(run: Run, network: str) -> str:
    if error_words(run, run.networks[network]["detectors"]):
        return "cannot detect the injected error with any number of events: it is common to its detectors."
    return "has no injected error to detect."


def _detection(run: Run, network: str) -> str:
    known, blind = (run.need(network, "significance", statistic) for statistic in ("optimal", "bank"))
    if not run.sees_error(network):
        return _why_nothing_to_detect(run, network)
    if known is None or blind is None:
        return "has an error that it can see; the study sets no target for its significance."
    goal = f"detect the error at {amount('significance', known.value)}"
    if not np.isfinite(known.events):
        return f"cannot {goal} with any number of events."
    search = f"needs {_cost(blind)}" if np.isfinite(blind.events) else "never gets there"
    return (
        f"needs about {_cost(known)} to {goal} if its shape is known. "
        f"Searching for it without knowing the shape {search}."
    )


def _measurements(run: Run, network: str) -> Iterator[str]:
    for kind, name in CURVE_NAMES.items():
        if (need := run.need(network, kind)) is not None:
            goal = f"the {name.lower()} to {amount(kind, need.value)}"
            yield f"{goal} takes {_cost(need)}" if np.isfinite(need.events) else f"{goal} is out of reach"


def answer_for(run: Run, network: str) -> tuple[str, str]:
    """Return what follows a network's name, on detecting the error, and a sentence on measuring it."""
    if network not in run.with_events:
        return "has no event above any threshold of the study.", ""
    measurements = "; ".join(_measurements(run, network))
    return _detection(run, network), measurements and f"Measuring {measurements}."


def empty_thresholds(run: Run) -> list[str]:
    """Return a sentence for each network with thresholds that no event passes."""
    present = set(zip(run.significance.network, run.significance.snr_threshold, strict=True))
    sentences = []
    for name, rows in run.rates.groupby("network", sort=False):
        if empty := [exact(limit) for limit in rows.snr_threshold if (name, limit) not in present]:
            sentences.append(f"{name} has no event at an SNR threshold of {' or '.join(empty)}.")
    return sentences
