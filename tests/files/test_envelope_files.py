"""Each format gives the 1 + c that went into it. The opposite sign would be off by 0.1 in gain and 0.08 in phase."""

import h5py
import numpy as np
import pytest
from files.pesummary_files import write_pesummary
from shared_inputs import DATA, SHARED, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.envelopes import WithEnvelope, read_envelope
from selfcal_sim.calibration.families import DEGREE, FlatFamily, SplineFamily
from selfcal_sim.calibration.injected import ErrorSettings, InjectedErrors
from selfcal_sim.calibration.priors import PriorSettings, build_prior

BAND = (20.0, 1024.0)
GRID, AT = np.geomspace(10, 2000, 60), np.geomspace(*BAND, 9)
HEADER = "Frequency\tMedian Mag\tPhase (Rad)\t-1 Sigma Mag\t-1 Sigma Phase\t+1 Sigma Mag\t+1 Sigma Phase"
SAID = {"direct": "is read as 1 + c.", "inverse": "is read as 1 / (1 + c)."}


def curve(frequencies):
    x = np.log(frequencies / 100)
    return (1.05 + 0.02 * np.sin(x)) * np.exp(1j * (0.04 + 0.01 * x))


def observatory_table(detector):
    factor = curve(GRID) if detector == "V1" else 1 / curve(GRID)
    size, phase = abs(factor), np.angle(factor)
    return np.c_[GRID, size, phase, size - 0.02, phase - 0.01, size + 0.02, phase + 0.01]


def inverted(table):
    """Invert every cell where it stands, which is what PESummary does."""
    result = table.copy()
    result[:, 1::2], result[:, 2::2] = 1 / table[:, 1::2], -table[:, 2::2]
    return result


def saved(folder, table, header=HEADER):
    np.savetxt(folder / "cal.txt", table, delimiter="\t", comments="#", header=header)
    return folder / "cal.txt"


def check(path, detector, held, **keys):
    """Check the curve and the note on it, and return the note."""
    entry = WithEnvelope(envelope=path, **keys)
    np.testing.assert_allclose(entry.read(detector).median(AT), curve(AT), atol=1e-5)
    assert SAID[held] in entry.reading(detector)
    return entry.reading(detector)


@pytest.mark.parametrize(("detector", "usual", "opposite"), [("L1", "inverse", "direct"), ("V1", "direct", "inverse")])
def test_a_table_is_the_same_before_and_after_pesummary(tmp_path, detector, usual, opposite):
    table = observatory_table(detector)
    assert "inverted" not in check(saved(tmp_path, table), detector, usual)
    sigmas = read_envelope(tmp_path / "cal.txt", detector).sigmas(AT)
    path = saved(tmp_path, inverted(table))
    assert "inverted once already" in check(path, detector, opposite)
    np.testing.assert_allclose(read_envelope(path, detector).sigmas(AT), sigmas)
    check(path, detector, opposite, convention=opposite)
    forced = WithEnvelope(envelope=path, convention=usual)
    np.testing.assert_allclose(forced.read(detector).median(AT), 1 / curve(AT), atol=1e-5)
    assert f"set `convention: {opposite}`" in forced.reading(detector)


def test_exchanged_bounds_are_no_inversion_if_the_header_says_so(tmp_path):
    table = observatory_table("L1")[:, [0, 1, 2, 5, 6, 3, 4]]
    check(saved(tmp_path, table, "f mag phase mag_upper phase_upper mag_lower phase_lower"), "L1", "inverse")
    with pytest.raises(InputError, match=r"no header says which bound.*`convention: direct`"):
        read_envelope(saved(tmp_path, table, ""), "L1")
    check(tmp_path / "cal.txt", "L1", "inverse", convention="inverse")


def test_bounds_that_are_partly_exchanged_get_a_caution(tmp_path):
    path = saved(tmp_path, observatory_table("L1")[:, [0, 1, 2, 3, 6, 5, 4]])
    assert "Only some" in check(path, "L1", "inverse")


@needs_shared
def test_the_shared_envelope_through_pesummary():
    for path in (SHARED / "cases/envelope_through_pesummary_L1.txt", DATA / "calibration/O2_GW170814/L1_CalEnv.txt"):
        assert abs(read_envelope(path, "L1").median(np.array([30.0]))) - 1 == pytest.approx([-0.0135], abs=5e-5)


@pytest.mark.parametrize("suffix", [".h5", ".json"])
@pytest.mark.parametrize(
    ("turned", "with_raw", "held"),
    [
        ((), False, ("inverse", "direct")),
        (("L1", "V1"), False, ("direct", "inverse")),
        (("L1", "V1"), True, ("inverse", "direct")),
        (("L1",), True, ("inverse", "direct")),
    ],
    ids=["1.3.2", "1.6.0", "1.6.1", "1.6.4"],
)
def test_pesummary_files_of_every_version(tmp_path, suffix, turned, with_raw, held):
    raw = {name: observatory_table(name) for name in ("L1", "V1")}
    priors = {"calibration": {name: inverted(table) if name in turned else table for name, table in raw.items()}}
    posterior = {
        name: np.outer(np.ones(60), [0, 1, 0, 0.9, -0.1, 1.1, 0.1]) + np.outer(GRID, np.eye(7)[0]) for name in raw
    }
    analysis = {"priors": priors | ({"calibration_raw": raw} if with_raw else {}), "calibration_envelope": posterior}
    path = write_pesummary(tmp_path / f"event{suffix}", {"C01:A": analysis, "C01:Mixed": {"priors": {}}})
    for detector, way in zip(raw, held, strict=True):
        assert f"C01:A/priors/calibration{'_raw' * with_raw}/{detector}" in check(path, detector, way)
    with pytest.raises(InputError, match="no envelope of H1, only of L1, V1"):
        read_envelope(path, "H1")


def test_pesummary_was_told_that_the_table_corrects_the_template(tmp_path):
    tables = {"L1": observatory_table("V1")}
    path = write_pesummary(tmp_path / "a.h5", {"A": {"priors": {"calibration": tables, "calibration_raw": tables}}})
    check(path, "L1", "direct")


def test_analyses_in_the_older_layout_need_a_choice(tmp_path):
    tables = {"A": {"L1": observatory_table("V1")}, "B": {"L1": observatory_table("L1")}}
    path = write_pesummary(tmp_path / "a.h5", {"priors": {"calibration": tables}})
    with pytest.raises(InputError, match="set `analysis` to one of: A, B"):
        read_envelope(path, "L1")
    with pytest.raises(InputError, match="no analysis 'C' has an envelope; these do: A, B"):
        read_envelope(path, "L1", analysis="C")
    check(path, "L1", "inverse", analysis="b")


def test_a_posterior_is_used_only_on_request(tmp_path):
    path = write_pesummary(tmp_path / "a.h5", {"A": {"calibration_envelope": {"L1": observatory_table("V1")}}})
    with pytest.raises(InputError, match="is the analysis's posterior"):
        read_envelope(path, "L1")
    assert "posterior" in check(path, "L1", "direct", convention="direct")


def test_the_units_of_ecsv_are_obeyed(tmp_path):
    from astropy.table import Table

    rows = observatory_table("L1") * [1e-3, *[100, 1 / DEGREE] * 3]
    Table(rows, names=list("fabcdeg"), units=["kHz", *["%", "deg"] * 3]).write(tmp_path / "cal.ecsv")
    check(tmp_path / "cal.ecsv", "L1", "inverse")


def virgo_frame(path, unity, without=""):
    import lal
    import lalframe

    frequencies = np.arange(8001) / 4
    factor, ones = curve(np.maximum(frequencies, 1)), np.ones(len(frequencies))
    channels = {"mag_bias": abs(factor) - 1 + unity, "mag_minus1sigma": -0.02 * ones, "mag_plus1sigma": 0.04 * ones}
    channels |= {"phase_bias": np.angle(factor), "phase_minus1sigma": -0.01 * ones, "phase_plus1sigma": 0.01 * ones}
    frame = lalframe.FrameNew(lal.LIGOTimeGPS(1400000000), 1, "test", 1, 0, 0)
    for name in set(channels) - {without}:
        series = lal.CreateREAL8FrequencySeries(
            f"V1:Hrec_U00_{name}", lal.LIGOTimeGPS(1400000000), 0, 0.25, lal.DimensionlessUnit, len(ones)
        )
        series.data.data = channels[name]
        lalframe.FrameAddREAL8FrequencySeriesProcData(frame, series, 0)
    lalframe.FrameWrite(frame, str(path))
    return path


@pytest.mark.parametrize("unity", [0, 1])
def test_a_virgo_frame_with_the_bias_as_an_offset_or_a_factor(tmp_path, unity):
    path = virgo_frame(tmp_path / "V1.gwf", unity)
    assert "V1:Hrec_U00" in check(path, "V1", "direct")
    check(path, "I1", "direct")
    np.testing.assert_allclose(read_envelope(path, "V1").sigmas(np.array([100.0])), [[0.03], [0.01]])


def test_a_virgo_frame_needs_all_six_channels(tmp_path):
    with pytest.raises(InputError, match="lacks the channel V1:Hrec_U00_phase_bias"):
        read_envelope(virgo_frame(tmp_path / "V1.gwf", 0, without="phase_bias"), "V1")


@needs_shared
def test_real_frame_and_real_draws():
    virgo = read_envelope(DATA / "calibration/O4_Virgo/V1.gwf", "V1")
    np.testing.assert_allclose(virgo.sigmas(np.array([100.0])), [[0.023], [0.025]], atol=5e-4)
    np.testing.assert_allclose(virgo.median(AT), 1)
    hanford = read_envelope(DATA / "darm/response_draws.hdf5", "H1")
    np.testing.assert_allclose(hanford.median(AT), 1 / 0.991206, atol=1e-6)
    assert hanford.draws.shape == (5, 10)


def draws(count):
    """Return curves about `curve` whose gains move together at all frequencies, and whose phases tilt."""
    gain, tilt = np.random.default_rng(5).normal(size=(2, count, 1))
    return curve(GRID) * (1 + 0.02 * gain) * np.exp(0.01j * tilt * np.log(GRID / 100))


def pydarm_file(path, factors, frequencies=GRID):
    with h5py.File(path, "w") as file:
        file["deltaR/freq"], file["deltaR/draws"] = frequencies, 1 / factors
    return path


@pytest.mark.parametrize("detector", ["H1", "V1"])
@pytest.mark.parametrize(("correction", "convention"), [(None, "auto"), ("data", "inverse"), ("template", "direct")])
def test_draws_agree_with_bilby(tmp_path, detector, correction, convention):
    from bilby.gw.detector.calibration import read_calibration_file, write_calibration_file

    write_calibration_file(tmp_path / "draws.h5", GRID, draws(20), correction_type=correction)
    theirs = read_calibration_file(tmp_path / "draws.h5", AT, 20, correction_type=correction)[0]
    ours = read_envelope(tmp_path / "draws.h5", detector, convention)
    np.testing.assert_allclose(ours.draws, draws(20))
    np.testing.assert_allclose(ours.draws_at(AT), theirs, atol=1e-5)
    np.testing.assert_allclose(ours.sigmas(AT)[0], abs(theirs).std(axis=0, ddof=1), rtol=1e-3)


def test_an_injected_draw_is_one_of_pydarms(tmp_path):
    entry = ErrorSettings(envelope=pydarm_file(tmp_path / "draws.hdf5", draws(4)), draw=True)
    assert "1 / (1 + c). It holds 4 response draws" in entry.reading("H1")
    picked = set()
    for seed in range(20):
        distances = abs(InjectedErrors({"H1": entry}, ["H1"], BAND, seed).factors(GRID) - draws(4)).max(axis=1)
        assert distances.min() < 1e-12
        picked.add(distances.argmin())
    assert len(picked) == 4


def test_a_prior_takes_the_correlations_of_many_draws(tmp_path):
    entries = {"H1": PriorSettings(envelope=pydarm_file(tmp_path / "draws.hdf5", draws(4000)))}
    prior, nodes = build_prior(entries, ["H1"], SplineFamily(BAND, 4), BAND), np.geomspace(*BAND, 4)
    gain, tilt = 0.02 * abs(curve(nodes)), 0.01 * np.log(nodes / 100) / DEGREE
    np.testing.assert_allclose(prior.mean[:4], abs(curve(nodes)) - 1, atol=0.002)
    np.testing.assert_allclose(prior.mean[4:] * DEGREE, np.angle(curve(nodes)), atol=0.002)
    # A variance from 4000 draws is good to 2.2%.
    np.testing.assert_allclose(prior.covariance[:4, :4], np.outer(gain, gain), rtol=0.07)
    np.testing.assert_allclose(prior.covariance[4:, 4:], np.outer(tilt, tilt), rtol=0.07)
    flat = build_prior(entries, ["H1"], FlatFamily(), BAND)
    assert flat.covariance[0, 0] ** 0.5 == pytest.approx(0.021, rel=0.05)


def test_a_few_draws_make_no_combination_exactly_known(tmp_path):
    entries = {"H1": PriorSettings(envelope=pydarm_file(tmp_path / "draws.hdf5", draws(3)))}
    covariance = build_prior(entries, ["H1"], SplineFamily(BAND, 5), BAND).covariance
    widths = np.sqrt(np.diag(covariance))
    assert np.linalg.eigvalsh(covariance / np.outer(widths, widths)).min() == pytest.approx(10 / 12, abs=0.01)


@pytest.mark.parametrize(
    ("factors", "frequencies", "message"),
    [
        (draws(1), GRID, "two or more rows"),
        (draws(3).T, GRID, r"shape \(60, 3\)"),
        (1 / (draws(3) - 1), GRID, "not offsets"),
        (draws(3) * [[1], [np.nan], [1]], GRID, "draw 2 is zero or not finite at 10 Hz"),
        (draws(3), np.minimum(GRID, 1000), "positive and distinct"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_faulty_draws(tmp_path, factors, frequencies, message):
    with pytest.raises(InputError, match=message):
        read_envelope(pydarm_file(tmp_path / "draws.hdf5", factors, frequencies), "H1")


def test_other_formats_are_named(tmp_path):
    np.save(tmp_path / "cal.npy", observatory_table("L1"))
    with pytest.raises(InputError, match="NumPy"):
        read_envelope(tmp_path / "cal.npy", "L1")
    with pytest.raises(InputError, match="HDF5 file holds neither"):
        read_envelope(write_pesummary(tmp_path / "a.h5", {}), "L1")
    with pytest.raises(InputError, match="`analysis` chooses within a PESummary file"):
        read_envelope(saved(tmp_path, observatory_table("L1")), "L1", analysis="A")


def test_a_rounded_edge_is_within_the_envelope(tmp_path):
    table = observatory_table("L1")
    table[[0, -1], 0] = 10.00004, 1999.996
    envelope = read_envelope(saved(tmp_path, table), "L1")
    np.testing.assert_allclose(envelope.median(GRID[[0, -1]]), curve(GRID[[0, -1]]), atol=1e-6)
    with pytest.raises(InputError, match=r"band 9\.9998 to 2000 Hz"):
        envelope.median(np.array([9.9998, 2000]))
