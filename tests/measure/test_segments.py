"""Short segments, windowed or not, and strain in several files."""

import json

import numpy as np
import pytest
from measure.real_events import (
    ASDS,
    DETECTORS,
    FILES,
    GW170814,
    MERGER,
    RATE,
    START,
    measured,
    real_strain,
    recorded_signal,
    saved_strain,
    with_strain,
)
from scipy.signal.windows import tukey
from shared_inputs import needs_shared

from selfcal_sim import InputError
from selfcal_sim.measurement.settings import Analysis, Event
from selfcal_sim.measurement.strain_data import prepare
from selfcal_sim.strain.short_segments import roll_offs

pytestmark = pytest.mark.usefixtures("without_figures")
PLACE = {
    "geocent_time": MERGER,
    "luminosity_distance": 10.0,
    "ra": 0.8,
    "dec": -0.8,
    "psi": 0.3,
    "theta_jn": 0.6,
    "phase": 1.0,
}


def segments(folder, series, seconds, roll_off, padding=0, merger=MERGER):
    """Save each detector's `seconds` that end 2 s after the merger, windowed and then padded with zeros."""
    first, files = round((merger + 2 - seconds - START) * RATE), {}
    for name, values in series.items():
        cut = values[first : first + seconds * RATE] * tukey(seconds * RATE, 2 * roll_off / seconds)
        files[name] = saved_strain(folder / f"{name}.h5", np.pad(cut, padding * RATE), START + first / RATE - padding)
    return files


def notes(folder):
    return " ".join(json.loads((folder / "out/provenance.json").read_text())["notes"])


@pytest.mark.parametrize(("rate", "seconds"), [(1024, 4), (4096, 16), (16384, 4)])
@pytest.mark.parametrize("roll_off", [0, 0.2, 1])
def test_a_window_is_recognised(rate, seconds, roll_off):
    times = np.arange(rate * seconds) / rate
    noise = np.random.default_rng(1).normal(size=len(times)) + 1e4 * np.sin(44 * times) + 30 * np.sin(1900 * times)
    for found in roll_offs(noise * tukey(len(times), 2 * roll_off / seconds), rate, (20, 1024)):
        assert 0.9 * roll_off <= found <= 1.35 * roll_off


@pytest.mark.parametrize(
    ("seconds", "roll_off", "raised"), [(4, 0, True), (4, 1, True), (8, 0.4, True), (16, 0.2, False)]
)
def test_a_signal_that_is_cut_keeps_its_spectrum_in_the_band_that_is_used(tmp_path, seconds, roll_off, raised):
    """A Newtonian chirp of 7 + 7 solar masses, which lasts 11 s from 20 Hz, is far louder than its white noise."""
    frequencies = np.arange(1, 16 * RATE + 1) / 32
    chirp_time = 7 * 2**-0.2 * 4.9255e-6

    def chirp(at):
        fade = np.sin(np.pi / 2 * np.clip((at - 18) / 1.5, 0, 1)) ** 2 * np.exp(-((at / 300) ** 4))
        return 1e-19 * fade * at ** (-7 / 6) * np.exp(-3j / 128 * (np.pi * chirp_time * at) ** (-5 / 3))

    values = RATE * np.fft.irfft(
        np.append(0, chirp(frequencies) * np.exp(-2j * np.pi * frequencies * (MERGER - START)))
    )
    values += 1e-25 * np.sqrt(RATE / 2) * np.random.default_rng(1).normal(size=len(values))
    np.savetxt(tmp_path / "asd.txt", [(20.0000001, 1e-22), (100, 1e-22), (1023.99999, 1e-22)])
    event = Event(
        name="a",
        geocent_time=MERGER,
        mass_1=7,
        mass_2=7,
        mass_error=0.001,
        strain=segments(tmp_path, dict.fromkeys(DETECTORS, values), seconds, roll_off),
        noise={name: {"asd": tmp_path / "asd.txt"} for name in DETECTORS},
        waveform="IMRPhenomXAS",
    )
    prepared = prepare(event, Analysis())
    at, whitening = prepared.spectra.grid.frequencies, prepared.spectra.grid.whitening
    used = (whitening[0] > 0) & (at < 200)
    assert (whitening == whitening[0]).all() and (at[used][0] > 21) == raised and at[used][0] < 75
    ratios = prepared.spectra.data[0, used] / whitening[0, used] / chirp(at[used])
    bins = round(2 / (at[1] - at[0]))  # 2 Hz, over which the ripple from the window's ramp averages out
    assert np.abs(np.convolve(ratios, np.ones(bins) / bins, "valid") - 1).max() < 0.005
    assert any("all detectors are used from" in note for note in prepared.notes) == raised
    assert not any("noise curve covers" in note for note in prepared.notes)


@needs_shared
@pytest.mark.parametrize(("seconds", "roll_off", "padding"), [(4, 0, 0), (4, 0.4, 2), (4, 1, 0), (8, 0.2, 0)])
def test_real_segments_agree_with_the_whole_files(tmp_path, both, seconds, roll_off, padding):
    strain = segments(tmp_path, {name: real_strain(name) for name in DETECTORS}, seconds, roll_off, padding)
    found = measured(tmp_path, [GW170814 | {"strain": strain, "noise": ASDS}])["events"].iloc[0]
    assert found.used and found.snr_network == pytest.approx(both[1]["events"].snr_network[0], rel=0.05)
    assert ("already windowed" in notes(tmp_path)) == bool(roll_off) and "gaps" not in notes(tmp_path)


@needs_shared
def test_a_known_gain_comes_back_from_a_windowed_segment(tmp_path):
    merger = START + 27.0  # clear of glitches, and of GW170814, whose own signal would rightly count as a misfit
    source = PLACE | {"mass_1": 16.0, "mass_2": 14.0, "geocent_time": merger}
    series = {
        name: real_strain(name) + (1.05 if name == "L1" else 1) * recorded_signal(source, name) for name in DETECTORS
    }
    strain = segments(tmp_path, series, 4, 0.4, merger=merger)
    event = source | {"name": "a", "source": "fixed", "strain": strain, "noise": ASDS}
    table = measured(tmp_path, [event], estimator="coherent", response="long_wavelength")["calibration"]
    gain = table[(table.detector == "L1") & (table.parameter == "gain")].iloc[0]
    assert gain.sigma < 0.004 and gain.estimate == pytest.approx(0.05, abs=3 * gain.sigma)
    assert "all detectors are used from" in notes(tmp_path)


@needs_shared
@pytest.mark.parametrize(
    ("scale", "roll_off", "message"), [(3, 0.4, "times the noise power"), (1, 2, r"a window tapers \d\.\d\d s of them")]
)
def test_segments_that_cannot_be_used(tmp_path, scale, roll_off, message):
    strain = segments(tmp_path, {name: scale * real_strain(name) for name in DETECTORS}, 4, roll_off)
    with pytest.raises(InputError, match=message):
        measured(tmp_path, [GW170814 | {"strain": strain, "noise": ASDS}])


@needs_shared
def test_strain_in_several_files_is_the_same_strain(tmp_path, both):
    values, parts = real_strain("L1"), [(15, 32), (0, 9), (8, 15)]
    files = [saved_strain(tmp_path / f"{a}.h5", values[a * RATE : b * RATE], START + a) for a, b in parts]
    found = measured(tmp_path, [with_strain(GW170814, L1=files)])["events"]
    assert found.snr_L1[0] == both[1]["events"].snr_L1[0]
    provenance = json.loads((tmp_path / "out/provenance.json").read_text())
    strain = provenance["measurement"]["events"][0]["strain"]
    assert set(files) < provenance["files"].keys() and strain["L1"]["file"] == sorted(files)
    assert strain["H1"] == {"file": str(FILES["H1"].resolve()), "channel": None}
    saved_strain(tmp_path / "15.h5", values[15 * RATE : 28 * RATE], START + 15)
    assert measured(tmp_path, [with_strain(GW170814, L1=files)])["events"].snr_L1[0] != found.snr_L1[0]
