"""Frame files. They are read in a child process: on a damaged file the C library prints, and may abort."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.series import Span, Strain, detector_in, samples_within

_CHANNELS_LISTED = 20
_LINK, _SERIES, _FAULT, _OPENED = "input.gwf", "series.npz", "fault.txt", "opened"


def read_frames(path: Path, channel: str | None, span: Span | None) -> Strain:
    """Read one channel. Time that no frame of the file covers is a gap."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / _LINK).symlink_to(path.resolve())  # the library splits a path at its spaces
        request = json.dumps([str(path), channel, span and [float(time) for time in span]])
        child = subprocess.run([sys.executable, "-m", __name__, request], cwd=folder, capture_output=True, check=False)
        if (folder / _FAULT).exists():
            raise InputError(json.loads((folder / _FAULT).read_text()))
        if not (folder / _OPENED).exists():
            raise RuntimeError(f"the frame reader did not start: {child.stderr.decode(errors='replace')}")
        if child.returncode:
            raise InputError(f"{path}: the frame file is damaged or cut short")
        with np.load(folder / _SERIES) as series:
            values, start, sample_rate = series["values"], float(series["start"]), float(series["rate"])
    return Strain(values, start, sample_rate, detector_in(channel or "", path.name), f"{path} ({channel})")


def _extract(path: Path, channel: str | None, span: Span | None) -> tuple[Array, float, float]:
    """Return the values, GPS start and sample rate from the linked file; `path` is for messages."""
    import lal
    import lalframe

    Path(_OPENED).touch()
    file = lalframe.FrFileOpenURL(_LINK)
    if not lalframe.FrFileCksumValid(file):
        raise InputError(f"{path}: the frame file is damaged or cut short; its checksum is wrong")
    _check_channel(path, channel)
    read = {
        lal.S_TYPE_CODE: lalframe.FrFileReadREAL4TimeSeries,
        lal.D_TYPE_CODE: lalframe.FrFileReadREAL8TimeSeries,
    }.get(lalframe.FrFileQueryChanType(file, channel, 0))
    if read is None:
        raise InputError(f"{path}: the channel '{channel}' holds no real numbers, so it is not strain")
    frames = range(lalframe.FrFileQueryNFrame(file))
    starts = np.array([float(lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), file, index)) for index in frames])
    ends = starts + [lalframe.FrFileQueryDt(file, index) for index in frames]
    low, high = span or (-np.inf, np.inf)
    # With no frame in the span, the first and last serve to say what the file covers.
    wanted = [index for index in frames if starts[index] < high and ends[index] > low] or {0, frames[-1]}
    pieces = [read(file, channel, index) for index in wanted]
    return _join(path, [(float(piece.epoch), piece.data.data) for piece in pieces], 1 / pieces[0].deltaT, span)


def _check_channel(path: Path, channel: str | None) -> None:
    import lalframe

    file = lalframe.FrameUFrFileOpen(_LINK, "r")
    contents = lalframe.FrameUFrTOCRead(file)
    present = [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Adc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]
    if channel in present:
        return
    present.sort(key=lambda name: "STRAIN" not in name.upper())
    listed = ", ".join(present[:_CHANNELS_LISTED]) + ", ..." * (len(present) > _CHANNELS_LISTED)
    problem = "a frame file needs a `channel`" if channel is None else f"has no channel '{channel}'"
    raise InputError(f"{path}: {problem}; it holds: {listed or 'none'}")


def _join(
    path: Path, pieces: list[tuple[float, Array]], sample_rate: float, span: Span | None
) -> tuple[Array, float, float]:
    """Lay pieces, each a GPS start and values, on one time axis."""
    start = min(time for time, _ in pieces)
    placed = [(round((time - start) * sample_rate), values) for time, values in pieces]
    part = samples_within(path, start, sample_rate, max(at + len(values) for at, values in placed), span)
    joined = np.full(part.stop - part.start, np.nan)
    for at, values in placed:
        first, stop = max(at, part.start), min(at + len(values), part.stop)
        if first < stop:
            joined[first - part.start : stop - part.start] = values[first - at : stop - at]
    return joined, start + part.start / sample_rate, sample_rate


def _answer(request: str) -> None:
    """Leave the series, or the fault, in the working folder."""
    path, channel, span = json.loads(request)
    try:
        values, start, sample_rate = _extract(Path(path), channel, span)
    except InputError as fault:
        Path(_FAULT).write_text(json.dumps(str(fault)))
    else:
        np.savez(_SERIES, values=values, start=start, rate=sample_rate)


if __name__ == "__main__":
    _answer(sys.argv[1])
