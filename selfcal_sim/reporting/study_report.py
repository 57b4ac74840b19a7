"""A study's report, one HTML file that needs no other: its tables, its figures and its cautions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selfcal_sim.reporting import study_epochs, wording
from selfcal_sim.reporting.names import FIGURES, STUDY_FIGURES
from selfcal_sim.reporting.numbers import (
    CURVE_NAMES,
    NO_VALUE,
    amount,
    exact,
    parameter_words,
    significant,
    target_words,
    unit_of,
    with_error,
)
from selfcal_sim.reporting.page import Caution, Table, embedded_png, write_page
from selfcal_sim.reporting.plots.needs import draw_accuracy, draw_events_by_threshold, draw_networks, mapped_quantity
from selfcal_sim.reporting.plots.validation import coverages, draw_coverage, draw_recovery, draw_significance
from selfcal_sim.reporting.run import Run, largest_count, where
from selfcal_sim.reporting.style import figure_style, save_figure
from selfcal_sim.reporting.wording import (
    ENGINES,
    SOURCES,
    cost_words,
    duty_of,
    empty_thresholds,
    error_words,
    estimator_words,
    family_words,
    frame_words,
    listed,
    remark_on,
)

_CASE = ["network", "snr_threshold"]
_NOTABLE_UNDERCOVERAGE = 0.25  # share of points below the band; chance puts 2.5% there, though in groups
DRAWINGS = {
    "recovery": draw_recovery,
    "significance": draw_significance,
    "accuracy": draw_accuracy,
    "events_by_threshold": draw_events_by_threshold,
    "networks": draw_networks,
    "coverage": draw_coverage,
    "epochs": study_epochs.draw_epochs,
}


def _share(share: float) -> str:
    """Write a share in whole percent. Only all is 100%."""
    return f"{min(round(100 * share), 99 + (share == 1))}%" if np.isfinite(share) else NO_VALUE


def _need_cell(run: Run, rows: pd.DataFrame) -> str:
    if not len(rows):
        return "no events"
    need = rows.iloc[0]
    if not np.isfinite(need.events):
        unseen = need.kind == "significance" and not run.sees_error(need.network)
        return "nothing to detect" if unseen else "out of reach"
    events = f"{with_error(need.events, need.events_error, whole=True)} events"
    return f"{events}\n{with_error(need.days, need.days_error)} days" if np.isfinite(need.days) else events


def _answer_cell(run: Run, network: str, goal: tuple[str, str], end: str) -> str:
    need = run.need(network, *goal)
    if need is None:
        return NO_VALUE
    if need.kind == "significance" and not run.sees_error(network):
        return "nothing to detect"
    return cost_words(*need[[f"events{end}", f"events{end}_error", f"days{end}", f"days{end}_error"]])


def answer_table(run: Run) -> Table:
    """Return what the first target of each kind needs at the headline threshold; for known sources, both ways."""
    words = {
        ("significance", "optimal"): "Detect at {}, shape known",
        ("significance", "bank"): "Detect at {}, any shape",
        ("gain", "optimal"): "Measure the gain to {}",
        ("phase_deg", "optimal"): "Measure the phase to {}",
    }
    goals = {
        goal: text.format(amount(goal[0], value)) for goal, text in words.items() if (value := run.target(goal[0]))
    }
    if not any(map(run.sees_error, run.with_events)):
        goals = {goal: text for goal, text in goals.items() if goal[0] != "significance"}
    ends = {run.study["sources"]: ""} | ({"marginalised": "_marginalised"} if run.has_both_answers else {})
    rows = [
        [name, sources, *(_answer_cell(run, name, goal, end) for goal in goals)]
        for name in run.with_events
        for sources, end in ends.items()
    ]
    return Table(["Network", "Sources", *goals.values()], rows if goals else [], 2)


def needs_table(run: Run) -> Table:
    """Return the events and days for every target over all detectors, by network and threshold."""
    needs = run.needs[(run.needs.kind == "significance") | (run.needs.detector == "all")]
    targets = needs.drop_duplicates("target")
    rows = [
        [name, exact(threshold)]
        + [
            _need_cell(run, where(needs, network=name, snr_threshold=threshold, target=target))
            for target in targets.target
        ]
        for name, threshold in run.rates[_CASE].itertuples(index=False)
    ]
    names = [target_words(target.kind, target.value, target.statistic) for target in targets.itertuples()]
    return Table(["Network", "SNR threshold", *names], rows if names else [])


def detector_needs_table(run: Run) -> Table:
    """Return the events and days for each detector's own accuracy, at the headline threshold."""
    needs = where(run.needs, snr_threshold=run.threshold)
    needs = needs[(needs.kind != "significance") & (needs.detector != "all")]
    targets = list(needs[["kind", "value"]].drop_duplicates().itertuples(index=False))
    rows = [
        [*names, *(_need_cell(run, where(own, kind=kind, value=value)) for kind, value in targets)]
        for names, own in needs.groupby(["network", "detector"], sort=False)
    ]
    return Table(["Network", "Detector", *(target_words(*target) for target in targets)], rows, 2)


def rates_table(run: Run) -> Table:
    """Return the yearly events of each network at each threshold."""
    rows = [
        [name, *map(with_error, rates.events_per_year, rates.events_per_year_error)]
        for name, rates in run.rates.groupby("network", sort=False)
    ]
    return Table(["Network", *(f"SNR ≥ {exact(limit)}" for limit in run.rates.snr_threshold.unique())], rows)


def _parameter_name(row: Any) -> str:
    if np.isfinite(row.frequency):
        rounded_frequency = exact(round(row.frequency, 0 if row.frequency >= 100 else 1))
        return f"{parameter_words(row.parameter).split()[0]} at {rounded_frequency} Hz"
    return parameter_words(row.parameter)


def _recovery_row(row: Any, *, with_bias: bool) -> list[str]:
    unit = unit_of(row.parameter)
    truth, mean, error = (unit.scale * value for value in (row.truth, row.mean, row.mean_error))
    widths = [significant(unit.scale * value) for value in (row.scatter, row.sigma)]
    return [
        *(row.network, f"{row.detector}, {frame_words(row.relative_to)}"),
        *(f"{_parameter_name(row)} [{unit.symbol}]", row.status, exact(row.events), significant(truth, 3)),
        with_error(mean, error if np.isfinite(error) else unit.scale * row.sigma),
        *[with_error(unit.scale * row.bias, unit.scale * row.bias_error)] * with_bias,
        *widths,
        _share(row.coverage_90) if row.realisations > 1 else NO_VALUE,
    ]


def recovery_table(run: Run) -> Table:
    """Return every parameter against its truth, at the headline threshold and the largest count."""
    rows = largest_count(where(run.recovery, snr_threshold=run.threshold))
    with_bias = SOURCES[run.study["sources"]].fitted and run.study["realisations"] > 1
    headings = ["Network", "Detector", "Parameter", "Status", "Events", "Truth", "Mean", *["Bias"] * with_bias]
    cells = [_recovery_row(row, with_bias=with_bias) for row in rows.itertuples()]
    return Table([*headings, "Scatter", "Stated error", "Coverage"], cells, 4)


def unmeasured_table(run: Run) -> Table:
    """Return the parameters that even the largest count of a case does not measure."""
    last = largest_count(run.recovery)
    groups = last[last.status != "measured"].groupby([*_CASE, "events", "detector", "status"], sort=False)
    rows = [
        [name, exact(threshold), exact(events), *rest, ", ".join(map(_parameter_name, own.itertuples()))]
        for (name, threshold, events, *rest), own in groups
    ]
    return Table(["Network", "SNR threshold", "Events", "Detector", "Status", "Parameters"], rows, 6)


def unobservable_table(run: Run) -> Table:
    """Return what no number of events can show, and the injected error that lies there."""
    rows = [
        [row.network, row.unobservable, row.relative_to]
        + [significant(round(size, 9)) for size in (100 * row.injected_gain, row.injected_phase_deg)]
        for row in run.unobservable.drop_duplicates(["network", "unobservable"]).itertuples()
    ]
    hidden = ["Gain left out [%]", "Phase left out [°]"]
    return Table(["Network", "Cannot see", "Results are relative to", *hidden], rows, 3)


def _bank_row(row: Any) -> list[str]:
    if row.bank == "continuous":
        search, size = "continuous maximum", f"would need {significant(row.templates)}"
    else:
        search, size = "covering bank", exact(row.templates)
    match = NO_VALUE if row.bank == "continuous" else significant(row.bank_match)
    numbers = exact(row.dimensions), size, significant(row.threshold, 3), match
    return [row.network, exact(row.snr_threshold), search, *numbers]


def bank_table(run: Run) -> Table:
    """Return each case's bank, with the optimal statistic's threshold."""
    rows = largest_count(where(run.significance, statistic="optimal"))
    headings = ["Network", "SNR threshold", "Search", "Directions", "Templates", "Detection threshold"]
    return Table([*headings, "Mean match"], [_bank_row(row) for row in rows.itertuples()], 3)


def fits_table(run: Run) -> Table:
    """Return the counts of source fits and the passes of the iteration."""
    rows = [
        [
            row.network,
            *map(exact, (row.snr_threshold, row.events, row.simulated, row.selected, row.failed)),
            *(significant(row.passes), exact(row.most_passes), _share(row.settled)),
        ]
        for row in run.fits.itertuples()
    ]
    headings = ["Network", "SNR threshold", "Events per run", "Simulated", "Selected", "Failed fits"]
    return Table([*headings, "Mean passes", "Most passes", "Runs settled"], rows)


def _largest_difference(rows: pd.DataFrame, snr: str) -> str:
    """Write the largest difference between the engines in percent of the fast one's SNR, where that is not zero."""
    fast, strain = rows[f"{snr}_fast"], rows[f"{snr}_strain"]
    return significant(100 * (strain / fast - 1)[fast > 1e-6 * rows.snr_recorded_fast].abs().max())


def engines_table(run: Run) -> Table:
    """Return how far the two engines' SNRs differ on the same events."""
    rows = [
        [name, exact(threshold), exact(len(own))]
        + [_largest_difference(own, snr) for snr in ("snr_recorded", "snr_residual")]
        for (name, threshold), own in run.engines.groupby(_CASE, sort=False)
    ]
    return Table(["Network", "SNR threshold", "Events", "Network SNR [%]", "Residual SNR [%]"], rows)


def networks_table(run: Run) -> Table:
    """Return what each network is made of."""
    rows = [
        [
            name,
            "\n".join(map(": ".join, zip(network["detectors"], network["noise"], strict=True))),
            " to ".join(map(exact, network["band"])),
            duty_of(network),
            error_words(run, network["detectors"]) or "none",
        ]
        for name, network in run.networks.items()
    ]
    return Table(["Network", "Detectors and noise curves", "Band [Hz]", "Duty cycle", "Injected error"], rows, 5)


_TABLES = {
    "answer": answer_table,
    "needs": needs_table,
    "detector_needs": detector_needs_table,
    "rates": rates_table,
    "recovery": recovery_table,
    "fits": fits_table,
    "engines": engines_table,
    "bank": bank_table,
    "networks": networks_table,
    "unobservable": unobservable_table,
    "unmeasured": unmeasured_table,
    "changes": study_epochs.changes_table,
    "hubble": study_epochs.hubble_table,
}


def _of_settings(run: Run) -> Iterator[Caution]:
    yield from SOURCES[run.study["sources"]].cautions
    yield from estimator_words(run).cautions
    if snr := run.study["fixed_snr"]:
        yield Caution(
            f"Every event is rescaled to a network SNR of {exact(snr)}.",
            "Any days come from the rate of events above the threshold before rescaling, and describe no real "
            "population.",
        )


def _misfits(run: Run) -> Iterator[str]:
    """Yield the largest gap, in standard errors, between the injected curve and what endless events would give."""
    for parameter, name in CURVE_NAMES.items():
        rows = largest_count(where(run.curves, parameter=parameter, snr_threshold=run.threshold, status="measured"))
        gaps = (rows.truth - rows.injected).abs()
        if (gaps > rows.sigma).any():
            unit, worst = unit_of(parameter), rows.loc[(gaps / rows.sigma).idxmax()]
            size = unit.after(significant(unit.scale * abs(worst.truth - worst.injected)))
            yield f"the {name.lower()} by {size} ({worst.detector} of {worst.network}, at {worst.frequency:.0f} Hz)"


def _of_family(run: Run) -> Iterator[Caution]:
    if misfits := listed(_misfits(run)):
        yield Caution(
            "The fitted family does not hold the injected error.",
            f"Even with endless events, {family_words(run)} misses {misfits}. The stated accuracies leave this out.",
        )


def _of_coverage(run: Run) -> Iterator[Caution]:
    rows = coverages(run)
    low = (rows.outside & (rows.coverage_90 < 0.9)).groupby(rows.network, sort=False).mean()
    if (names := listed(low.index[low > _NOTABLE_UNDERCOVERAGE])) and not run.study["prior"]:
        yield Caution(
            "The stated errors are too small, or the estimates biased.",
            f"For {names}, many of the 90% intervals hold the truth less often than chance allows. "
            "The counts of events rest on the stated errors.",
        )


def _of_fits(run: Run) -> Iterator[Caution]:
    totals = largest_count(run.fits)
    if failed := totals.failed.sum():
        yield Caution(
            f"The source fit failed for {exact(failed)} of {exact(totals.simulated.sum())} simulated events.",
            "Those events are left out. fits.csv says where.",
        )
    if (run.fits.settled < 1).any() and estimator_words(run).iterates:
        yield Caution(
            "The iteration did not settle in every run.",
            "fits.csv says where. More passes or more events may help.",
        )


def cautions(run: Run) -> list[Caution]:
    """Return the warnings that follow from a study's settings and results."""
    return [
        *_of_settings(run),
        *study_epochs.cautions_of_time(run),
        *_of_family(run),
        *_of_coverage(run),
        *_of_fits(run),
    ]


def write_figures(folder: Path) -> None:
    """Write every figure of the study in `folder`. One with nothing to show says why."""
    run = Run.read(folder)
    with figure_style():
        for name in STUDY_FIGURES:
            save_figure(DRAWINGS[name](run), folder / "figures" / name)


def write_report(folder: Path) -> None:
    """Write report.html from the tables and the figures in `folder`."""
    run = Run.read(folder)
    figures = STUDY_FIGURES if len(run.epochs) else FIGURES
    write_page(
        folder / "report.html",
        "study.html",
        run=run,
        study=run.study,
        words=wording,
        sources=SOURCES[run.study["sources"]],
        estimator=estimator_words(run),
        engine=ENGINES[run.study["engine"]],
        tables=_TABLES,
        remarks={name: remark for name in run.networks if (remark := remark_on(run, name))},
        cautions=cautions(run),
        images={name: embedded_png(folder / "figures" / f"{name}.png") for name in figures},
        changes=dict(study_epochs.change_words(run)),
        renamed={name: label for name, label in run.short_names.items() if label != name},
        mapped=mapped_quantity(run),
        outside=coverages(run).outside.tolist(),
        without_bank=where(run.significance, bank="continuous").network.unique().tolist(),
        notes=[*run.provenance["notes"], *empty_thresholds(run)],
    )
