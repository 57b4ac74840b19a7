"""Errors that we put into real strain must come back, in size and in sign."""

import json
from pathlib import Path

import lal
import numpy as np
import pytest
from measure.real_events import (
    ASDS,
    DETECTORS,
    RATE,
    START,
    injected,
    measured,
    polarisations,
    random_source,
    real_strain,
    saved_strain,
    with_strain,
)
from scipy.signal import resample
from scipy.signal.windows import tukey
from shared_inputs import needs_shared

from selfcal_sim.files.strain import read_strain

pytestmark = [needs_shared, pytest.mark.usefixtures("without_figures")]
QUIET_SECONDS = (4.5, 6.5, 12, 13.5, 27, 29)  # after START: clear of GW170814, and of glitches in L1 and V1
BAND = (20.0, 1024.0)


class NullStream:
    """The paper's weighted sum of three detectors, from LAL's patterns and PyCBC's waveform alone."""

    def __init__(self, source):
        frequencies = np.fft.rfftfreq(32 * RATE, 1 / RATE)
        self._band = (frequencies > BAND[0]) & (frequencies < 1023)
        self.frequencies, time = frequencies[self._band], source["geocent_time"]
        sites, sky = [lal.cached_detector_by_prefix[name] for name in DETECTORS], (source["ra"], source["dec"])
        sidereal = lal.GreenwichMeanSiderealTime(time)
        patterns = np.array([lal.ComputeDetAMResponse(site.response, *sky, source["psi"], sidereal) for site in sites])
        self._arrivals = [time - START + lal.TimeDelayFromEarthCenter(site.location, *sky, time) for site in sites]
        self._weights = np.cross(*patterns.T)
        asds = [np.interp(self.frequencies, *np.loadtxt(ASDS[name]["asd"]).T) for name in DETECTORS]
        self._psd = self._weights**2 @ np.square(asds)
        waves = np.array([wave.numpy()[self._band] for wave in polarisations(source, 1 / 32)])
        self._signal_in_l1 = self._weights[1] * patterns[1] @ waves

    def estimate(self, shape, l1_factor=1.0):
        """Return the least-squares size of an error `shape` in L1, and its standard error."""
        spectra = np.array([np.fft.rfft(real_strain(name) * tukey(32 * RATE, 0.25)) for name in DETECTORS]) / RATE
        aligned = spectra[:, self._band] * np.exp(2j * np.pi * np.outer(self._arrivals, self.frequencies))
        aligned[1] *= l1_factor
        template = shape * self._signal_in_l1
        output, norm = (4 / 32 * np.vdot(template, x / self._psd).real for x in (self._weights @ aligned, template))
        return output / norm, norm**-0.5


def l1_estimate(folder, event, parameter, **settings):
    model = {"parameters": parameter, "detectors": "L1"}
    (row,) = measured(folder, [event], model=model, **settings)["calibration"].itertuples()
    return row.data_estimate, row.data_sigma


@pytest.mark.parametrize("gain", [0.1, -0.05])
def test_scaling_l1_moves_its_gain(tmp_path, fixed, gain):
    stream = NullStream(fixed)
    expected, sigma = stream.estimate(1.0)
    move = stream.estimate(1.0, 1 + gain)[0] - expected
    assert move == pytest.approx(gain, rel=0.25)  # L1's noise is scaled too, and the signal's SNR is only 13
    scaled = with_strain(fixed, L1=saved_strain(tmp_path / "l1.h5", (1 + gain) * real_strain("L1")))
    before, after = (l1_estimate(tmp_path, event, "gain", noise=ASDS) for event in (fixed, scaled))
    assert before[0] == pytest.approx(expected, abs=0.1 * sigma)
    assert before[1] == pytest.approx(sigma, rel=0.02)
    assert after[0] - before[0] == pytest.approx(move, rel=0.02)


@pytest.mark.parametrize("late", [100e-6, -1 / RATE])
def test_shifting_the_clock_of_l1_moves_its_delay(tmp_path, fixed, late):
    """Samples that are stamped `late` s too late hold a signal that seems to arrive that much later."""
    stream = NullStream(fixed)
    shape = -2j * np.pi * stream.frequencies * 1e-6
    move = stream.estimate(shape, np.exp(1e6 * late * shape))[0] - stream.estimate(shape)[0]
    assert move == pytest.approx(1e6 * late, rel=0.3)
    shifted = with_strain(fixed, L1=saved_strain(tmp_path / "l1.h5", real_strain("L1"), START + late))
    before, after = (l1_estimate(tmp_path, event, "delay_us", noise=ASDS) for event in (fixed, shifted))
    assert after[0] - before[0] == pytest.approx(move, rel=0.05)


def test_other_sample_rates_and_a_gap_beside_the_event_change_nothing(tmp_path, fixed, capsys):
    tapered = {name: real_strain(name) * tukey(32 * RATE, 0.05) for name in DETECTORS}
    tapered["H1"][3 * RATE : 4 * RATE] = np.nan
    files = {
        "H1": saved_strain(tmp_path / "h.h5", tapered["H1"]),
        "L1": saved_strain(tmp_path / "l.h5", resample(tapered["L1"], 64 * RATE), rate=2 * RATE),
        "V1": saved_strain(tmp_path / "v.h5", resample(tapered["V1"], 16 * RATE), rate=RATE / 2),
    }
    for parameter in ("gain", "delay_us"):
        before, after = (
            l1_estimate(tmp_path, each, parameter, noise=ASDS) for each in (fixed, fixed | {"strain": files})
        )
        assert after == pytest.approx(before, abs=0.01 * before[1])
    notes = capsys.readouterr().err
    assert "in H1, 1 s of gaps" in notes
    assert "in V1, at 2048 samples a second, the data are used up to 819.2 Hz" in notes


@pytest.fixture(scope="module")
def loud(tmp_path_factory):
    """The folder, events and sources of six signals at 10 Mpc, which L1 records 5% too loud."""
    folder, rng = tmp_path_factory.mktemp("loud"), np.random.default_rng(0)
    sources = [random_source(rng, START + second + rng.uniform(0, 0.5), 10.0) for second in QUIET_SECONDS]
    return folder, [injected(folder, f"loud{at}", each, {"L1": 0.05}) for at, each in enumerate(sources)], sources


def held(loud):
    return [event | source | {"source": "fixed"} for event, source in zip(*loud[1:], strict=True)]


def pulls(table, truth):
    true = [truth.get((row.detector, row.parameter), 0.0) for row in table.itertuples()]
    return ((table.estimate - true) / table.sigma).abs()


def test_loud_signals_give_back_a_known_error(tmp_path, loud):
    tables = measured(tmp_path, loud[1])
    assert tables["events"].used.all()
    assert pulls(tables["calibration"], {("L1", "gain"): 0.05}).max() < 3
    gain = tables["calibration"].iloc[0]
    assert (gain.detector, gain.parameter) == ("L1", "gain")
    assert gain.estimate == pytest.approx(0.05, abs=2 * gain.sigma)
    assert gain.estimate > 5 * gain.sigma
    result = json.loads((tmp_path / "out/provenance.json").read_text())["result"]
    assert result["shows_error"] and result["settled"]


@pytest.mark.parametrize(
    ("late", "width", "status"),
    [(100e-6, 200, "measured"), (500e-6, 2000, "measured"), (3e-3, 5000, "measured"), (2e-3, 3, "saturated")],
)
def test_a_long_delay_comes_back_unless_the_prior_forbids_it(tmp_path, loud, capsys, late, width, status):
    events = [
        with_strain(
            event, V1=saved_strain(tmp_path / f"{at}.h5", read_strain(Path(event["strain"]["V1"])).values, START + late)
        )
        for at, event in enumerate(held(loud))
    ]
    delay = measured(tmp_path, events, veto=0, prior={"gain": 0.1, "phase_deg": 10, "delay_us": width})[
        "calibration"
    ].iloc[-1]
    assert (delay.detector, delay.parameter, delay.status) == ("V1", "delay_us", status)
    assert ("only a lower bound" in capsys.readouterr().out) == (status == "saturated")
    assert (abs(delay.estimate - 1e6 * late) < 3 * delay.sigma) == (status == "measured")


def test_events_with_different_detectors_combine(tmp_path, loud):
    """K1 borrows the noise of H1 where H1 is off. H1, the reference, never shares an event with it."""
    rng, events = np.random.default_rng(5), held(loud)
    for at, second in enumerate(QUIET_SECONDS[:4]):
        source = random_source(rng, START + second + 0.7, 10.0)
        event = injected(tmp_path, f"k{at}", source, {"L1": 0.05, "K1": -0.03}, {"K1": "H1", "V1": "V1", "L1": "L1"})
        events.append(event | source | {"source": "fixed"})
    tables = measured(tmp_path, events)
    assert pulls(tables["calibration"], {("L1", "gain"): 0.05, ("K1", "gain"): -0.03}).max() < 3
    assert tables["calibration"].query("parameter == 'gain'").sigma.max() < 0.03 / 3
    assert tables["events"].snr_K1.isna().tolist() == [True] * 6 + [False] * 4


def test_another_reference_anchors_and_the_coherent_estimator(tmp_path, loud):
    events = held(loud)
    table = measured(tmp_path, events, reference="L1")["calibration"]
    assert pulls(table, dict.fromkeys([("H1", "gain"), ("V1", "gain")], 1 / 1.05 - 1)).max() < 3
    anchor = {"detector": "V1", "frequency": 100, "gain": "2%", "gain_sigma": "0.1%"}
    table = measured(tmp_path, events, model={"parameters": "gain"}, anchors={"hardware": anchor})["calibration"]
    assert pulls(table, {("H1", "gain"): 0.02, ("L1", "gain"): 1.02 * 1.05 - 1, ("V1", "gain"): 0.02}).max() < 3
    assert (table.sigma < 0.05 / 5).all() and set(table.relative_to) == {"absolute"}
    table = measured(tmp_path, events, model={"parameters": "gain"}, estimator="coherent")["calibration"]
    assert pulls(table, {("L1", "gain"): 0.05}).max() < 3
    assert list(table.detector) == list(DETECTORS) and (table.sigma < 0.05 / 5).all()


@pytest.mark.parametrize(("detector", "correction"), [("H1", "data"), ("V1", "template")])
def test_bilby_reads_our_files_back_to_our_curve(tmp_path, loud, detector, correction):
    from bilby.gw.detector.calibration import CubicSpline
    from bilby.gw.prior import CalibrationPriorDict

    curves = measured(tmp_path, held(loud), model="spline", reference="L1")["curves"].query("detector == @detector")
    gain, phase = (curves[curves.parameter == kind] for kind in ("gain", "phase_deg"))
    ours = (1 + gain.estimate.to_numpy()) * np.exp(1j * np.radians(phase.estimate.to_numpy()))
    assert gain.estimate.iloc[80] == pytest.approx(1 / 1.05 - 1, abs=0.015)  # near 100 Hz; not its inverse
    path = tmp_path / f"out/envelope_{detector}.txt"
    prior = CalibrationPriorDict.from_envelope_file(str(path), *BAND, 5, detector, correction_type=correction)
    from_envelope = {name: prior[name].mu for name in prior if "frequency" not in name}
    spline = CubicSpline(f"recalib_{detector}_", *BAND, 5)
    for parameters in (from_envelope, json.loads((tmp_path / "out/bilby_spline.json").read_text())):
        theirs = spline.get_calibration_factor(gain.frequency.to_numpy(), **parameters)
        np.testing.assert_allclose(theirs, ours, atol=1e-3)
    assert prior[f"recalib_{detector}_amplitude_0"].sigma == pytest.approx(gain.sigma.iloc[0], rel=1e-6)
    assert prior[f"recalib_{detector}_phase_4"].sigma == pytest.approx(np.radians(phase.sigma.iloc[-1]), rel=1e-6)


def test_a_glitch_is_left_out_by_name_unless_the_veto_is_off(tmp_path, fixed, capsys):
    times = np.arange(32 * RATE) / RATE + (START - fixed["geocent_time"]) + 0.05
    blip = 4e-21 * np.exp(-((times / 0.01) ** 2)) * np.cos(2 * np.pi * 150 * times)
    files = {n: saved_strain(tmp_path / f"{n}.h5", real_strain(n) + blip * (n == "V1")) for n in DETECTORS}
    events = [fixed, fixed | {"name": "blip", "strain": files}]
    tables = measured(tmp_path, events)
    assert tables["events"].used.tolist() == [True, False]
    assert "blip is left out: the null stream holds a glitch" in capsys.readouterr().err
    assert tables["calibration"].equals(measured(tmp_path, events[:1])["calibration"])
    assert measured(tmp_path, events, veto=0)["events"].used.all()
