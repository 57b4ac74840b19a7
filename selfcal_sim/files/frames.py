"""Frame files. They are read in a child process: on a damaged file the C library prints, and may abort."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.series import Span, Strain, detector_in, samples_within
from selfcal_sim.files.text import once_per_file

_CHANNELS_LISTED = 20
_LINK, _SERIES, _FAULT, _OPENED = "input.gwf", "series.npz", "fault.txt", "opened"


def read_frames(path: Path, channel: str | None, span: Span | None) -> Strain:
    """Read one channel. Time that no frame of the file covers is a gap."""
    series = _in_child(path, "strain", channel, span and [float(time) for time in span])
    start, sample_rate = float(series["start"]), float(series["rate"])
    return Strain(series["values"], start, sample_rate, detector_in(channel or "", path.name), f"{path} ({channel})")


@once_per_file
def read_frame_spectra(path: Path, endings: tuple[str, ...]) -> dict[str, Array]:
    """Return the frequency series whose channels end in one of `endings`, each as frequency (Hz) and value (2, K)."""
    return _in_child(path, "spectra", endings)


def _in_child(path: Path, reader: str, *arguments: Any) -> dict[str, Array]:
    """Return the arrays that one of _READERS finds in the file."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / _LINK).symlink_to(path.resolve())  # the library splits a path at its spaces
        request = json.dumps([reader, str(path), *arguments])
        child = subprocess.run([sys.executable, "-m", __name__, request], cwd=folder, capture_output=True, check=False)
        if (folder / _FAULT).exists():
            raise InputError(json.loads((folder / _FAULT).read_text()))
        if not (folder / _OPENED).exists():
            raise RuntimeError(f"the frame reader did not start: {child.stderr.decode(errors='replace')}")
        if child.returncode:
            raise InputError(f"{path}: the frame file is damaged or cut short")
        with np.load(folder / _SERIES) as arrays:
            return dict(arrays)


def _open(path: Path) -> Any:
    """Open the linked file. Here and below, `path` is for messages."""
    import lalframe

    Path(_OPENED).touch()
    file = lalframe.FrFileOpenURL(_LINK)
    if not lalframe.FrFileCksumValid(file):
        raise InputError(f"{path}: the frame file is damaged or cut short; its checksum is wrong")
    return file


def _extract_strain(path: Path, channel: str | None, span: Span | None) -> dict[str, Any]:
    """Return the values, GPS start and sample rate."""
    import lal
    import lalframe

    file = _open(path)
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
    joined = _join(path, [(float(piece.epoch), piece.data.data) for piece in pieces], 1 / pieces[0].deltaT, span)
    return dict(zip(("values", "start", "rate"), joined, strict=True))


def _extract_spectra(path: Path, endings: list[str]) -> dict[str, Array]:
    import lalframe

    file = _open(path)
    spectra = {}
    for channel in (name for name in _channels() if name.endswith(tuple(endings))):
        versions = list(_frequency_series(file, channel, lalframe.FrFileQueryNFrame(file)))
        if not versions:
            raise InputError(f"{path}: the channel '{channel}' holds no frequency series of real numbers")
        if not all(np.array_equal(version, versions[0], equal_nan=True) for version in versions):
            raise InputError(f"{path}: the channel '{channel}' changes from frame to frame; give one frame")
        spectra[channel] = versions[0]
    return spectra


def _frequency_series(file: Any, channel: str, frames: int) -> Iterator[Array]:
    """Yield a channel's frequencies and values (2, K) from each frame that has it."""
    import lalframe

    for index in range(frames):
        for read in (lalframe.FrFileReadREAL8FrequencySeries, lalframe.FrFileReadREAL4FrequencySeries):
            with suppress(RuntimeError):  # of the other precision, or not in this frame
                series = read(file, channel, index)
                yield np.array([series.f0 + series.deltaF * np.arange(series.data.length), series.data.data])
                break


def _channels() -> list[str]:
    import lalframe

    file = lalframe.FrameUFrFileOpen(_LINK, "r")
    contents = lalframe.FrameUFrTOCRead(file)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Adc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def _check_channel(path: Path, channel: str | None) -> None:
    present = _channels()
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


_READERS: dict[str, Callable[..., dict[str, Any]]] = {"strain": _extract_strain, "spectra": _extract_spectra}


def _answer(request: str) -> None:
    """Leave the arrays, or the fault, in the working folder."""
    reader, path, *arguments = json.loads(request)
    try:
        arrays = _READERS[reader](Path(path), *arguments)
    except InputError as fault:
        Path(_FAULT).write_text(json.dumps(str(fault)))
    else:
        np.savez(_SERIES, **arrays)


if __name__ == "__main__":
    _answer(sys.argv[1])
