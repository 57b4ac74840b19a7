"""Rules, measurements and conditions in words. A `row` is one of checks.csv."""

import math
from typing import Any

import pandas as pd

from selfcal_sim.reporting.rounding import exact, with_error

VERDICTS = {"holds": "holds", "holds_with_conditions": "holds with conditions", "fails": "fails"}
ASSUMPTIONS = {"paper": "Paper's assumptions", "realistic": "Realistic assumptions"}


def _with_unit(number: str, unit: str) -> str:
    return f"{number}{'' if unit in ('', '%') else ' '}{unit}"


def measured_in_words(value: float, error: float, unit: str) -> str:
    """Write a measurement with its Monte Carlo error."""
    return "out of reach" if math.isinf(value) else _with_unit(with_error(value, error), unit)


def range_in_words(row: Any) -> str:
    """Write the range that a check accepts."""
    if math.isnan(row.min) or math.isnan(row.max):
        words = f"at most {exact(row.max)}" if math.isnan(row.min) else f"at least {exact(row.min)}"
    else:
        words = exact(row.min) if row.min == row.max else f"{exact(row.min)} to {exact(row.max)}"
    allowance = f" within {exact(row.allow_errors)} Monte Carlo errors" if row.allow_errors else ""
    return _with_unit(words, row.unit) + allowance


def check_in_words(row: Any) -> str:
    """Write what a check asks for."""
    cases = "every case" if row.cases == "all" else "at least one case"
    return f"{ASSUMPTIONS[row.assumptions]}: {row.quantity} must be {range_in_words(row)}, in {cases}."


def rule_in_words(checks: pd.DataFrame) -> str:
    """Write a claim's whole rule."""
    return " ".join(check_in_words(row) for row in checks[checks.decides].itertuples())


def _missed_in_words(check: pd.DataFrame) -> str:
    rows = list(check.itertuples())
    missed = "; ".join(
        f"{row.case}: {measured_in_words(row.value, row.error, row.unit)}" for row in rows if not row.met
    )
    met = "; ".join(row.case for row in rows if row.met)
    sentence = f"{ASSUMPTIONS[rows[0].assumptions]}: {rows[0].quantity} should be {range_in_words(rows[0])}."
    return f"{sentence} {f'Met by {met}. ' if met else ''}Missed by {missed}."


def conditions_in_words(checks: pd.DataFrame) -> str:
    """Say which cases miss which of a claim's checks, and which outcomes another seed could change."""
    sentences = [_missed_in_words(check) for _, check in checks.groupby("check", sort=False) if not check.met.all()]
    close = "; ".join(f"{row.case} ({row.check})" for row in checks[checks.close_call].itertuples())
    return " ".join(sentences or ["Every check is met in every case."]) + (f" Close calls: {close}." if close else "")
