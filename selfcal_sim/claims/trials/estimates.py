"""Estimates in noisy realisations: of a clock error, with sources fitted to the data, and after iterating."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, curves_of, dots_of
from selfcal_sim.claims.toolkit.designs import (
    both_treatments,
    designs_of,
    error_powers,
    faulty_detectors,
    observe,
    outcomes_of,
    redesign,
)
from selfcal_sim.claims.toolkit.preconditions import (
    AT_ONE_SNR,
    FITTED,
    ONE_THRESHOLD,
    POOLED,
    WITH_ERRORS,
    StudyAtOneSnr,
    needing,
)
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of, ratio_of
from selfcal_sim.inference.calibrate import calibrate
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.engines import engine_for
from selfcal_sim.studies.recovery import recovery_tables, true_values
from selfcal_sim.studies.settings import Study


def _fits_a_faulty_clock(study: Study) -> bool:
    fitted = study.model.family == "flat" and "delay_us" in study.model.parameters and study.realisations > 1
    others = [set(faulty_detectors(case)) - {case.network.names[case.problem.reference]} for case in cases_of(study)]
    return fitted and all(others)


_A_CLOCK = needing(
    _fits_a_faulty_clock, "a flat model with `delay_us`, and an error in a detector that is no reference"
)


def _delay_recovery(design: Design) -> pd.DataFrame:
    table = recovery_tables(design, outcomes_of(design))[0]
    table = table[(table.parameter == "delay_us") & table.detector.isin(faulty_detectors(design.case))]
    pool_error = mean_of(error_powers(design) / error_powers(design).mean()).error / 2
    table = table.assign(
        case=design.case.network.name + ", " + table.detector,
        scatter_error=table.scatter * np.hypot((2 * table.realisations - 2) ** -0.5, pool_error),
    )
    return table[["case", "events", "truth", "mean", "bias", "bias_error", "scatter", "scatter_error", "sigma"]]


class ClockErrors(ClaimSetup):
    """How well a detector's clock error is recovered.

    It takes a study with a delay. The checks apply at its largest event count.
    """

    CHECKS = ("known", "unbiased", "marginalised")
    study: Annotated[Study, _A_CLOCK, ONE_THRESHOLD, POOLED]

    def measure(self) -> Findings:
        """Estimate the delay in noisy realisations."""
        table = pd.concat(
            [_delay_recovery(design).assign(sources=sources) for sources, design in both_treatments(self.study)]
        )
        found = []
        for row in table[table.events == table.groupby("case").events.transform("max")].itertuples():
            found.append(CheckValue(row.sources, row.case, row.scatter, row.scatter_error))
            if row.sources == "known":
                found.append(CheckValue("unbiased", row.case, row.bias, row.bias_error))
        panels = [
            curves_of(
                "recovery",
                ("events", "Events"),
                ("scatter", "Scatter of the delay (µs)"),
                where={"sources": sources},
                title=f"Sources {sources}",
                check=sources,
                expected="sigma",
                series="case",
                log="xy",
            )
            for sources in ("known", "marginalised")
        ]
        return Findings(found, panels, {"recovery": table})


_FOUR_RUNS = needing(lambda study: study.realisations >= 4, "four or more `realisations`")


def _false_gains(design: Design) -> Iterator[tuple[str, Value]]:
    """Yield each detector's false gain in percent."""
    table = recovery_tables(design, outcomes_of(design))[0]
    gains = table[table.parameter.str.startswith("gain") & (table.events == design.counts[-1])]
    for row in gains.itertuples():
        name = row.detector if row.parameter == "gain" else f"{row.detector} {row.parameter}"
        yield name, Value(row.bias, row.bias_error).times(100)


class SkyFromData(ClaimSetup):
    """What it costs to take each source from the same noisy data: a false gain, and lost information.

    It takes studies with fitted sources by name, for each of the first two checks, and one with an error.
    """

    CHECKS = ("loud_events", "detections", "information")
    loud_events: Annotated[dict[str, Study], FITTED, ONE_THRESHOLD, _FOUR_RUNS]
    detections: Annotated[dict[str, Study], FITTED, ONE_THRESHOLD, _FOUR_RUNS]
    information: StudyAtOneSnr

    def measure(self) -> Findings:
        """Fit every source, estimate the gains, and compare with the truth."""
        found = [
            CheckValue(check, f"{design.case.network.name}, {detector}, {name}", *bias)
            for check in self.CHECKS[:2]
            for name, study in getattr(self, check).items()
            for design in designs_of(study)
            for detector, bias in _false_gains(design)
        ]
        for design in designs_of(self.information, sources="known"):
            kept = ratio_of(error_powers(redesign(design, sources="marginalised")), error_powers(design))
            found.append(CheckValue("information", design.case.network.name, *kept.times(100)))
        panels = [
            dots_of("loud_events", "False gain (%)", title="Events of one SNR"),
            dots_of("detections", "False gain (%)", title="Events selected by their measured SNR"),
            dots_of("information", "Information left with the sky free (%)"),
        ]
        return Findings(found, panels)


_TWO_RUNS = needing(
    lambda study: study.realisations > 1 and not study.sweep.days, "`sweep.events`, and two or more `realisations`"
)


def _shares_left(design: Design, recalibrations: int) -> Array:
    """Return the share (R, recalibrations + 1) of the error that the estimates miss, in the events' own metric.

    The same sources and noise are analysed with and without the error, so that noise and bias drop out.
    """
    case, problem = design.case, design.case.problem
    truth = np.nan_to_num(true_values(design, "gauged")[: len(problem.scales)]) / problem.scales
    along = truth @ problem.to_templates().T @ design.pool.transfer.fisher @ problem.to_templates()
    engines = [engine_for(twin) for twin in (design, redesign(design, errors={}))]
    shares = []
    for number in range(case.study.realisations):
        pool, count = design.pool.sample, int(design.counts[-1])
        events = pool[np.arange(number * count, (number + 1) * count) % len(pool)]
        faulty, perfect = (
            calibrate(batches, problem, design.prior, most_passes=recalibrations + 1, remainder=0).estimates
            for batches in (observe(engine, events, case.stream("iteration", number)) for engine in engines)
        )
        shares.append(1 - (faulty - perfect) @ along / (truth @ along))
    return np.array(shares)


class OneIteration(ClaimSetup):
    """The share of an error that is left after each round of correcting the data and fitting the sources again.

    It takes studies by name for each check, and the number of `recalibrations` that are followed.
    """

    CHECKS = ("plug_in", "realistic")
    plug_in: Annotated[dict[str, Study], FITTED, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, _TWO_RUNS]
    realistic: Annotated[dict[str, Study], FITTED, WITH_ERRORS, AT_ONE_SNR, ONE_THRESHOLD, _TWO_RUNS]
    recalibrations: Annotated[Count, Field(le=10)]

    def measure(self) -> Findings:
        """Follow the iteration. The checks apply to the estimate that follows the first recalibration."""
        found, rows = [], []
        for check in self.CHECKS:
            for name, study in getattr(self, check).items():
                for design in designs_of(study):
                    label = f"{design.case.network.name}, {name}"
                    left = [mean_of(shares).times(100) for shares in _shares_left(design, self.recalibrations).T]
                    found.append(CheckValue(check, label, *left[1]))
                    rows += [
                        {"check": check, "case": label, "recalibrations": at, **columns("left", share)}
                        for at, share in enumerate(left)
                    ]
        panels = [
            curves_of(
                "passes",
                ("recalibrations", "Recalibrations before the estimate"),
                ("left", "Share of the error that is missed (%)"),
                where={"check": check},
                check=check,
                title=title,
                series="case",
            )
            for check, title in zip(self.CHECKS, ("Best fit plugged in", "Averaged over the posterior"), strict=True)
        ]
        return Findings(found, panels, {"passes": pd.DataFrame(rows)})
