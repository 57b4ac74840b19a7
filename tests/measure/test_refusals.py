import numpy as np
import pytest
from measure.real_events import (
    ASDS,
    FILES,
    GW170814,
    GW190521,
    MERGER,
    RATE,
    START,
    measured,
    real_strain,
    saved_strain,
    with_strain,
)
from shared_inputs import DATA, needs_shared

from selfcal_sim import InputError

pytestmark = needs_shared
AT_MERGER = round((MERGER - START) * RATE)
FRAME = DATA / "strain/GW200219_094415/H-H1_GWOSC_4KHZ_R1-1266140658-32.gwf"
TWO_DETECTORS = {name: GW170814["strain"][name] for name in ("H1", "L1")}


def refused(folder, events, message, **settings):
    """The run must stop with this message before it has worked on any event, or written any result."""
    with pytest.raises(InputError, match=message):
        measured(folder, events, **settings)
    assert not list(folder.glob("out/*.*")) and not list(folder.glob("out/**/*.npz"))


def damaged(first, stop, value):
    values = real_strain("L1")
    values[first:stop] = value
    return {"values": values}


def cut(before, after):
    first = AT_MERGER - round(before * RATE)
    return {"values": real_strain("L1")[first : AT_MERGER + round(after * RATE)], "start": START + first / RATE}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: damaged(AT_MERGER, AT_MERGER + 1, np.nan), r"has a gap .* within GPS 1186741861\.530"),
        (lambda: damaged(AT_MERGER - RATE // 2, AT_MERGER - RATE // 2 + 9, np.inf), "has a gap .* too near the merger"),
        (lambda: damaged(AT_MERGER - RATE, AT_MERGER, 0.0), r"has a gap .* 1186741860\.530 to 1186741861\.530"),
        (lambda: cut(15, 0.5), "too near the end .* 0.50 s follow"),
        (lambda: cut(0.7, 15), "too near the start .* 0.70 s precede"),
        (lambda: cut(6, 6), "too little data beside the event for a PSD"),
        (lambda: cut(15, -1), "does not hold the merger"),
        (lambda: {"values": real_strain("L1") * 1e21}, "is not strain"),
        (lambda: {"values": real_strain("L1")[::64], "rate": 64}, "64 samples a second, too few"),
    ],
)
def test_faulty_strain_in_the_last_event(tmp_path, make, message):
    event = with_strain(GW170814, L1=saved_strain(tmp_path / "l.h5", **make()))
    refused(tmp_path, [GW190521, event], rf"events\.yaml, line \d+: events\[1\]: GW170814, L1: .*{message}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strain": TWO_DETECTORS}, "GW170814: a null stream needs three detectors or more, and it has H1, L1"),
        ({"strain": TWO_DETECTORS | {"V2": str(FILES["V1"])}}, "unknown detector 'V2'"),
        ({"strain": TWO_DETECTORS | {"V1": str(FILES["H1"])}}, "GW170814, V1: .* holds strain of H1"),
        ({"strain": TWO_DETECTORS | {"V1": "nowhere.h5"}}, "there is no file"),
        (with_strain(GW170814, H1={"file": str(FRAME), "channel": "H1:GWOSC-4KHZ_R1_STRAIN"}), "covers GPS 1266140658"),
        ({"mass_2": None}, "give rough values of mass_2"),
        ({"source": "fixed", "ra": 1}, "a fixed source also needs luminosity_distance, dec"),
        ({"dec": -45}, "dec: -45 is below the limit"),
        ({"name": "a\x1b[2J"}, "one line of visible text"),
        ({"noise": {"K1": ASDS["V1"]}}, "GW170814 has no strain of K1"),
        ({"noise": {"V1": ASDS["L1"]}}, "GW170814, V1: the data have .* times the noise power"),
        ({"noise": {"V1": {"psd": ASDS["V1"]["asd"]}}}, "is given as a PSD"),
        ({"strain": None}, "cannot get GW170814 from http://127.0.0.1.* download"),
    ],
)
def test_a_faulty_event(tmp_path, changes, message):
    refused(tmp_path, [GW170814 | changes], message)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "K1"}, "reference: no event has a detector K1"),
        ({"reference": "L1", "model": {"detectors": "L1"}}, "the results are relative to H1, V1"),
        ({"prior": {"K1": {"gain": "2%"}}}, "no event has a detector K1"),
        ({"anchors": {"hardware": {"detector": "H1", "frequency": 5, "gain_sigma": 0.01}}}, "outside 20 to 1024"),
        ({"waveform": "IMRPhenomXPHM"}, "only `estimator: bayesian` fits IMRPhenomXPHM"),
        ({"band": [0.1, 1024]}, "within 2 to 8192"),
        ({"estimater": "naive"}, "Did you mean 'estimator'"),
    ],
)
def test_faulty_settings(tmp_path, settings, message):
    refused(tmp_path, [GW170814], message, **settings)


def test_an_event_may_not_count_twice(tmp_path):
    refused(tmp_path, [GW170814, GW190521 | {"name": "gw170814"}], "two events are called")
    refused(tmp_path, [GW170814, GW170814 | {"name": "again"}], "H1 of again has the same strain and time")


def test_posterior_samples_are_chosen_by_their_analysis(tmp_path):
    import h5py

    with h5py.File(tmp_path / "samples.h5", "w") as file:
        for label, mass in (("heavy", 30.0), ("light", 1.4)):
            file[f"{label}/posterior_samples"] = np.array([(mass, mass)] * 4, [("mass_1", float), ("mass_2", float)])
    event = {"name": "a", "strain": GW170814["strain"]}
    refused(tmp_path, [event | {"posterior": "samples.h5"}], "set `analysis` to one of: heavy, light")
    event["posterior"] = {"file": "samples.h5", "analysis": "light"}
    refused(tmp_path, [event], "holds no merger time")
    refused(tmp_path, [event | {"geocent_time": MERGER}], r"from 5 Hz the signal lasts 7\d\d\d s", band=[5, 1024])


def test_noise_alone_and_a_wrong_fixed_source_are_not_used(tmp_path, fixed):
    events = [GW170814 | {"name": "early", "geocent_time": MERGER - 3}, fixed | {"luminosity_distance": 100.0}]
    with pytest.raises(InputError, match=r"no event can be used.\nearly: no signal .*\nGW170814: the fixed source"):
        measured(tmp_path, events)
    assert not list(tmp_path.glob("out/*.*"))
