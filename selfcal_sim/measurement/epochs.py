"""A measurement's epochs: which events and anchors each has, and their part of the results."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from selfcal_sim.base.arrays import Array
from selfcal_sim.measurement.event import EventRecord
from selfcal_sim.measurement.exports import Files, epoch_folder
from selfcal_sim.measurement.settings import Measurement, Reading, Readings

ACROSS_A_CHANGE = "averages over a change of calibration"
_SILENT = 1e9  # the standard error of an anchor that says nothing
_FAR = 3 * 365.25 * 86400  # s


class Results(NamedTuple):
    """A measurement's `tables` by name, its `exports`, and the provenance's `result`."""

    tables: dict[str, pd.DataFrame]
    exports: Files
    result: dict[str, Any]


class EpochResults(NamedTuple):
    """One epoch's rows of `parameters`, its `exports`, and the places of the events that it has `used`."""

    parameters: pd.DataFrame
    exports: Files
    used: Sequence[int]
    settled: bool


def _silenced(anchor: Reading) -> Reading:
    sigmas = {name: _SILENT for name in ("gain_sigma", "phase_deg_sigma") if getattr(anchor, name)}
    return anchor.model_copy(update=sigmas)


@dataclass(frozen=True, eq=False)
class Epochs:
    """The epoch `of_events` (E,) in a measurement's list. An event at the very time of a change comes after it."""

    settings: Measurement
    of_events: Array

    @classmethod
    def of(cls, settings: Measurement, records: Sequence[EventRecord]) -> Self:
        """Go by the times that the file gives, which no fit can move across a boundary."""
        times = [
            record.kept.source["geocent_time"][0] if event.geocent_time is None else event.geocent_time
            for event, record in zip(settings.events, records, strict=True)
        ]
        return cls(settings, np.searchsorted(settings.epochs, times, side="right"))

    def each(self, reasons: Sequence[str]) -> Iterator[tuple[Measurement, list[str]]]:
        """Yield each epoch's settings, and the `reasons` to leave events out with those of other epochs among them.

        Another epoch's anchor stays, but says nothing, so that all epochs state absolute errors.
        """
        boundaries = self.settings.epochs
        for epoch in range(len(boundaries) + 1):
            hardware = tuple(
                each
                if each.time is None or np.searchsorted(boundaries, each.time, "right") == epoch
                else _silenced(each)
                for each in self.settings.anchors.hardware
            )
            pairs = zip(reasons, self.of_events, strict=True)
            own = [reason or "it is in another epoch" * bool(other != epoch) for reason, other in pairs]
            yield self.settings.model_copy(update={"anchors": Readings.model_construct(hardware=hardware)}), own

    def times_of_change(self, epoch: int, used: Collection[int]) -> list[float]:
        """Return the boundaries that part the `used` events as `epoch`'s start does: several, if epochs are empty."""
        held = self.of_events[list(used)]
        return list(self.settings.epochs[held[held < epoch].max() : held[held >= epoch].min()])

    def added_to(self, whole: Results, parts: Sequence[EpochResults], change: Mapping[str, Any]) -> Results:
        """Return the results of all events together with those of each epoch, and of the test for a `change`."""
        table = pd.concat([part.parameters.assign(epoch=epoch) for epoch, part in enumerate(parts)], ignore_index=True)
        tables = {
            "events": whole.tables["events"].assign(epoch=self.of_events),
            "epochs": table[["epoch", *table.columns.drop("epoch")]],
        }
        exports = {
            f"{epoch_folder(epoch)}/{name}": contents
            for epoch, part in enumerate(parts)
            for name, contents in part.exports.items()
        }
        about = [{"events": len(part.used), "settled": part.settled} for part in parts]
        result = whole.result | {"epochs": about, "change": dict(change)}
        return Results(whole.tables | tables, whole.exports | exports, result)


def misplaced_epochs(settings: Measurement, times: Collection[float]) -> str:
    """Say why `epochs` cannot be meant for events at these GPS times, or nothing."""
    if not (settings.epochs and times):
        return ""
    first, last = min(times), max(times)
    if min(max(first - boundary, boundary - last) for boundary in settings.epochs) < _FAR:
        return ""
    return (
        f"these lie years from the events, which run from GPS {first:.0f} to {last:.0f}. List the GPS times at which "
        "the calibration may change, without separators of thousands; not Unix times, nor a number of epochs"
    )
