"""A study's figures, its cautions and its report: one HTML file that needs no other."""

from collections.abc import Iterator
from pathlib import Path

from selfcal_sim.reporting import study_tables, wording
from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.reporting.numbers import CURVE_NAMES, exact, significant, unit_of
from selfcal_sim.reporting.page import NAIVE_BIAS, Caution, embedded_png, write_page
from selfcal_sim.reporting.plots.needs import draw_accuracy, draw_events_by_threshold, draw_networks, mapped_quantity
from selfcal_sim.reporting.plots.validation import coverages, draw_coverage, draw_recovery, draw_significance
from selfcal_sim.reporting.run import Run, largest_count, where
from selfcal_sim.reporting.style import figure_style, save_figure
from selfcal_sim.reporting.wording import answer_for, empty_thresholds, family_words, listed

_NOTABLE_UNDERCOVERAGE = 0.25  # share of points below the band; chance puts 2.5% there, though in groups
DRAWINGS = {
    "recovery": draw_recovery,
    "significance": draw_significance,
    "accuracy": draw_accuracy,
    "events_by_threshold": draw_events_by_threshold,
    "networks": draw_networks,
    "coverage": draw_coverage,
}


def _of_settings(run: Run) -> Iterator[Caution]:
    if run.study["sources"] == "known":
        yield Caution(
            "Known sources are an idealisation.",
            "A real analysis must find each source's position and waveform from the same data, and so usually needs "
            "more events, above all for phase and timing. For the realistic answer, run the study with "
            "`sources: marginalised` or `sources: fitted`.",
        )
    if run.study["estimator"] == "naive":
        yield NAIVE_BIAS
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
    if (run.fits.settled < 1).any() and run.study["estimator"] != "naive":
        yield Caution(
            "The iteration did not settle in every run.",
            "fits.csv says where. More passes or more events may help.",
        )


def cautions(run: Run) -> list[Caution]:
    """Return the warnings that follow from a study's settings and results."""
    return [*_of_settings(run), *_of_family(run), *_of_coverage(run), *_of_fits(run)]


def write_figures(folder: Path) -> None:
    """Write every figure of the study in `folder`. One with nothing to show says why."""
    run = Run.read(folder)
    with figure_style():
        for name in FIGURES:
            save_figure(DRAWINGS[name](run), folder / "figures" / name)


def write_report(folder: Path) -> None:
    """Write report.html from the tables and the figures in `folder`."""
    run = Run.read(folder)
    write_page(
        folder / "report.html",
        "study.html",
        run=run,
        study=run.study,
        words=wording,
        tables=study_tables,
        answers={name: answer_for(run, name) for name in run.networks},
        cautions=cautions(run),
        images={name: embedded_png(folder / "figures" / f"{name}.png") for name in FIGURES},
        renamed={name: label for name, label in run.short_names.items() if label != name},
        mapped=mapped_quantity(run),
        outside=coverages(run).outside.tolist(),
        without_bank=where(run.significance, bank="continuous").network.unique().tolist(),
        notes=[*run.provenance["notes"], *empty_thresholds(run)],
    )
