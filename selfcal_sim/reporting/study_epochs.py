"""What a study's report says of time and of the Hubble constant: its words, tables and figure."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from selfcal_sim.base.settings import each_entry
from selfcal_sim.reporting.numbers import NO_VALUE, counted, exact, percent, significant, with_error
from selfcal_sim.reporting.page import Caution, Table
from selfcal_sim.reporting.plots.epochs import draw_against_time
from selfcal_sim.reporting.run import Run, largest_count, where
from selfcal_sim.reporting.style import figure_of_words, plain
from selfcal_sim.reporting.wording import conditions, frame_words, listed, time_words


def _headline(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    return largest_count(where(table, snr_threshold=run.threshold)) if len(table) else table


def draw_epochs(run: Run) -> Figure:
    """Draw each epoch's estimates at the largest count against their truth."""
    if not len(run.epochs):
        return figure_of_words("The study has no `epochs`.")
    rows, count = _headline(run, run.epochs), run.study["epochs"]
    rows = rows[rows.network.isin(run.plotted)]
    headings = [
        plain(f"{run.short_names[name]}, {counted(exact(events), 'event')}\n{frame_words(frame)}")
        for name, events, frame in zip(rows.network, rows.events, rows.relative_to, strict=True)
    ]
    is_one_run = run.study["realisations"] == 1
    rows = rows.assign(
        heading=headings,
        start=100 * rows.epoch / count,
        end=100 * (rows.epoch + 1) / count,
        value=rows["mean"].where(rows.status == "measured"),
        error=(rows.sigma if is_one_run else rows.scatter).where(rows.status == "measured"),
        line=rows.truth,
    )
    estimates = "the only run: one standard error" if is_one_run else "mean and scatter of runs"
    title = f"Calibration error against time: {conditions(run)}"
    return draw_against_time(
        rows, rows.detector.unique(), title, "Time [% of the run]", (estimates, "truth in each epoch")
    )


def _found(row: Any) -> str:
    return f"{significant(100 * row.detected_fraction, 3)}%"


def _when(row: Any) -> str:
    if np.isnan(row.time):
        return NO_VALUE
    low, middle, high = (f"{significant(100 * each)}%" for each in (row.time_lower_90, row.time, row.time_upper_90))
    return middle if low == high else f"{middle} ({low} to {high})"


def change_words(run: Run) -> Iterator[tuple[str, str]]:
    """Yield each network's name, and how often the largest count shows it a change."""
    for row in _headline(run, run.changes).itertuples():
        when = "" if np.isnan(row.time) else f", and puts it at {_when(row)} of the run"
        events = counted(exact(row.events), "event")
        yield str(row.network), f"with {events} finds a change in {_found(row)} of runs{when}."


def changes_table(run: Run) -> Table:
    """Return the search for a change, for every network, threshold and count."""
    rows = [
        [str(row.network), *map(exact, (row.snr_threshold, row.events)), _found(row), _when(row)]
        for row in run.changes.itertuples()
    ]
    return Table(["Network", "SNR threshold", "Events", "Runs that find a change", "Its time (90% of those)"], rows)


def hubble_table(run: Run) -> Table:
    """Return the bias of the Hubble constant at the headline threshold and the largest count."""
    rows = [
        [
            *(row["network"], row["treatment"], exact(row["events"])),
            *(with_error(*(round(100 * row[name + end], 6) for end in ("", "_error"))) for name in ("bias", "rms")),
        ]
        for row in _headline(run, run.hubble).to_dict("records")
    ]
    return Table(["Network", "Data", "Events", "Mean bias [%]", "rms bias [%]"], rows, 2)


def cautions_of_time(run: Run) -> Iterator[Caution]:
    """Yield what a changing error means for the steady results, and where the search cries wolf."""
    if any(time_words(entry) for _, entry in each_entry(run.study["errors"])):
        advice = (
            "epochs.csv follows it in time." if len(run.changes) else "Give `epochs: 4`, say, to follow it in time."
        )
        yield Caution(
            "The injected error changes during the run.",
            "The counts of events, the significance and the one steady estimate are those of its mean. The change adds "
            f"to that estimate's scatter, so its intervals may cover too little. {advice}",
        )
    elif len(rows := run.changes):
        allowed = rows.false_alarm * run.study["realisations"]
        too_many = rows.detected_fraction * run.study["realisations"] > allowed + 4 * np.sqrt(allowed) + 2
        if names := listed(rows.network[too_many].unique()):
            yield Caution(
                "The test for a change gives too many false alarms.",
                f"The errors are steady, but {names} finds a change in far more than "
                f"{percent(rows.false_alarm.iloc[0])} of runs. An error that the fitted family misses can do that.",
            )
