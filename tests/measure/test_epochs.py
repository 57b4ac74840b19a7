"""A calibration that changes between events, on strain of ET that is made with PyCBC's waveform and LAL's patterns."""

import json

import lal
import numpy as np
import pytest
from measure.real_events import RATE, measured, polarisations, random_source, saved_strain

from selfcal_sim import InputError
from selfcal_sim.calibration.envelopes import WithEnvelope
from selfcal_sim.measurement.settings import Measurement

START, DAY, SECONDS, ASD = 1_400_000_000, 86_400, 16, 4e-24
SITES = {name: lal.cached_detector_by_prefix[name] for name in ("E1", "E2", "E3")}
QUIET = pytest.mark.usefixtures("without_figures")


def simulated(folder, day, factors, seed, distance=40.0, fixed=True):
    """Return an event in white noise, on a day of the run, with `factors` 1 + c by detector."""
    rng, first = np.random.default_rng(seed), START + round(day * DAY)
    source = random_source(rng, first + 10.25, distance)
    frequencies = np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
    waves = np.array([wave.numpy() for wave in polarisations(source, 1 / SECONDS)])
    waves *= np.sin(np.pi / 2 * np.clip((frequencies - 12) / 5, 0, 1)) ** 2
    sky, time, strain = (source["ra"], source["dec"]), source["geocent_time"], {}
    for name, site in SITES.items():
        patterns = lal.ComputeDetAMResponse(site.response, *sky, source["psi"], lal.GreenwichMeanSiderealTime(time))
        arrival = time - first + lal.TimeDelayFromEarthCenter(site.location, *sky, time)
        factor = factors.get(name, 1)
        spectrum = (factor(frequencies) if callable(factor) else factor) * (patterns @ waves)
        values = np.fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies * arrival)) * RATE
        values += ASD * np.sqrt(RATE / 2) * rng.standard_normal(len(values))
        strain[name] = saved_strain(folder / f"{seed}-{name}.h5", values, first)
    given = (
        source | {"source": "fixed"} if fixed else {key: source[key] for key in ("geocent_time", "mass_1", "mass_2")}
    )
    return {"name": f"day {day} of {seed}", "strain": strain, **given}


def measure_et(folder, events, **settings):
    """Return the tables and the provenance's result."""
    (folder / "asd.txt").write_text("".join(f"{frequency} {ASD}\n" for frequency in (5, 50, 500, 2000)))
    shared = {"noise": {name: {"asd": "asd.txt"} for name in SITES}, "band": [20, 400], "response": "long_wavelength"}
    tables = measured(folder, events, **(shared | {"reference": "E1", "veto": 0} | settings))
    return tables, json.loads((folder / "out/provenance.json").read_text())["result"]


def gains(table, detector="E3"):
    return table[(table.detector == detector) & (table.parameter == "gain")]


def days(*numbers):
    return [START + number * DAY for number in numbers]


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    """Six events, out of order. E2 is 3% off throughout, and E3 by 5% from the fourth day on."""
    folder = tmp_path_factory.mktemp("step")
    return folder, [
        simulated(folder, day, {"E2": 1.03, "E3": 1 + 0.05 * (day >= 4)}, day) for day in (5, 0, 3, 1, 4, 2)
    ]


def test_a_step_is_found_timed_and_exported_epoch_by_epoch(step, capsys):
    folder, events = step
    tables, result = measure_et(folder, events, epochs=days(4, 2))
    table = tables["epochs"]
    assert list(table) == ["epoch", *tables["calibration"]]
    assert tables["events"].epoch.tolist() == [2, 0, 1, 0, 2, 1]
    for detector, truth in (("E2", 0.03), ("E3", np.array([0, 0, 0.05]))):
        rows = gains(table, detector)
        assert (abs(rows.estimate - truth) < 3 * rows.sigma).all() and rows.sigma.max() < 0.01
    assert result["change"]["shows_change"] and result["change"]["times"] == days(4)
    assert result["epochs"] == [{"events": 2, "settled": True}] * 3

    for epoch, row in enumerate(gains(table).itertuples()):
        envelope = WithEnvelope(envelope=folder / f"out/epoch_{epoch}/envelope_E3.txt").read("E3")
        assert abs(envelope.median(np.array([100.0]))) - 1 == pytest.approx(row.estimate, abs=1e-5)
    assert "averages over a change" in (folder / "out/envelope_E3.txt").read_text()
    assert tables["calibration"].caution.str.contains("averages over a change").all() and table.caution.isna().all()
    for said in (capsys.readouterr().out, (folder / "out/report.html").read_text(encoding="utf-8")):
        assert f"The calibration changes, most likely at GPS {days(4)[0]}:" in said
        assert "The gain of E3 goes from" in said and "A single steady estimate is misleading" in said
    assert (folder / "out/figures/epochs.pdf").is_file()


@QUIET
def test_an_epoch_is_what_its_events_give_alone_and_the_steady_estimate_is_untouched(step):
    folder, events = step
    tables, _ = measure_et(folder, events, epochs=days(4))
    alone, _ = measure_et(folder, [events[0], events[4]])
    last = tables["epochs"].query("epoch == 1").drop(columns="epoch").reset_index(drop=True)
    assert last.equals(alone["calibration"])
    assert "epochs" not in alone and not list((folder / "out").glob("epoch_*/*"))
    assert tables["calibration"].estimate.equals(measure_et(folder, events)[0]["calibration"].estimate)


@QUIET
def test_empty_epochs_restate_the_prior_and_widen_the_time(step, capsys):
    tables, result = measure_et(*step, epochs=days(-1, 3.5, 3.7, 9))
    empty = tables["epochs"].query("epoch in (0, 2, 4)")
    assert (empty.estimate == 0).all() and (empty.sigma == empty.prior_sigma).all()
    assert set(empty.status) == {"unobservable"} and set(empty.caution) == {"rests on no event"}
    assert result["change"]["times"] == days(3.5, 3.7)
    assert "Epoch 2 has no usable event" in capsys.readouterr().out
    assert not measure_et(*step, epochs=days(9))[1]["change"]["shows_change"]
    assert "There is no test for a change" in capsys.readouterr().out


@QUIET
def test_an_anchor_with_a_time_holds_in_its_own_epoch(step):
    anchor = {"detector": "E3", "frequency": 100, "gain": 0.05, "gain_sigma": 0.001, "time": days(4.5)[0]}
    tables, _ = measure_et(*step, epochs=days(4), anchors={"hardware": anchor}, model={"parameters": "gain"})
    before, after = gains(tables["epochs"], "E1").itertuples()
    assert before.sigma == pytest.approx(0.1 / 3**0.5, rel=0.05) and before.status == "unobservable"
    assert abs(after.estimate) < 3 * after.sigma < 0.03


@QUIET
def test_a_large_steady_error_is_no_change_even_in_very_loud_events(tmp_path):
    """The delay's second order lies outside the templates, and differs with each event's band."""
    error = {"E2": lambda frequencies: 1.2 * np.exp(-2j * np.pi * frequencies * 180e-6)}
    events = [simulated(tmp_path, day, error, 10 + day, distance=8.0) for day in range(4)]
    _, result = measure_et(tmp_path, events, epochs=days(1, 2, 3))
    assert result["shows_error"] and result["change"]["chance"] > 0.01


@QUIET
def test_fitted_sources_follow_a_ramp(tmp_path):
    ramp = np.array([0, 0.04, 0.08])
    events = [simulated(tmp_path, day, {"E3": 1 + ramp[day]}, 20 + day, 30.0, fixed=False) for day in range(3)]
    tables, result = measure_et(tmp_path, events, epochs=days(1, 2), model={"parameters": "gain", "detectors": "E3"})
    rows = gains(tables["epochs"])
    assert (abs(rows.estimate - ramp) < 3 * rows.sigma).all() and rows.sigma.max() < 0.015
    assert result["change"]["shows_change"]


@pytest.mark.parametrize(
    "typed",
    [
        1253977218,
        "1253977218",
        [1.253977218e9, 1253977218],
        "2019-10-01T15:00:00",
        "2019-10-01 15:00 UTC",
        "2019-10-01T17:00+02:00",
    ],
)
def test_a_time_as_users_write_it(typed):
    """O3b began at 15:00 UTC on 1 October 2019."""
    assert Measurement(events=["any"], epochs=typed).epochs == (1253977218,)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"epochs": 4}, "years from the events, which run from GPS 1400000010"),
        ({"epochs": START + 315_964_800}, "not Unix times"),
        ({"epochs": ["2019-13-01"]}, "is no date"),
        ({"epochs": ["O3b"]}, "a number is needed"),
        (
            {"anchors": {"hardware": {"detector": "E1", "frequency": 50, "gain_sigma": 0.1, "time": 5}}},
            "needs `epochs`",
        ),
    ],
)
def test_bad_times_are_refused_with_their_line(step, settings, cause):
    with pytest.raises(InputError, match=rf"events.yaml, line \d+.*{cause}"):
        measure_et(*step, **settings)
