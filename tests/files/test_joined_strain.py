import lal
import lalframe
import numpy as np
import pytest
from pycbc.types import TimeSeries

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.strain import read_strain

START, RATE = 1_300_000_000, 256
VALUES = 1e-21 * np.random.default_rng(1).normal(size=40 * RATE)
SPAN = (START + 5, START + 25)


def piece(path, first, stop, *, rate=RATE, shift=0.0, scale=1.0):
    series = TimeSeries(
        scale * VALUES[first * RATE : stop * RATE], 1 / rate, epoch=lal.LIGOTimeGPS(START + first) + shift
    )
    if path.suffix == ".gwf":
        channel, frame = series.lal(), lalframe.FrameNew(lal.LIGOTimeGPS(START + first), stop - first, "test", 1, 0, 0)
        channel.name = "H1:STRAIN"
        lalframe.FrameAddREAL8TimeSeriesProcData(frame, channel)
        lalframe.FrameWrite(frame, str(path))
    elif path.suffix == ".txt":
        np.savetxt(path, np.c_[series.sample_times.numpy(), series.numpy()], ["%.6f", "%.8e"])
    else:
        series.save(str(path))
    return path


def test_any_order_with_overlaps_gaps_and_files_that_are_not_needed(tmp_path):
    parts = {"d.hdf": (22, 30), "b.txt": (8, 15), "e.hdf": (30, 40), "a.hdf": (0, 10), "c.hdf": (15, 20)}
    strain = read_strain([piece(tmp_path / name, *span) for name, span in parts.items()], None, SPAN)
    expected = VALUES.copy()
    expected[20 * RATE : 22 * RATE] = np.nan
    assert (strain.start, strain.sample_rate) == (SPAN[0], RATE)
    np.testing.assert_allclose(strain.values, expected[5 * RATE : 25 * RATE], rtol=1e-8)


def test_frames(tmp_path):
    parts = {f"H-H1_X-{START}-10.gwf": (0, 10), "middle.gwf": (10, 30), f"H-H1_X-{START + 30}-10.gwf": (30, 40)}
    strain = read_strain([piece(tmp_path / name, *span) for name, span in parts.items()], "H1:STRAIN", SPAN)
    assert np.array_equal(strain.values, VALUES[5 * RATE : 25 * RATE])


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("b.hdf", {"scale": 1.01}, r"H1\.hdf and .*b\.hdf overlap, but differ at GPS 1300000008\.000"),
        ("b.hdf", {"rate": 512}, "256 samples a second and .* has 512"),
        ("b.hdf", {"shift": 2e-5}, "lie 20 us off the time axis"),
        ("L1.hdf", {}, "holds strain of H1 but .* holds strain of L1"),
    ],
)
def test_files_that_do_not_belong_together(tmp_path, name, changes, message):
    with pytest.raises(InputError, match=message):
        read_strain([piece(tmp_path / "H1.hdf", 0, 10), piece(tmp_path / name, 8, 30, **changes)], None, SPAN)


def test_no_file_in_the_span(tmp_path):
    with pytest.raises(InputError, match="none of the 2 files"):
        read_strain([piece(tmp_path / "a.hdf", 0, 2), piece(tmp_path / "b.hdf", 30, 32)], None, SPAN)
