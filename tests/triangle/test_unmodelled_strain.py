"""`source: unmodelled`, on strain that bilby made for its own triangle."""

import json

import numpy as np
import pytest
from measure.real_events import measured
from triangle.by_bilby import ALIGNED, BAND, BURST, NAMES, PRECESSING, SECONDS, START, TIME, analysed, event_in, signals

from selfcal_sim.base.faults import InputError
from selfcal_sim.measurement.results import combine

UNMODELLED = {"source": "unmodelled"}
GAINS = np.array([[1], [1.05], [0.97 * np.exp(0.04j)]])
TRUTH = [0.05, 0, -0.03, np.degrees(0.04)]
FLAT = {"parameters": ["gain", "phase_deg"]}


def pulls(table, truth):
    return ((table.data_estimate - truth) / table.data_sigma).to_numpy()


def test_a_merger_a_burst_and_a_fitted_event_give_one_result_and_a_report(tmp_path):
    kinds = {"merger": (PRECESSING, UNMODELLED), "burst": (BURST, {"source": "Unmodeled", "duration": 0.5})}
    kinds["fitted"] = ALIGNED, {"mass_1": 40, "mass_2": 38}
    events = []
    for seed, (name, (source, keys)) in enumerate(kinds.items()):
        spectra, asd = signals(source, 500 if "source" in keys else 60, ra=2.0 * seed, dec=0.5 - 0.6 * seed)
        events.append(event_in(tmp_path, GAINS * spectra, asd, seed, name, **keys))
    events.append(event_in(tmp_path, 0 * spectra, asd, 9, "nothing", **UNMODELLED))
    tables = measured(tmp_path, events, band=BAND, model=FLAT)
    assert tables["events"].used.tolist() == [True, True, True, False]
    assert "no excess" in tables["events"].reason[3] and tables["events"].mass_1[:2].isna().all()
    np.testing.assert_allclose(tables["events"].snr_network[:2], 500, rtol=0.05)
    assert np.abs(pulls(tables["calibration"], TRUTH)).max() < 3.5
    assert tables["calibration"].sigma[0] < 0.02
    assert json.loads((tmp_path / "out/provenance.json").read_text())["result"]["shows_error"]
    assert "unmodelled" in (tmp_path / "out/report.html").read_text()


def test_the_vertices_arrival_times_are_not_taken_for_an_error(tmp_path, monkeypatch):
    """One direction for all would add the leak up, so each event has its own."""
    directions = np.random.default_rng(0).uniform([0, -1], [6.28, 1], (4, 2))
    events = [
        event_in(tmp_path, *signals(PRECESSING, 1000, *place), seed, f"e{seed}", **UNMODELLED)
        for seed, place in enumerate(directions)
    ]
    settings, records = analysed(events)
    assert combine(settings, records).result["chance"] > 0.01
    monkeypatch.setattr("selfcal_sim.detectors.triangle._NEGLIGIBLE", np.inf)
    assert combine(settings, records).result["chance"] < 1e-3


def test_errors_of_a_third_are_found_by_iterating_and_are_no_glitch(tmp_path):
    factors, events = np.array([[1], [1.3 * np.exp(0.3j)], [0.75]]), []
    for seed in range(2):
        spectra, asd = signals(PRECESSING | {"theta_jn": 0.5 + 2 * seed}, 800)
        events.append(event_in(tmp_path, factors * spectra, asd, seed, f"e{seed}", **UNMODELLED))
    found = combine(*analysed(events, model=FLAT, prior={"all": {"gain": 0.5, "phase_deg": 30}}))
    assert found.tables["events"].used.all() and found.result["passes"] > 1 and found.result["settled"]
    assert np.abs(pulls(found.tables["calibration"], [0.3, np.degrees(0.3), -0.25, 0])).max() < 3.5


@pytest.mark.parametrize(("snr", "later", "frequency"), [(20, -0.06, 120), (15, -2, 350), (300, 0.1, 60)])
def test_a_glitch_leaves_the_event_out(tmp_path, snr, later, frequency):
    spectra, asd = signals(PRECESSING, 300)
    frequencies = np.arange(len(asd)) / SECONDS
    glitch = np.exp(-((4 * (frequencies / frequency - 1)) ** 2) - 2j * np.pi * frequencies * (TIME - START + later))
    glitch *= snr / np.sqrt(4 / SECONDS * np.sum(np.abs(glitch) ** 2)) * asd
    clean = event_in(tmp_path, spectra, asd, 1, "clean", **UNMODELLED)
    spoilt = event_in(tmp_path, spectra + [[0], [1], [0]] * glitch, asd, 1, "spoilt", **UNMODELLED)
    events = combine(*analysed([clean, spoilt])).tables["events"]
    assert events.used.tolist() == [True, False] and "glitch" in events.reason[1]


def test_a_signal_that_began_before_the_data_is_used_as_far_as_they_reach(tmp_path):
    """It also fills the data beside the event, where it looks like correlated noise."""
    spectra, asd = signals(ALIGNED | {"mass_1": 3, "mass_2": 3}, 600)
    curve = tmp_path / "asd.txt"
    np.savetxt(curve, np.column_stack([np.arange(len(asd)) / SECONDS, asd])[asd > 0])
    event = event_in(tmp_path, GAINS * spectra, asd, 3, duration=100, **UNMODELLED)
    found = combine(*analysed([event], model=FLAT, noise={name: {"asd": str(curve)} for name in NAMES}))
    assert found.tables["events"].snr_network[0] > 100 and found.result["shows_error"]
    table = found.tables["calibration"]
    assert np.abs((table.estimate - TRUTH) / table.sigma).max() < 3.5


def test_other_detectors_are_passed_over(tmp_path):
    event = event_in(tmp_path, *signals(BURST, 200), 4, **UNMODELLED)
    fourth = event_in(tmp_path, *signals(BURST, 200), 5, "other")["strain"]["ET1"]
    alone, joined = (
        combine(*analysed([event | {"strain": event["strain"] | more}])).tables for more in ({}, {"CE1": fourth})
    )
    assert (
        (joined["calibration"].estimate[:6] - alone["calibration"].estimate).abs() < 0.01 * alone["calibration"].sigma
    ).all()
    assert (joined["calibration"].status[6:] == "unobservable").all() and joined["events"].snr_CE1.isna().all()


@pytest.mark.parametrize(
    ("names", "keys", "settings", "cause"),
    [
        (("H1", "L1", "V1"), UNMODELLED, {}, "all three interferometers of a triangle.*it has H1, L1, V1"),
        (("E1", "E2"), UNMODELLED, {}, "all three interferometers of a triangle"),
        (NAMES, UNMODELLED, {"estimator": "coherent"}, "trusts a waveform"),
        (NAMES, UNMODELLED | {"geocent_time": None}, {}, "rough `geocent_time`"),
        (NAMES, {"mass_1": 30, "mass_2": 30, "duration": 2}, {}, "goes with `source: unmodelled`"),
    ],
)
def test_refusals(names, keys, settings, cause):
    event = {"name": "event", "geocent_time": TIME, "strain": dict.fromkeys(names, __file__)} | keys
    with pytest.raises(InputError, match=cause):
        analysed([event], **settings)
