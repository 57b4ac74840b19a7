"""`estimator: bayesian`, on strain made with bilby alone and on real strain. The fits use a quick waveform."""

import json
import runpy
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from measure.real_events import GW170814, RATE, measured, saved_strain
from scipy.signal.windows import tukey
from shared_inputs import DATA, SHARED, needs_shared

from selfcal_sim import InputError, read_results
from selfcal_sim.calibration.envelopes import WithEnvelope
from selfcal_sim.workflow import events as event_jobs

pytestmark = [needs_shared]
QUICK = {"estimator": "bayesian", "waveform": "IMRPhenomXAS", "band": [20, 400], "sampler": {"particles": 160}}
GOOD = {"gain": 0.02, "phase_deg": 2}
SPLINE = {"model": {"family": "spline", "nodes": 6}, "prior": {"H1": {"gain": 0.3, "phase_deg": 30}, "all": GOOD}}
FLAT = {"prior": {"H1": {"gain": 0.3, "phase_deg": 30, "delay_us": 20}, "all": GOOD | {"delay_us": 10}}}
# Equal masses seen face-on have hardly any higher modes, which the quick waveform lacks.
PLAIN = {"mass_1": 33.0, "mass_2": 33.0, "a_1": 0.0, "a_2": 0.0, "theta_jn": 0.3}


def steep(frequencies):
    """An error of 30% and 30 degrees, which no spline of the fit has exactly."""
    slope = np.tanh(1.5 * np.log(frequencies / 70))
    return (1 + 0.3 * slope) * np.exp(-1j * np.radians(30) * slope)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    inject, folder = runpy.run_path(str(SHARED / "loud" / "inject.py")), tmp_path_factory.mktemp("strain")

    def written(name, errors, snr=50, seed=1, detectors=("H1", "L1"), **changes):
        return inject["write_event"](folder / name, inject["MILD"] | PLAIN | changes, errors, snr, seed, detectors)

    return written


@pytest.fixture(scope="module")
def loud(write, tmp_path_factory):
    """The event, its measurement's folder, and the tables."""
    event, folder = write("loud", {"H1": steep}, 60), tmp_path_factory.mktemp("loud")
    return event, folder / "out", measured(folder, [event], **QUICK, **SPLINE)


def result_in(out):
    return json.loads((out / "provenance.json").read_text())["result"]


def curve(curves, detector, parameter, frequencies, column="estimate"):
    rows = curves[(curves.detector == detector) & (curves.parameter == parameter)]
    return np.interp(frequencies, rows.frequency, rows[column])


def misses(curves, truth, frequencies):
    """Return H1's gains and phases less the true ones, in their standard errors."""
    true = {"gain": np.abs(truth(frequencies)) - 1, "phase_deg": np.degrees(np.angle(truth(frequencies)))}
    return np.array(
        [
            (curve(curves, "H1", name, frequencies) - values) / curve(curves, "H1", name, frequencies, "sigma")
            for name, values in true.items()
        ]
    )


def width_of_shape(out, frequencies):
    """Return the uncertainty of H1's gain about its mean, which falls as 1 / SNR as no prior has to fix it."""
    with h5py.File(out / "response_draws_H1.h5") as file:
        gains = np.log(file["deltaR/draws_amp_rel"][:, np.searchsorted(file["deltaR/freq"], frequencies)])
    return np.std(gains - gains.mean(axis=1, keepdims=True), axis=0).mean()


def parameter(tables, detector, name):
    return tables["calibration"].set_index(["detector", "parameter"]).loc[detector, name]


def test_two_detectors_measure_an_error_of_30_percent_and_30_degrees(loud):
    _, out, tables = loud
    frequencies = np.geomspace(30, 200, 6)
    assert np.abs(misses(tables["curves"], steep, frequencies)).max() < 3.2  # a chance of 2% for twelve
    assert curve(tables["curves"], "H1", "gain", frequencies, "sigma").max() < 0.15
    result = result_in(out)
    assert result["converged"] and result["shows_error"] and result["log_bayes_factor"] > 10
    assert tables["events"].fit_chance[0] > 0.01 and tables["events"].caution.isna().all()


def test_bilby_reads_the_samples_and_its_spline_gives_our_curves(loud):
    import bilby

    _, out, tables = loud
    samples = bilby.core.result.read_in_result(str(out / "samples/1_loud_result.json")).posterior
    assert pd.read_csv(out / "samples/1_loud.dat", sep=" ").to_numpy() == pytest.approx(samples.to_numpy())
    spline, frequencies = bilby.gw.calibration.CubicSpline("recalib_H1_", 20, 400, 6), np.geomspace(25, 350, 9)
    factors = np.array([spline.get_calibration_factor(frequencies, **row) for row in samples.to_dict("records")])
    for name, values in (("gain", np.abs(factors) - 1), ("phase_deg", np.degrees(np.angle(factors)))):
        sigmas = curve(tables["curves"], "H1", name, frequencies, "sigma")
        assert np.abs((values.mean(axis=0) - curve(tables["curves"], "H1", name, frequencies)) / sigmas).max() < 0.1
    low, high = np.quantile(samples.chirp_mass, [0.001, 0.999])
    assert low < 33 / 2**0.2 < high


def test_bilby_and_we_read_the_response_draws_the_right_way_round(loud):
    import bilby

    _, out, tables = loud
    frequencies, path = np.geomspace(25, 350, 9), out / "response_draws_H1.h5"
    gains, sigmas = (curve(tables["curves"], "H1", "gain", frequencies, column) for column in ("estimate", "sigma"))
    theirs, _ = bilby.gw.calibration.read_calibration_file(str(path), frequencies, 1000, correction_type="data")
    assert np.abs((np.abs(theirs).mean(axis=0) - 1 - gains) / sigmas).max() < 0.2
    phases, widths = (curve(tables["curves"], "H1", "phase_deg", frequencies, each) for each in ("estimate", "sigma"))
    assert np.abs((np.degrees(np.angle(theirs)).mean(axis=0) - phases) / widths).max() < 0.2
    ours = WithEnvelope(envelope=path).read("H1")
    assert np.abs((np.interp(frequencies, ours.frequencies, ours.magnitude) - 1 - gains) / sigmas).max() < 0.3


def test_the_report_opens_with_the_answer_and_the_terminal_gives_a_few_lines(loud, capsys):
    event, out, _ = loud
    report = (out / "report.html").read_text()
    marks = "show a calibration error", 'alt="Gain and phase"', 'alt="The data and the best fit"', "<table"
    assert sorted(marks, key=report.index) == list(marks)
    measured(out.parent, [event], **QUICK, **SPLINE)
    terminal = capsys.readouterr()
    assert "kept from an earlier run" in terminal.err
    assert len(terminal.out.splitlines()) < 10 and "H1 is measured from" in terminal.out


def test_the_pictured_residual_is_noise(loud):
    series = loud[2]["whitened"]
    assert series.fit.abs().max() > 10
    assert np.std(series.data - series.fit) == pytest.approx(1, abs=0.2)  # of some 300 independent values


@pytest.mark.usefixtures("without_figures")
def test_a_stopped_run_goes_on_to_the_same_result_and_too_few_particles_are_no_result(loud, tmp_path, monkeypatch):
    settings, keep, kept = QUICK | SPLINE | {"sampler": {"particles": 16}}, event_jobs.write_blocks, []

    def stopping(path, blocks):
        keep(path, blocks)
        kept.append(path)
        if len(kept) == 5:
            raise KeyboardInterrupt

    def unconverged(folder):
        folder.mkdir(exist_ok=True)
        with pytest.raises(SystemExit, match="3"):
            measured(folder, [loud[0]], **settings)
        return read_results(folder / "out")

    monkeypatch.setattr(event_jobs, "write_blocks", stopping)
    with pytest.raises(KeyboardInterrupt):
        measured(tmp_path, [loud[0]], **settings)
    resumed, stages = unconverged(tmp_path), len(kept)
    pd.testing.assert_frame_equal(resumed["curves"], unconverged(tmp_path / "whole")["curves"])
    assert len(kept) == 2 * stages  # so none was done twice
    assert set(resumed["curves"].status) == {"unconverged"} and not result_in(tmp_path / "out")["shows_error"]
    assert (tmp_path / "out/envelope_H1.txt").read_text() == "# Withheld: this result has not converged.\n"
    with h5py.File(tmp_path / "out/response_draws_H1.h5") as file:
        assert "deltaR" not in file


@pytest.mark.usefixtures("without_figures")
def test_a_flipped_sign_and_a_clock_error_of_4_ms_are_found(write, tmp_path):
    event = write("flipped", {"H1": lambda f: -np.exp(-2j * np.pi * f * 4e-3)}, 80, detectors=("H1", "L1", "V1"))
    prior = {"H1": {"gain": 0.05, "phase_deg": 180, "delay_us": 5000}, "all": GOOD | {"delay_us": 10}}
    tables = measured(tmp_path, [event], **QUICK | {"prior": prior, "sampler": {"particles": 240}})
    phase, delay = (parameter(tables, "H1", name) for name in ("phase_deg", "delay_us"))
    assert abs(abs(phase.estimate) - 180) < 3 * phase.sigma < 90
    assert abs(delay.estimate - 4000) < 3 * delay.sigma < 4000
    assert result_in(tmp_path / "out")["shows_error"]


@pytest.mark.usefixtures("without_figures")
def test_loud_events_are_measured_epoch_by_epoch(write, loud, tmp_path):
    first, out, alone = loud
    time = first["geocent_time"]
    second = write("repaired", {}, 50, 2, geocent_time=time + 5000)
    shutil.copytree(out, tmp_path / "out")  # the first event's runs are kept
    table = measured(tmp_path, [first, second], **QUICK, **SPLINE, epochs=[time + 100, time + 9000])["epochs"]
    change = result_in(tmp_path / "out")["change"]
    assert change["shows_change"] and change["times"] == [time + 100]
    assert table.query("epoch == 0").estimate.tolist() == alone["calibration"].estimate.tolist()
    assert set(table.query("epoch == 2").status) == {"undetermined"}
    assert (tmp_path / "out/epoch_1/response_draws_H1.h5").is_file()


def test_loud_events_faint_ones_and_an_anchor_combine(write, loud, tmp_path):
    first, out, _ = loud
    later = {"geocent_time": first["geocent_time"] + 5000, "mass_1": 22.0, "mass_2": 22.0}
    second = write("second", {"H1": steep}, 50, 2, **later)
    faint = [
        write(f"faint{at}", {"H1": steep}, 25, 3 + at, geocent_time=first["geocent_time"] - 9000 * (at + 1))
        | {"estimator": "coherent"}
        for at in range(4)
    ]
    true = steep(np.array(100.0))
    reading = {"gain": float(abs(true)) - 1, "gain_sigma": 0.005}
    anchors = {"hardware": [{"detector": "H1", "frequency": 100, **reading}]}
    frequencies, widths, factors = np.geomspace(30, 200, 6), [], []
    shutil.copytree(out, tmp_path / "out")  # the first event's runs are kept
    for events, more in (([first, second], {}), ([first, second, *faint], {}), ([first, second], {"anchors": anchors})):
        tables = measured(tmp_path, events, **QUICK, **SPLINE, **more)
        assert tables["events"].used.all()
        assert np.abs(misses(tables["curves"], steep, frequencies)).max() < 3.2
        widths.append(width_of_shape(tmp_path / "out", frequencies))
        factors.append(result_in(tmp_path / "out")["log_bayes_factor"])
    assert widths[0] / width_of_shape(out, frequencies) == pytest.approx(60 / np.hypot(60, 50), rel=0.12)
    assert widths[1] / widths[0] == pytest.approx(np.hypot(60, 50) / np.sqrt(60**2 + 50**2 + 4 * 25**2), rel=0.12)
    assert result_in(out)["log_bayes_factor"] < factors[0] < factors[1]
    assert factors[2] == pytest.approx(factors[0])  # it is the events' alone
    assert curve(tables["curves"], "H1", "gain", 100, "sigma") == pytest.approx(0.005, rel=0.1)
    measured(tmp_path, [first, second], **QUICK, **SPLINE, epochs=first["geocent_time"] + 100)
    assert result_in(tmp_path / "out")["change"]["log_bayes_factor"] < 0  # a large steady error is no change


@pytest.mark.usefixtures("without_figures")
def test_gw150914_is_as_published_and_a_known_error_moves_the_posterior(tmp_path):
    files = {name: DATA / f"strain/GW150914/{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5" for name in ("H1", "L1")}
    event = {"name": "GW150914", "geocent_time": 1126259462.4, "mass_1": 41, "mass_2": 35}
    settings, start = QUICK | {"model": {"family": "spline", "nodes": 4}, "prior": SPLINE["prior"]}, 1126259446
    before = measured(tmp_path, [event | {"strain": {name: str(path) for name, path in files.items()}}], **settings)
    assert result_in(tmp_path / "out")["log_bayes_factor"] < 0
    source = before["sources"].iloc[0]  # GWTC-1: a chirp mass of 28.6 at a redshift of 0.09, and 440 Mpc
    assert source.chirp_mass_lower < 28.6 * 1.09 < source.chirp_mass_upper < source.chirp_mass_lower + 4
    assert source.luminosity_distance_lower < 440 < source.luminosity_distance_upper

    # A tilt is an error that no source can mimic. The noise is tilted too, so the data alone move by all of it.
    def tilt(frequencies):
        return np.exp(0.3 * np.log(np.clip(frequencies, 20, 400) / 90))

    with h5py.File(files["H1"]) as file:
        values = file["strain/Strain"][()]
    spectrum = np.fft.rfft(values * tukey(len(values), 0.1)) * tilt(np.fft.rfftfreq(len(values), 1 / RATE))
    strain = {"H1": saved_strain(tmp_path / "H1.h5", np.fft.irfft(spectrum), start), "L1": str(files["L1"])}
    after, ends = measured(tmp_path, [event | {"strain": strain}], **settings), np.array([45.0, 160.0])
    slopes = [np.diff(np.log1p(curve(each["curves"], "H1", "gain", ends)))[0] for each in (before, after)]
    assert 0.85 < (slopes[1] - slopes[0]) / np.diff(np.log(tilt(ends)))[0] < 1.05  # the prior holds back a part


@pytest.mark.parametrize(
    ("changes", "event", "cause"),
    [
        ({"estimator": "coherent"}, {}, "this needs `estimator: bayesian`"),
        ({}, {"estimator": "coherent"}, "`bayesian` needs an event to sample"),
        ({"sampler": {"runs": 1}}, {}, "runs"),
        ({"observatory": {"K1": GOOD}}, {}, "no event has a detector K1"),
        ({}, {"prior": {"H1": {"envelope": "absent.txt"}}}, "absent.txt"),
    ],
)
def test_bad_settings_are_refused_before_any_sampling(tmp_path, changes, event, cause):
    with pytest.raises(InputError, match=cause):
        measured(tmp_path, [GW170814 | event], **QUICK | changes)
    assert not list(tmp_path.glob("out/stages/*/*.npz"))
