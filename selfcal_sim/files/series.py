"""Evenly sampled strain, and what the names of strain files say about it."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError

Span = tuple[float, float]  # GPS start and end, s

# Except at the start of a name, a lower-case v1 is more often a version than Virgo.
_DETECTOR = re.compile(r"(?<![A-Za-z0-9])([GHIKLV]1|[hkl]1|^v1|H2|E[0-3])(?![A-Za-z0-9])")
_FRAME_STYLE_NAME = re.compile(r"[A-Z]+-([A-Z]\d)_")
_START_AND_DURATION = re.compile(r"-(\d{9,10})-([1-9]\d*)\.")


@dataclass(frozen=True, eq=False)
class Strain:
    """One detector's strain. `label` names it in messages."""

    values: Array  # (samples,) float64, NaN in gaps
    start: float  # GPS time of the first sample, s
    sample_rate: float  # Hz
    detector: str | None
    label: str

    @property
    def end(self) -> float:
        """The GPS time just after the last sample, s."""
        return self.start + len(self.values) / self.sample_rate


class OutsideSpanError(InputError):
    """A file holds none of the time that was asked for."""


def outside_span(path: Path, covered: Span, span: Span) -> OutsideSpanError:
    """Return the fault of a file that holds only the time `covered`."""
    return OutsideSpanError(
        f"{path}: covers GPS {covered[0]:.3f} to {covered[1]:.3f}, and none of {span[0]:.3f} to {span[1]:.3f}"
    )


def samples_within(path: Path, start: float, sample_rate: float, count: int, span: Span | None) -> slice:
    """Return the samples of a series that overlap `span`, having checked the series' time axis."""
    if not (math.isfinite(start) and 0 < sample_rate < math.inf):
        raise InputError(f"{path}: the start {start} or the sample rate {sample_rate} is invalid")
    if not count:
        raise InputError(f"{path}: holds no samples")
    first, stop, end = 0, count, start + count / sample_rate
    if span is not None:
        if not max(span[0], start) < min(span[1], end):
            raise outside_span(path, (start, end), span)
        first = math.floor((max(span[0], start) - start) * sample_rate)
        stop = min(count, math.ceil((min(span[1], end) - start) * sample_rate))
    if 8 * (stop - first) > limits.STRAIN_BYTES:
        raise InputError(f"{path}: holds more strain than the limit of {limits.STRAIN_BYTES // 2**30} GiB")
    return slice(first, stop)


def detector_in(*names: str) -> str | None:
    """Return the detector of the first name (of a channel or a file) that mentions exactly one."""
    for name in names:
        # In H-H1_LOSC_4_V1-..., V1 is the version of the release.
        if prefix := _FRAME_STYLE_NAME.match(name) or re.match(r"([A-Z]\d):", name):
            return prefix[1]
        if len(found := {word.upper() for word in _DETECTOR.findall(name)}) == 1:
            return found.pop()
    return None


def span_in(name: str) -> Span | None:
    """Return the span in a file name that ends -START-DURATION.extension."""
    found = _START_AND_DURATION.search(name)
    return (float(found[1]), float(found[1]) + float(found[2])) if found else None
