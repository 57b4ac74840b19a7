"""All the tables of one case, and of a whole study."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from selfcal_sim.analysis.response import information_of
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.events import DAYS_PER_YEAR
from selfcal_sim.studies.outcomes import Outcomes
from selfcal_sim.studies.recovery import recovery_tables, unobservable_table
from selfcal_sim.studies.requirements import Requirements
from selfcal_sim.studies.significance import significance_table
from selfcal_sim.studies.strain import engine_agreement

Tables = dict[str, pd.DataFrame]
TABLE_NAMES = (
    "rates",
    "recovery",
    "curves",
    "significance",
    "requirements",
    "unobservable",
    "fits",
    "engines",
)
FIT_COLUMNS = ["events", "simulated", "selected", "failed", "passes", "most_passes", "settled"]


def _labelled(case: Case, tables: Tables, rate: float) -> Tables:
    """Put the network and the threshold in front, and the days next to each event count."""
    for table in tables.values():
        if "events" in table:
            table.insert(table.columns.get_loc("events") + 1, "days", table.events / rate * DAYS_PER_YEAR)
        table.insert(0, "network", case.network.name)
        table.insert(1, "snr_threshold", case.threshold)
    for name in {"rates", "requirements"} & set(tables):
        tables[name]["duty"] = case.duty_in_words
    return tables


def _rates_table(rate: float, counted: float) -> pd.DataFrame:
    return pd.DataFrame({"events_per_year": [rate], "events_per_year_error": rate / np.sqrt(max(counted, 1))})


def _fits_table(design: Design, outcomes: Outcomes) -> pd.DataFrame:
    if "passes" not in outcomes:
        return pd.DataFrame(columns=FIT_COLUMNS)
    counted = [outcomes[name].sum(axis=0) for name in ("simulated", "selected", "failed")]
    passes = outcomes["passes"]
    columns = [
        design.counts,
        *counted,
        passes.mean(axis=0),
        passes.max(axis=0),
        outcomes["settled"].mean(axis=0),
    ]
    return pd.DataFrame(dict(zip(FIT_COLUMNS, columns, strict=True)))


def case_tables(design: Design, outcomes: Outcomes) -> Tables:
    """Return a case's rows of each table. Fitted sources bring their own rate and their own information."""
    rate, counted, grams = design.pool.rate, design.pool.size, design.pool.grams
    if design.case.study.sources == "fitted":
        counted = design.counts[-1] * len(outcomes["years"])
        grams = information_of(outcomes["grams"], outcomes["responses"])
        rate = counted / outcomes["years"][:, -1].sum()
    recovery, curves = recovery_tables(design, outcomes)
    tables = {
        "rates": _rates_table(rate, counted),
        "recovery": recovery,
        "curves": curves,
        "significance": significance_table(design, outcomes),
        "requirements": Requirements(design, grams).table(),
        "unobservable": unobservable_table(design, curves),
        "fits": _fits_table(design, outcomes),
        "engines": engine_agreement(design.case, design.pool.sample),
    }
    return _labelled(design.case, tables, rate)


def empty_case_tables(case: Case) -> Tables:
    """Return the rows for a threshold that no event of a catalogue passes."""
    rate = 0.0 if case.catalogue and case.catalogue.days else np.nan
    return _labelled(case, {"rates": _rates_table(rate, 0)}, rate)


def join_tables(cases: Iterable[Tables]) -> Tables:
    """Put the cases' rows together."""
    parts = list(cases)
    joined = {}
    for name in TABLE_NAMES:
        present = [part[name] for part in parts if name in part] or [pd.DataFrame()]
        joined[name] = pd.concat([table for table in present if len(table)] or present[:1], ignore_index=True)
    return joined
