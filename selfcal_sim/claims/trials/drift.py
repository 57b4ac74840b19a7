"""The smallest change within an epoch that is found by splitting the events in time."""

import math
from typing import Annotated

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import designs_of, error_powers
from selfcal_sim.claims.toolkit.drift import ChangeStudy, Drift
from selfcal_sim.claims.toolkit.kinds import ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, WITH_ERRORS
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("ideal", "false_alarms", "realistic")
_TITLES = {"ideal": "Paper's assumptions", "realistic": "Realistic assumptions"}


class Setup(ClaimSetup):
    """Two studies of one epoch each, whose `errors` are the change, and how it sets in for each."""

    ideal: Annotated[Study, WITH_ERRORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    realistic: Annotated[Study, WITH_ERRORS, ONE_EPOCH, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    ideal_change: Drift = Drift()
    realistic_change: Drift = Drift()


def _median_size(design: Design, multiples: Array) -> Value:
    """Return the size in percent that half of all epochs find. Its error includes the pool's power and rate."""
    size, power = 100 * design.case.scene.error_size, mean_of(error_powers(design))
    shares = 0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(len(multiples))
    low, median, high = np.quantile(multiples, shares, method="nearest")
    if not power.value or math.isinf(high):
        return Value(math.inf, math.nan)
    pool = math.hypot(power.error / power.value, design.pool.size**-0.5 if design.case.study.sweep.days else 0)
    return Value(median, math.hypot(high - low, median * pool) / 2).times(size)


def _power_curve(study: ChangeStudy, multiples: Array, median: float) -> pd.DataFrame:
    """Return the share of epochs that find a change, at sizes in percent about the median."""
    sizes = median * np.geomspace(0.4, 2, 9)
    at = sizes / (100 * study.design.case.scene.error_size)
    found = np.mean(multiples[:, None] <= at, axis=0)
    error, expected = np.sqrt(found * (1 - found) / len(multiples)), study.chance_at_best_split(at)
    return pd.DataFrame({"size": sizes, "found": found, "found_error": error, "best_split_alone": expected})


def measure(setup: Setup) -> Findings:
    """Search simulated epochs with the change, and without."""
    found, rows, curves = [], [], []
    for check, study, drift in (
        ("ideal", setup.ideal, setup.ideal_change),
        ("realistic", setup.realistic, setup.realistic_change),
    ):
        for design in designs_of(study):
            network, search = design.case.network.name, ChangeStudy(design, drift)
            results, labels = search.run(), {"check": check, "network": network}
            size, alarms = _median_size(design, results.smallest), mean_of(results.false_alarms)
            found.append(CheckValue(check, network, *size))
            ratio = alarms.times(1 / study.bank.false_alarm)
            found.append(CheckValue("false_alarms", f"{network}, {check}", *ratio))
            rows.append(
                {**labels, "events": design.counts[-1], "dimensions": search.dimensions, "threshold": search.threshold}
                | columns("false_alarms", alarms)
                | columns("naive_false_alarms", mean_of(results.naive_false_alarms))
                | columns("found", mean_of(results.found))
                | columns("time_offset", mean_of(np.abs(results.time - drift.at)))
            )
            if 0 < size.value < math.inf:
                curves.append(_power_curve(search, results.smallest, size.value).assign(**labels))
    names = ["check", "network", "size", "found", "found_error", "best_split_alone"]
    power = pd.concat(curves)[names] if curves else pd.DataFrame(columns=names)
    return Findings(found, _panels(), {"searches": pd.DataFrame(rows), "power": power})


def _panels() -> list[Panel]:
    curves = [
        Curves(
            table="power",
            where={"check": check},
            title=title,
            x="size",
            y="found",
            error="found_error",
            expected="best_split_alone",
            series="network",
            x_label="Size of the change (%)",
            y_label="Share of epochs that find it",
            log="x",
        )
        for check, title in _TITLES.items()
    ]
    return [
        *curves,
        dots_of("realistic", "Change found in half of all epochs (%)", title=_TITLES["realistic"], log=True),
        dots_of("false_alarms", "False alarms over those allowed", title="Without a change"),
    ]
