"""Strain as text: GWOSC's single column, or two columns of time and strain."""

import re
from pathlib import Path

import numpy as np

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.cells import parse_number, why_not_a_number
from selfcal_sim.files.series import Span, Strain, detector_in, samples_within, span_in
from selfcal_sim.files.tables import read_number_table
from selfcal_sim.files.text import read_text_marking_undecoded

_FIRST_SAMPLE = re.compile(r"^[ \t]*([-+\u2212]?\.?\d|nan\b).*", re.MULTILINE | re.IGNORECASE)
_RATE = re.compile(r"(\d+(?:\.\d+)?) samples per second", re.IGNORECASE)
_START_AND_DURATION = re.compile(r"starting GPS (\d+(?:\.\d+)?) duration (\d+(?:\.\d+)?)", re.IGNORECASE)
_DETECTOR = re.compile(r"for ([A-Z]\d) \(see")
_BLOCK = 2**20  # characters


def read_strain_text(path: Path, span: Span | None) -> Strain:
    """Read a text file of strain, gzipped or not. Of a single column, only `span` is parsed."""
    text = read_text_marking_undecoded(path, limits.STRAIN_BYTES)
    first = _FIRST_SAMPLE.search(text)
    if first is None:
        raise InputError(f"{path}: holds no samples; expected strain as HDF5, frames or text")
    if parse_number(first[0]) is None:
        return _read_two_columns(path, span)
    header = text[: first.start()]
    text = text[first.start() :].rstrip()
    if "\n\n" in text:
        text = re.sub(r"\n+", "\n", text)
    count = text.count("\n") + 1
    start, sample_rate = _time_axis(path, header, count)
    part = samples_within(path, start, sample_rate, count, span)
    detector = stated[1] if (stated := _DETECTOR.search(header)) else detector_in(path.name)
    return Strain(_parse(path, text, part), start + part.start / sample_rate, sample_rate, detector, str(path))


def _time_axis(path: Path, header: str, count: int) -> tuple[float, float]:
    """Return the GPS start and the sample rate, from the header or else from the file's name."""
    if stated := _START_AND_DURATION.search(header):
        start, duration = float(stated[1]), float(stated[2])
    elif named := span_in(path.name):
        start, duration = named[0], named[1] - named[0]
    else:
        raise InputError(
            f"{path}: has no start time; add GWOSC's header lines, such as '# This file has 4096 samples "
            "per second' and '# starting GPS 1186741846 duration 32'"
        )
    rate = _RATE.search(header)
    # Detectors sample at a power of two, so a file that is cut short still fails the check below.
    sample_rate = float(rate[1]) if rate else 2.0 ** np.ceil(np.log2(count / (duration or 1)))
    if (expected := round(sample_rate * duration)) != count:
        raise InputError(
            f"{path}: has {count} samples, but {duration:g} s at {sample_rate:g} Hz are {expected}; is it cut short?"
        )
    return start, float(sample_rate)


def _parse(path: Path, text: str, part: slice) -> Array:
    """Convert the lines in `part`, a block at a time: a list of all the lines would take gigabytes."""
    pieces, offset, seen = [], 0, 0
    while seen < part.stop:
        end = text.find("\n", offset + _BLOCK)
        block = text[offset : end if end >= 0 else None]
        count = block.count("\n") + 1
        if seen + count > part.start:
            skipped = max(part.start - seen, 0)
            pieces.append(_numbers(path, block.split("\n")[skipped : part.stop - seen], seen + skipped))
        offset, seen = end + 1, seen + count
    return np.concatenate(pieces)


def _numbers(path: Path, lines: list[str], before: int) -> Array:
    values = [parse_number(line) for line in lines]
    if None in values:
        index = values.index(None)
        raise InputError(f"{path}, sample {before + index + 1}: {why_not_a_number(lines[index].strip())}")
    return np.array(values, dtype=float)


def _read_two_columns(path: Path, span: Span | None) -> Strain:
    table = read_number_table(path)
    count, width = table.values.shape
    if width != 2 or count < 2:
        raise InputError(f"{path}: expected rows of strain, or of GPS time and strain")
    times, values = table.values.T
    table.refuse(~np.isfinite(times), "the time is not finite")
    steps = np.diff(times)
    uneven = ~(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps))
    table.refuse(np.append(False, uneven), "the times in column 1 do not rise in even steps")
    sample_rate = (count - 1) / (times[-1] - times[0])
    if abs(sample_rate - round(sample_rate)) * count < 0.1 * sample_rate:  # within the rounding of the times
        sample_rate = round(sample_rate)
    part = samples_within(path, times[0], sample_rate, count, span)
    start = times[0] + part.start / sample_rate
    return Strain(values[part].copy(), float(start), float(sample_rate), detector_in(path.name), str(path))
