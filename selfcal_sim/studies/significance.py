"""The detection statistics over the realisations: significance.csv."""

import numpy as np
import pandas as pd

from selfcal_sim.analysis.thresholds import SETTLED_COUNT, equal_weight_threshold, optimal_threshold
from selfcal_sim.base.arrays import Array
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.outcomes import Outcomes, statistics_in


def _thresholds(design: Design) -> dict[str, Array]:
    """Return each statistic's threshold at each event count (S,)."""
    bank, false_alarm = design.bank, design.case.study.bank.false_alarm
    grams = bank.whiten(design.pool.grams[:, :-1, :-1])
    counts, count_of = np.unique(np.minimum(design.counts, SETTLED_COUNT), return_inverse=True)
    equal = np.array([equal_weight_threshold(bank, grams, count, false_alarm) for count in counts])
    return {"optimal": np.full(len(count_of), optimal_threshold(bank, false_alarm)), "equal": equal[count_of]}


def significance_table(design: Design, outcomes: Outcomes) -> pd.DataFrame:
    """Return the rows of significance.csv."""
    found, bank, parts = statistics_in(outcomes), design.bank, []
    for statistic, threshold in _thresholds(design).items():
        true, expected, loudest = (getattr(found, statistic + part) for part in ("", "_expected", "_loudest"))
        matches = pd.DataFrame(loudest) / pd.DataFrame(found.continuous)
        columns = {
            "events": design.counts,
            "statistic": statistic,
            "expected": design.case.scene.error_size * expected.mean(axis=0),
            "mean": true.mean(axis=0),
            "scatter": pd.DataFrame(true).std(),
            "noise_scatter": pd.DataFrame(true - design.case.scene.error_size * expected).std(),
            "bank": "continuous" if bank.directions is None else "covering",
            "dimensions": bank.dimensions,
            "templates": float(f"{bank.needed:.2g}") if bank.directions is None else bank.needed,
            "false_alarm": design.case.study.bank.false_alarm,
            "threshold": threshold,
            "detected_fraction": (loudest > threshold).mean(axis=0),
            "loudest": loudest.mean(axis=0),
            "bank_match": matches.mean() if statistic == "optimal" else np.nan,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
