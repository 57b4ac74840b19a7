"""The variance of the paper's statistic, and its growth with the number of events."""

from typing import Annotated

import numpy as np
import pandas as pd

from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import designs_of, error_powers, observe, statistics_of, summaries_of
from selfcal_sim.claims.toolkit.kinds import AT_ONE_SNR, FITTED, ONE_THRESHOLD, POOLED, WITH_ERRORS, needing
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of, ratio_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.engines import engine_for
from selfcal_sim.studies.settings import Study

CHECKS = ("variance", "growth", "fitted")
_DATA = needing(
    lambda study: study.simulates_data and not study.errors, "`engine: strain` or fitted sources, and no errors"
)
_TWO_COUNTS = needing(lambda study: len(study.sweep.counts) > 1 and not study.sweep.days, "two or more `sweep.events`")


class Setup(ClaimSetup):
    """Studies whose `pool` of events is simulated with noise, and one with an error for the growth."""

    known: Annotated[Study, _DATA, AT_ONE_SNR, ONE_THRESHOLD]
    fitted: Annotated[dict[str, Study], _DATA, FITTED, AT_ONE_SNR, ONE_THRESHOLD]
    growth: Annotated[Study, WITH_ERRORS, POOLED, ONE_THRESHOLD, _TWO_COUNTS]


def _variance(design: Design) -> Value:
    """Return the variance of the equal-weight statistic: for independent events, that of one event's term."""
    batches = observe(engine_for(design), design.pool.sample, design.case.stream("variance"))
    probe = summaries_of(batches).probed
    probe = probe[probe.fisher_upper_bound > 0]
    terms = probe.score / np.sqrt(probe.fisher_upper_bound)
    return ratio_of((terms - terms.mean()) ** 2, probe.fisher / probe.fisher_upper_bound)


def _growth(design: Design) -> tuple[Value, pd.DataFrame]:
    """Return the exponent of the mean statistic between the first count and the last, and its whole curve."""
    equal, counts = statistics_of(design).equal, design.counts
    ratio, span = ratio_of(equal[:, -1], equal[:, 0]), np.log(counts[-1] / counts[0])
    expected = np.sqrt(error_powers(design)).mean() * np.sqrt(counts)
    rows = [
        {"network": design.case.network.name, "events": count, **columns("mean", mean_of(values)), "expected": line}
        for count, values, line in zip(counts, equal.T, expected, strict=True)
    ]
    return Value(np.log(abs(ratio.value)), ratio.error / abs(ratio.value)).times(1 / span), pd.DataFrame(rows)


def measure(setup: Setup) -> Findings:
    """Measure the variance on simulated data, and the growth on realisations from a pool."""
    found = [CheckValue("variance", each.case.network.name, *_variance(each)) for each in designs_of(setup.known)]
    for name, study in setup.fitted.items():
        found += [
            CheckValue("fitted", f"{each.case.network.name}, {name}", *_variance(each)) for each in designs_of(study)
        ]
    curves = []
    for design in designs_of(setup.growth):
        exponent, curve = _growth(design)
        found.append(CheckValue("growth", design.case.network.name, *exponent))
        curves.append(curve)
    panels: list[Panel] = [
        dots_of("variance", "Variance", title="Sources known"),
        dots_of("fitted", "Variance", title="Sources fitted"),
        Curves(
            table="growth",
            x="events",
            y="mean",
            error="mean_error",
            expected="expected",
            series="network",
            x_label="Events",
            y_label="Mean statistic",
            log="xy",
        ),
        dots_of("growth", "Exponent of the growth"),
    ]
    return Findings(found, panels, {"growth": pd.concat(curves)})
