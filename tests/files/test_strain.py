import gzip

import h5py
import numpy as np
import pytest
from shared_inputs import DATA, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.series import detector_in
from selfcal_sim.files.strain import read_strain

START = 1_200_000_000
VALUES = np.arange(32) * 1e-21  # 4 s at 8 Hz
HEADER = f"# This file has 8 samples per second\n# starting GPS {START} duration 4\n"
COLUMN = "".join(f"{value}\n" for value in VALUES)


@needs_shared
@pytest.mark.parametrize("detector", ["H1", "L1", "V1"])
@pytest.mark.parametrize(
    ("event", "dataset", "start"),
    [("GW170814", "strain/Strain", 1186741846), ("GW190521", "Strain", 1242442951.3999023)],
)
def test_real_hdf5(event, dataset, start, detector):
    (path,) = (DATA / "strain" / event).glob(f"*{detector}_*.hdf5")
    strain = read_strain(path)
    assert (strain.detector, strain.start, strain.sample_rate) == (detector, start, 4096)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(strain.values, file[dataset])


@needs_shared
@pytest.mark.parametrize("span", [None, (1186741856.1, 1186741870.0)])
def test_real_text_equals_its_hdf5(span):
    path = DATA / "strain/GW170814/V-V1_GWOSC_4KHZ_R1-1186741846-32.txt"
    text, binary = read_strain(path, span=span), read_strain(path.with_suffix(".hdf5"), span=span)
    assert (text.detector, text.start, text.sample_rate) == ("V1", binary.start, 4096)
    np.testing.assert_array_equal(text.values, binary.values)


@needs_shared
def test_real_frame():
    path = DATA / "strain/GW200219_094415/H-H1_GWOSC_4KHZ_R1-1266140658-32.gwf"
    strain = read_strain(path, "H1:GWOSC-4KHZ_R1_STRAIN")
    assert (strain.detector, strain.start, strain.end) == ("H1", 1266140658, 1266140690)
    np.testing.assert_allclose(strain.values[:2], [-1.54954636e-20, -1.65926169e-20], rtol=1e-8)


@pytest.fixture
def frame(tmp_path):
    import lal
    import lalframe

    series = lal.CreateREAL4TimeSeries("L1:STRAIN", lal.LIGOTimeGPS(START, 1000), 0, 1 / 8, lal.StrainUnit, 32)
    series.data.data = VALUES.astype(np.float32)
    content = lalframe.FrameNew(series.epoch, 4, "test", 1, 0, 0)
    lalframe.FrameAddREAL4TimeSeriesProcData(content, series)
    lalframe.FrameWrite(content, str(tmp_path / "a.gwf"))
    return (tmp_path / "a.gwf").rename(tmp_path / "my frame.gwf")


def test_part_of_a_frame(frame):
    strain = read_strain(frame, "L1:STRAIN", (START + 1.01, START + 99))
    assert strain.start - START == pytest.approx(1.000001, abs=2e-7)
    assert strain.values.dtype == np.float64
    np.testing.assert_allclose(strain.values, VALUES[8:], rtol=1e-6)


@pytest.mark.parametrize("channel", [None, "L1:OTHER"])
def test_a_frame_lists_its_channels(frame, channel):
    with pytest.raises(InputError, match="it holds: L1:STRAIN"):
        read_strain(frame, channel)


def test_a_frame_cut_short_is_refused_quietly(frame, capfd):
    frame.write_bytes(frame.read_bytes()[:-300])
    with pytest.raises(InputError, match="cut short"):
        read_strain(frame, "L1:STRAIN")
    assert capfd.readouterr() == ("", "")


def test_the_data_bit_marks_gaps(tmp_path):
    path = tmp_path / "strain.hdf5"
    with h5py.File(path, "w") as file:
        file.create_dataset("strain/Strain", data=VALUES).attrs.update(Xstart=START, Xspacing=1 / 8)
        file.create_dataset("quality/simple/DQmask", data=[0, 1, 126, 127]).attrs.update(Xstart=START, Xspacing=1)
    strain = read_strain(path, span=(START + 1.5, START + 9))
    assert (strain.start, strain.detector) == (START + 1.5, None)
    np.testing.assert_array_equal(strain.values, [*VALUES[12:16], *[np.nan] * 8, *VALUES[24:]])
    with pytest.raises(InputError, match=f"covers GPS {START}"):
        read_strain(path, span=(START + 4, START + 9))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="cut short"):
        read_strain(path)


def test_several_series_need_a_channel(tmp_path):
    path = tmp_path / "both.h5"
    with h5py.File(path, "w") as file:
        for name in ("H1:A", "L1:A"):
            file.create_dataset(name, data=VALUES).attrs.update(x0=START, dx=1 / 8)
        file.create_dataset("psd", data=VALUES).attrs.update(x0=0, dx=1, xunit="Hz")
    assert read_strain(path, "L1:A").detector == "L1"
    with pytest.raises(InputError, match=r"one of: H1:A, L1:A$"):
        read_strain(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("h1.txt.gz", gzip.compress((HEADER + COLUMN).encode())),
        ("h1.txt", (HEADER + COLUMN).replace("\n", "\r\n\r\n").encode("utf-16")),
        (f"H-H1_LOSC_4_V1-{START}-4.txt", COLUMN.encode()),
        ("h1.csv", "".join(f"{START + index / 8},{value}\n" for index, value in enumerate(VALUES)).encode()),
    ],
    ids=["gzip", "utf-16", "no header", "two columns"],
)
def test_text_layouts(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    strain = read_strain(tmp_path / name, span=(START + 1, START + 2))
    assert (strain.detector, strain.start, strain.sample_rate) == ("H1", START + 1, 8)
    np.testing.assert_array_equal(strain.values, VALUES[8:16])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1e-21\n" * 31, "31 samples.*cut short"),
        (HEADER + "1e-21\n" * 31 + "x\n", "sample 32"),
        (COLUMN, "no start time"),
        ("", "no samples"),
        ("1 0\n2 0\n3 0\n5 0\n", "line 4.*even steps"),
    ],
    ids=range(5),
)
def test_text_refusals(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_strain(tmp_path / "a.txt")


@pytest.mark.parametrize("name", ["H1_L1.hdf5", "strain_v1.hdf5", "GW150914-v1.hdf5", "all1.txt"])
def test_a_doubtful_name_gives_no_detector(name):
    assert detector_in(name) is None
