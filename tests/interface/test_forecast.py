"""`selfcal forecast` against closed forms, separate prototype calculations, and runs with noise."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from selfcal_sim import forecast, load_study, run_study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

THIRTY_THIRTY = "--masses 30,30 --response long_wavelength"
QUICK = f"forecast {THIRTY_THIRTY} --sample 200"


def test_et_needs_nine_times_the_papers_count(selfcal):
    found = selfcal("forecast --network ET --error E1=0.02 --snr 20 --significance 5 --json").json()
    assert found["events"] == pytest.approx(9 * (5 / (20 * 0.02)) ** 2, rel=0.03)
    assert found["eta"] == pytest.approx(1 / 9, rel=0.03)
    assert found["events_paper"] == 156.25
    assert found["events"] < found["events_equal_weights"] < 1.1 * found["events"]
    assert "days" not in found


# From separate prototype calculations, good to 15%. They weight directions as nearby detections are weighted, which a
# high threshold does here.
@pytest.mark.parametrize(
    ("network", "error", "eta", "optimal", "equal"),
    [
        ("ET", "E1=2%", 1 / 9, 1406, 1430),
        ("HLV", "L1=2%", 0.147, 1070, 1170),
        ("HLV", "V1=2%", 0.037, 4230, 6290),
        ("A+", "L1=2%", 0.126, 1240, 1420),
        ("A+", "V1=2%", 0.021, 7370, 11000),
        ("A+", "H1+L1=2%", None, 7370, None),
        ("A+", "H1=2%,L1=-2%", None, 320, None),
        ("HLI", "L1=2%", 0.125, 1250, 1380),
        ("HLI", "I1=2%", 0.031, 5080, 8350),
    ],
)
def test_counts_agree_with_the_prototype(selfcal, network, error, eta, optimal, equal):
    options = f"--network {network} --error {error} --snr 20 --snr-threshold 1000 --sample 1500 --json"
    found = selfcal(f"forecast {THIRTY_THIRTY} {options}").json()
    for key, expected in {"eta": eta, "events": optimal, "events_equal_weights": equal}.items():
        assert expected is None or found[key] == pytest.approx(expected, rel=0.15)


def test_half_of_the_runs_with_noise_reach_the_goal_at_the_forecast_counts():
    settings = {"errors": {"L1": {"gain": 0.05}}, "fixed_snr": 20, "response": "long_wavelength"}
    found = forecast(load_study(**settings), sample=500)
    counts = {"optimal": found.events, "equal": found.events_equal_weights}
    sweep = {"events": list(counts.values())}
    study = load_study(**settings, sweep=sweep, pool=500, realisations=400, bank={"max_templates": 1})
    table = run_study(study)["significance"].set_index(["statistic", "events"])
    for row in counts.items():
        assert table.loc[row, "mean"] == pytest.approx(5, abs=3.5 / np.sqrt(400))


def test_the_accuracy_of_every_gain_has_its_closed_form_in_et(selfcal):
    # Two gains against the third have the Fisher matrix (SNR^2 / 9) [[1, -1/2], [-1/2, 1]].
    found = selfcal(f"forecast {THIRTY_THIRTY} --network ET --accuracy 1% --snr 20 --sample 1000 --json").json()
    assert found["events"] == pytest.approx(12 / (20 * 0.01) ** 2, abs=4 * found["events_error"])
    assert found["events_error"] < 6
    assert (found["relative_to"], found["events_equal_weights"], found["events_paper"]) == ("E1", None, 25)


@pytest.mark.parametrize(("error", "fifth"), [("L1=2%", "0.4%"), ("L1:delay_us=10", "2")])
def test_to_measure_an_error_to_a_fifth_is_to_see_it_at_five_sigma(selfcal, error, fifth):
    seen = selfcal(f"{QUICK} --error {error} --json").json()
    measured = selfcal(f"{QUICK} --error {error} --accuracy {fifth} --json").json()
    assert measured["events"] == seen["events"]


def test_days_follow_the_time_with_all_three_detectors_on(selfcal):
    always, half = (selfcal(f"{QUICK} --error L1=2% --duty {duty} --json").json() for duty in ("1", "50%"))
    assert half["duty"] == {"H1": 0.5, "L1": 0.5, "V1": 0.5}
    assert half["events_per_year"] == pytest.approx(always["events_per_year"] / 8, rel=3.5 * np.sqrt(2 / 200))
    assert half["days"] == pytest.approx(365.25 * half["events"] / half["events_per_year"])


def test_the_table_shows_both_answers_the_papers_and_the_duty(selfcal):
    line = f"{QUICK} --error L1=2% --duty 0.7"
    found, shown = selfcal(f"{line} --sources Marginalized --json").json(), selfcal(line).out
    assert found["events"] == found["marginalised"]["events"] > 1.5 * found["known"]["events"]
    for sources in ("known", "marginalised"):
        answer = found[sources]
        assert re.search(rf"sources {sources} +{answer['events']:,} +\S+ +{answer['days']:,.0f} ", shown)
    assert re.search(rf"the paper's estimate +{found['events_paper']:.0f} ", shown)
    assert "Days assume a duty cycle of 0.7" in shown


def test_each_answer_of_the_coherent_estimator_names_its_own_reference(selfcal):
    shown = selfcal(f"{QUICK} --accuracy 1% --estimator coherent").out
    assert "absolute with sources known, and relative to H1 at 100 Hz with sources marginalised" in shown


def test_a_common_error_is_reported_as_unobservable(selfcal):
    found = selfcal(f"{QUICK} --error all=2% --json").json()
    assert (found["observable"], found["events"], found["days"]) == (False, None, None)
    assert "cancels in every null stream" in selfcal(f"{QUICK} --error all=2%").out


def test_equal_weights_never_beat_optimal_ones_even_for_a_few_loud_events(selfcal):
    found = selfcal(f"{QUICK} --error L1=2% --snr-threshold 500 --json").json()
    assert 1 <= found["events"] <= found["events_equal_weights"] < 5


def test_without_an_error_no_count_reaches_a_significance():
    table = run_study(load_study(pool=100, realisations=2, bank={"max_templates": 1}))["requirements"]
    assert np.isinf(table.query("kind == 'significance'").events).tolist() == [True] * 3
    assert np.isfinite(table.query("kind == 'gain'").events).all()


def test_the_command_and_the_function_agree_on_a_study(selfcal):
    Path("s.yaml").write_text("networks: [HLV, ET]\nerrors: {L1: {bump: {gain: 3%}}}\nsweep: {snr_threshold: [30, 20]}")
    found = selfcal("forecast --study s.yaml --network hlv --sample 100 --json").json()
    same = forecast(load_study("s.yaml"), network="HLV", sample=100)
    assert found == same.as_dict()
    assert found["snr_threshold"] == 20
    assert all(hasattr(same, key) for key in found)
    assert "name one of them: HLV, ET" in selfcal("forecast --study s.yaml").refusal()


def test_options_do_not_clash_with_the_keys_that_a_forecast_leaves_out(selfcal):
    Path("s.yaml").write_text("sources: fitted\nestimator: naive\nsweep: {days: 30, snr_threshold: 15}")
    found = selfcal(f"{QUICK} --study s.yaml --error L1=2% --snr 20 --sources known --json").json()
    assert (found["snr_threshold"], found["sources"], found["estimator"]) == (15, "known", "null_stream")


def test_a_sorted_catalogue_is_sampled_throughout(selfcal):
    distances = np.repeat([100, 400], 300)
    sky = {"ra": 1.0, "dec": 0.5, "psi": 0.3, "theta_jn": 0.4, "phase": 0.0, "geocent_time": 1.2e9}
    pd.DataFrame({"mass_1": 30, "mass_2": 30, "distance": distances, **sky}).to_csv("my events.csv", index=False)
    line = "forecast --population 'my events.csv' --error L1=2% --json --sample"
    whole, part = selfcal(line, 600).json(), selfcal(line, 200).json()
    assert (whole["sample"], part["sample"], part["days"]) == (600, 200, None)
    assert part["snr_rms"] == pytest.approx(whole["snr_rms"], rel=0.1)  # the first 200 alone give 1.37 times as much


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "no error to see"),
        ("--network HLVKJ --error L1=2%", "--network: unknown network preset 'HLVKJ'."),
        ("--error K1=2%", "--error: no network has a detector K1"),
        ("--error L1=2", "for 2 percent write 2%"),
        ("--error L1=0,02", "cannot read 'L1=0,02'"),
        ("--error L1:phase=2", "The choices are: gain, phase_deg, delay_us."),
        ("--error L1=1% --error l1=2%", "given twice"),
        ("--error L1=2% --band 1,100", "--band: the band 1 to 100 Hz reaches outside the noise curve"),
        ("--error L1=2% --duty 70", "--duty: 70 is above the limit of 1"),
        ("--error L1=2% --duty 1e-200", "below the limit of 0.001"),
        ("--error L1=2% --snr nan", "--snr: a number is needed"),
        ("--error L1=2% --significance 0", "a significance lies above 0"),
        ("--error L1=2% --significance 3 --accuracy 1%", "not both"),
        ("--error L1=2% --sample 20001", "from 100 to 20,000"),
        ("--error L1=2% --masses 30", "takes two numbers"),
        ("--error L1=2% --sources fitted", "known, marginalised"),
        ("--error L1:phase_deg=1 --accuracy 10%", "not in percent"),
        ("--accuracy 1", "write 1%"),
        ("--study absent.yaml", "absent.yaml: no such file"),
    ],
)
def test_faulty_options_are_refused(selfcal, options, message):
    assert message in selfcal(f"forecast {options}").refusal()
