import numpy as np
import pytest
from shared_inputs import DATA, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.noise_files import read_noise_file

# The file, its kind, the column to read, and the lowest usable frequency.
REAL = [
    *((f"event_GW170814/{detector}_ASD.txt", "asd", None, 20) for detector in ("H1", "L1", "V1")),
    ("event_GW190521/glitch_median_PSD_H1.dat", "psd", None, 11),
    ("measured_O3a/O3-V1_sensitivity_strain_asd.txt", "asd", None, 0.5),
    ("next_gen/18213_ET10kmcolumns.txt", "psd", 4, 1),
    ("next_gen/Asharp_strain_psd.txt", "psd", None, 3),
    ("next_gen/ETLength15km.txt", "asd", None, 1),
    ("next_gen/cosmic_explorer.txt", "asd", None, 5),
    ("other_layouts/GWTC1_GW150914_PSDs.dat", "psd", 3, 20),
    ("projected/AplusDesign.txt", "asd", None, 5),
    ("projected/aligo_O4high.txt", "asd", None, 10.21659),
    ("projected/avirgo_O4high_NEW.txt", "asd", None, 10),
    ("projected/avirgo_O5low_NEW.txt", "asd", None, 10),
    ("projected/kagra_10Mpc.txt", "asd", 2, 1),
]


def read(folder, text, kind="asd", column=None):
    (folder / "noise.txt").write_text(text)
    return read_noise_file(folder / "noise.txt", kind, column)


@needs_shared
@pytest.mark.parametrize(("name", "kind", "column", "lowest"), REAL)
def test_real_curves(name, kind, column, lowest):
    path = DATA / "psd" / name
    rows = np.loadtxt(path)
    rows = rows[rows[:, 0] >= lowest]
    curve = read_noise_file(path, kind, column)
    np.testing.assert_array_equal(curve.frequencies, rows[:, 0])
    np.testing.assert_allclose(curve.psd, rows[:, (column or 2) - 1] ** (2 if kind == "asd" else 1))
    with pytest.raises(InputError, match=f"give it as `{kind}`"):
        read_noise_file(path, "psd" if kind == "asd" else "asd", column)


@needs_shared
def test_columns_by_name():
    path = DATA / "psd/other_layouts/GWTC1_GW150914_PSDs.dat"
    assert read_noise_file(path, "psd", "ligo_livingston_psd").psd[0] == 1.128373e-43
    for column in (None, 1, 4, "Virgo"):
        with pytest.raises(InputError, match="2 LIGO_Hanford_PSD"):
            read_noise_file(path, "psd", column)


def test_fillers_are_trimmed_at_the_ends_and_infinite_inside(tmp_path):
    text = "40 4e-23\n0 1e-23\n5 1\n10 1e-23\n10 1e-23\n20 inf\n25 0\n30 3e-23\n50 nan\n60 1e300\n"
    curve = read(tmp_path, text)
    assert curve.frequencies.tolist() == [10, 20, 25, 30, 40]
    np.testing.assert_allclose(curve.psd, [1e-46, np.inf, np.inf, 9e-46, 16e-46])


def test_a_curve_that_is_mostly_filler_keeps_its_kind(tmp_path):
    text = "".join(f"{frequency} 1\n" for frequency in range(1, 90)) + "90 1e-46\n91 1e-46\n"
    assert read(tmp_path, text, "psd").band == (90, 91)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 1e-23\n20 -1e-23\n", "line 2.*negative"),
        ("10 1e-23\n-20 1e-23\n", "line 2.*frequency"),
        ("10 1e-23\n20 1e-23\n10 5e-23\n", "lines 1 and 3"),
        ("10 0.000\n20 0.000\n", "rounded to zero"),
        ("10 1e-23\n20 inf\n", "two frequencies"),
        ("1e-23 10\n2e-23 20\n", "column 1 must be the frequency"),
        (",frequency,asd\n0,10,1e-23\n1,20,1e-23\n", "frequency in column 2"),
        ("asd,frequency\n1e-23,10\n2e-23,20\n", "header puts it in column 2"),
        ("f (kHz),asd\n0.01,1e-23\n1,1e-23\n", "kHz"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"noise\.txt.*{message}"):
        read(tmp_path, text)
