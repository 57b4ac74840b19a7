"""What summing the events' SNRs loses against the statistic that maximises the likelihood."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Findings, Panel, dots_of
from selfcal_sim.claims.toolkit.designs import both_treatments, error_powers, statistics_of
from selfcal_sim.claims.toolkit.kinds import ONE_THRESHOLD, POOLED, WITH_ERRORS
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.settings import Study

CHECKS = ("population", "one_snr", "marginalised")


class Setup(ClaimSetup):
    """A study of a detected population, and the SNR to which it is also scaled."""

    study: Annotated[Study, WITH_ERRORS, POOLED, ONE_THRESHOLD]
    snr: Positive


def extra_events(powers: Array) -> Value:
    """Return <rho^2> / <rho>^2: the events that equal weights need for each that optimal weights need."""
    snrs = np.sqrt(powers[powers > 1e-12 * powers.max()])  # an event that is blind to the error takes no part
    ratio = np.mean(snrs**2) / snrs.mean() ** 2
    return Value(ratio, ratio * mean_of(snrs**2 / np.mean(snrs**2) - 2 * snrs / snrs.mean()).error)


def _curves(design: Design) -> Iterator[dict[str, Any]]:
    found = statistics_of(design)
    for name, values in (("optimal weights", found.optimal), ("equal weights", found.equal)):
        for count, at_count in zip(design.counts, values.T, strict=True):
            labels = {"network": design.case.network.name, "statistic": name, "events": count}
            yield labels | columns("mean", mean_of(at_count))


def measure(setup: Setup) -> Findings:
    """Compare the two statistics on the same events."""
    found, curves = [], list[dict[str, Any]]()
    for sources, design in both_treatments(setup.study):
        network, powers = design.case.network.name, error_powers(design)
        if sources == "known":
            scaled = powers * (setup.snr / design.pool.sample.network_snr) ** 2
            found.append(CheckValue("one_snr", network, *extra_events(scaled)))
            curves += [] if curves else _curves(design)
        found.append(CheckValue("population" if sources == "known" else sources, network, *extra_events(powers)))
    label = "Events with equal / optimal weights"
    panels: list[Panel] = [
        Curves(
            table="significance",
            x="events",
            y="mean",
            error="mean_error",
            series="statistic",
            x_label="Events",
            y_label="Mean statistic",
            log="xy",
            title=curves[0]["network"],
        ),
        dots_of("population", label, title="Detected population"),
        dots_of("one_snr", label, title=f"All events at SNR {setup.snr:g}"),
        dots_of("marginalised", label, title="Detected population, sky left free"),
    ]
    return Findings(found, panels, {"significance": pd.DataFrame(curves)})
