"""Several networks in one forecast, and the accuracy against frequency."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from selfcal_sim import InputError, forecast, load_study, run_study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUICK = "forecast --masses 30,30 --response long_wavelength --sample 200"
THIRTY = {"population": {"model": "fixed", "mass_1": 30, "mass_2": 30}, "response": "long_wavelength"}


def test_networks_are_compared_with_the_numbers_that_each_gets_alone(selfcal):
    line = f"{QUICK} --network A+,ET --error L1=2% --error E1=2%"
    both, shown = selfcal(f"{line} --json").json()["networks"], selfcal(f"{line} --out 'my folder'").out
    assert both["ET"] == selfcal(f"{QUICK} --network ET --error E1=2% --json").json()
    table = pd.read_csv("my folder/forecast.csv").set_index(["network", "sources"])
    for name, own in both.items():
        assert re.search(rf"{re.escape(name)} +known +{own['known']['events']:,} ", shown)
        assert table.days[name, "marginalised"] == pytest.approx(own["marginalised"]["days"])


def test_the_function_compares_a_studys_networks_as_the_command_does(selfcal):
    detectors = {name: {"noise": "AdvVirgo"} for name in ("H1", "L1", "V1")}
    Path("s.yaml").write_text(f"networks: [HLV, {{name: 'a, b', detectors: {detectors}}}]")
    found = forecast(load_study("s.yaml"), networks="all", accuracy=0.01, sample=100)
    assert found.as_dict() == selfcal("forecast --study s.yaml --network all --accuracy 1% --sample 100 --json").json()
    assert found.table().network.tolist() == ["HLV", "HLV", "a, b", "a, b"]
    alone = selfcal("forecast --study s.yaml --network 'a, b' --accuracy 1% --sample 100 --json").json()
    assert alone == found["a, b"].as_dict()


def test_the_accuracy_after_some_days_is_the_median_error_of_runs_with_noise():
    settings = THIRTY | {"model": {"family": "spline", "nodes": 3}, "band": [20, 300], "sources": "marginalised"}
    curves = forecast(load_study(**settings, seed=2), days=200, sample=1000).table().query("sources == 'marginalised'")
    study = load_study(**settings, sweep={"days": 200}, pool=2000, realisations=100, bank={"max_templates": 1})
    runs = run_study(study)["recovery"]
    assert curves.events.iloc[0] == pytest.approx(runs.events.iloc[0], rel=0.15)
    for kind in ("gain", "phase_deg"):
        own = runs[runs.parameter.str.startswith(kind)]
        assert (own.detector.tolist(), own.frequency.tolist()) == (
            curves.detector.tolist(),
            pytest.approx(curves.frequency),
        )
        assert curves[kind].tolist() == pytest.approx(own.sigma.tolist(), rel=0.08)


def test_the_days_that_an_accuracy_takes_give_that_accuracy():
    study = load_study(**THIRTY, model={"family": "flat", "parameters": ["gain"]})
    days = forecast(study, accuracy=0.005, sample=300).known.days
    table = forecast(study, days=days, sample=300).table().query("sources == 'known'")
    assert table.gain.max() == pytest.approx(0.005, rel=0.01)
    assert table.phase_deg.isna().all()


def test_days_write_a_figure_with_its_table_and_mark_what_meets_the_requirement(selfcal):
    line = f"{QUICK} --network ET --days 30 --nodes 4 --requirement 0.5%"
    shown, table = selfcal(f"{line} --out here").out, pd.read_csv("here/forecast_accuracy.csv")
    assert Path("here/forecast_accuracy.png").read_bytes().startswith(b"\x89PNG")
    assert 0 < shown.count("*") == (table.gain <= 0.005).sum() < len(table)
    assert (table.required_gain == 0.005).all() and table.required_phase_deg.isna().all()
    assert (table.hardware_gain.notna() == (table.frequency >= 20)).all()
    points = pd.DataFrame(selfcal(f"{line} --json").json()["points"])
    assert points.gain.tolist() == pytest.approx(table.gain.tolist())


def test_less_than_one_event_measures_nothing(tmp_path):
    found = forecast(load_study(**THIRTY), days=0.01, sample=100, out=tmp_path)
    assert np.isinf(found.table().gain).all()
    assert (tmp_path / "forecast_accuracy.pdf").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--network A+,ET --error L1=2%", "ET has no error to see"),
        ("--network A+,ET --error L1=2% --accuracy 1%", "give each an error, or none"),
        ("--network A+,ET --one-event --snr 30", "takes one network"),
        ("--days 0", "lie above 0"),
        ("--days nan", "lie above 0"),
        ("--days 30 --error L1=2%", "--error does not go with --days"),
        ("--days 30 --snr 20", "--snr does not go with --days"),
        ("--requirement 1% --accuracy 1%", "--requirement needs --days"),
        ("--days 30 --requirement 1,1", "for 1 percent write 1%"),
        ("--days 30 --requirement 1%,much", "phase_deg is a number, not 'much'"),
        ("--days 30 --requirement 1%,1,1", "takes a gain and a phase"),
        ("--days 30 --out taken/inside", "taken is not a folder"),
    ],
)
def test_faulty_options_are_refused(selfcal, options, message):
    Path("taken").write_text("mine")
    assert message in selfcal(f"forecast {options}").refusal()


def test_the_function_refuses_a_goal_beside_days():
    with pytest.raises(InputError, match="not both"):
        forecast(load_study(), days=30, accuracy=0.01)
