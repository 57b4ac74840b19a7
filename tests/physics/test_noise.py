import gzip
from pathlib import Path

import lal
import numpy as np
import pytest

from selfcal_sim.detectors.noise import NoiseCurve, curve_ranges, curve_source, log_edges, make_grid, named_curve

LAL_DATA = Path(lal.__file__).parents[1] / "_lalsuite" / "data"


@pytest.mark.skipif(not LAL_DATA.is_dir(), reason="LALSuite is not installed from its wheel")
def test_each_tabulated_curve_lies_within_its_own_table():
    tables = []
    for path in LAL_DATA.glob("LIGO-*.txt.gz"):
        rows = np.loadtxt(gzip.decompress(path.read_bytes()).decode().splitlines(), comments=["#", "%"])
        tables += [(rows[:, 0], asd) for asd in rows[:, 1:].T]
    at = np.geomspace(11, 4000, 25)
    sampled = np.array([np.interp(at, *table) for table in tables])
    for name, (low, high) in curve_ranges().items():
        if name in ("aLIGOZeroDetHighPower", "aLIGOZeroDetLowPower", "AdvVirgo"):  # formulas
            continue
        if curve_source(name).endswith("gwbench"):
            continue
        misfits = np.abs(sampled * named_curve(name).inverse_psd(at) ** 0.5 - 1)
        # Some curves are in several tables that end at different frequencies, as aLIGO's O3 low and late low are.
        spans = [tables[row][0][[0, -1]] for row in np.flatnonzero(np.quantile(misfits, 0.8, axis=1) < 1e-3)]
        assert any(first * (1 - 1e-9) <= low < first + 0.04 and last - 1.1 < high <= last for first, last in spans), (
            name
        )


@pytest.mark.parametrize("name", ["aLIGOZeroDetHighPower", "AdvVirgo", "KAGRADesignSensitivityT1600593"])
def test_named_curves_are_pycbcs(name):
    from pycbc.psd import from_string

    theirs = from_string(name, 2050, 0.5, 10).numpy()[20:2049]
    assert named_curve(name).inverse_psd(np.arange(20, 2049) / 2) * theirs == pytest.approx(1, rel=0.02)


def test_every_named_curve_is_positive_over_its_whole_range():
    for name in curve_ranges():
        assert np.all((named_curve(name).psd > 1e-52) & (named_curve(name).psd < 1e-25)), name


@pytest.mark.parametrize("height", [1e6, np.inf])
def test_a_line_narrower_than_a_bin_removes_its_share_of_the_signal(height):
    rows = np.array([20, 59.7 - 1e-6, 59.7, 60.1, 60.1 + 1e-6, 1024])
    curve = NoiseCurve("line", rows, 1e-46 * np.array([1, 1, height, height, 1, 1]))
    grid = make_grid([curve], log_edges((20, 1024), 0.03))

    def inspiral_power(low, high):
        return 3e46 * (low ** (-4 / 3) - high ** (-4 / 3))

    total = grid.whitening[0] ** 2 @ grid.frequencies ** (-7 / 3)
    assert inspiral_power(20, 1024) - total == pytest.approx(inspiral_power(59.7, 60.1), rel=1e-4)
