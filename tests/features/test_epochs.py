"""Studies whose errors step or ramp, and their epochs."""

import shutil

import numpy as np
import pytest
from features.small_studies import SNR, et_case, et_design
from physics.making import assert_honest, assert_share, design_of, outcomes_of
from reporting.in_process import write_tables

from selfcal_sim import InputError, forecast, load_study, read_results
from selfcal_sim.calibration.envelopes import Envelope, format_envelope
from selfcal_sim.files.results import read_provenance
from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.reporting.study_report import write_figures, write_report
from selfcal_sim.studies.hubble import hubble_table
from selfcal_sim.studies.recovery import changes_table, epochs_table, recovery_tables
from selfcal_sim.studies.timeline import Timeline

RUNS, FREQUENCIES = 300, np.geomspace(10, 300, 9)
STEP = {"E3": {"gain": 0.015, "start": 0.5}}


def tables_of(design):
    """Return the rows of recovery.csv, epochs.csv and changes.csv."""
    outcomes = outcomes_of(design)
    recovery = recovery_tables(design, outcomes)[0]
    return recovery, epochs_table(design, outcomes, recovery), changes_table(design, outcomes)


def gains(table, detector="E3"):
    return table[(table.detector == detector) & (table.parameter == "gain")]


@pytest.mark.parametrize(
    ("errors", "truth", "time"),
    [
        (STEP, [0, 0, 0.015, 0.015], 0.5),
        ({"E3": {"gain": 0.04, "start": 0.25, "end": "75%"}}, [0, 0.01, 0.03, 0.04], 0.5),
        ({"E3": {"gain": 0.04, "end": 1}}, [0.005, 0.015, 0.025, 0.035], 0.5),
        ({"E3": [{"gain": 0.05}, {"gain": -0.04, "start": 0.3}]}, [0.05, 0.05 - 0.8 * 0.042, 0.008, 0.008], 0.25),
        ({"E1": {"gain": 0.05, "start": 0.5}}, [0, 0, 1 / 1.05 - 1, 1 / 1.05 - 1], 0.5),
    ],
    ids=["step", "ramp", "ramp throughout", "steady error and a step inside an epoch", "in the reference"],
)
def test_a_change_in_et_is_recovered_epoch_by_epoch(errors, truth, time):
    recovery, epochs, changes = tables_of(et_design(errors=errors, epochs=4, sweep={"events": [2000, 40_000]}))
    assert set(epochs) == {*recovery, "epoch"}
    assert gains(epochs).epoch.tolist() == [0, 1, 2, 3] * 2
    assert gains(epochs).truth.tolist() == pytest.approx(truth * 2, abs=1e-8)
    assert gains(recovery).truth.tolist() == pytest.approx([np.mean(truth)] * 2, abs=1e-8)
    assert_honest(epochs, RUNS)
    assert_honest(recovery, RUNS)
    # Against E1, an event of ET has the information SNR^2 / 12 on the gain of E3.
    assert gains(epochs).sigma.to_numpy() == pytest.approx(np.sqrt(12 * 4 / gains(epochs).events) / SNR, rel=0.05)
    assert (changes.detected_fraction.iloc[-1], changes.time.iloc[-1]) == (1, time)


def test_steady_errors_raise_false_alarms_at_the_stated_rate_and_leave_the_other_tables_alone():
    """The events are the population's, a few of which are very loud, and 5 of them leave epochs empty."""
    errors = {"E2": {"gain": 0.2, "phase_deg": 10, "delay_us": 50}}
    settings = {
        "networks": "ET",
        "errors": errors,
        "sweep": {"events": [5, 400]},
        "bank": {"false_alarm": 0.1, "max_templates": 1},
    }
    recovery, epochs, changes = tables_of(design_of(epochs=6, **settings))
    assert_share(changes.detected_fraction, 0.1, 400)
    assert_share(gains(epochs).query("events == 5").realisations / 400, 1 - (5 / 6) ** 5, 400)
    assert recovery.equals(tables_of(design_of(**settings))[0])


def test_the_epochs_add_up_to_the_run_and_pairs_have_opposite_noise():
    design = et_design(errors=STEP, epochs=2, sweep={"events": 50_000}, noise_pairs=True, realisations=40)
    outcomes = outcomes_of(design)
    whole, early, late = (outcomes[f"{prefix}gauged_values"][:, 0, 2] for prefix in ("", "epoch0.", "epoch1."))
    assert np.corrcoef(early + late, whole)[0, 1] > 0.99
    assert np.abs(early[::2] + early[1::2]).max() < 0.1 * early.std()


def test_each_epoch_has_its_own_anchor_and_prior():
    anchor = {"detector": "E3", "frequency": 100, "gain_sigma": 0.002}
    errors = {"all": {"gain": 0.03, "start": 0.5}}  # which only the anchor can see
    design = et_design(
        errors=errors, epochs=2, anchors={"hardware": anchor}, prior={"gain": 0.5}, sweep={"events": 20_000}
    )
    _, epochs, changes = tables_of(design)
    assert set(epochs.relative_to) == {"absolute"} and epochs.truth.tolist() == pytest.approx([0] * 3 + [0.03] * 3)
    assert_honest(epochs, RUNS)
    assert_share(changes.detected_fraction, 0.01, RUNS)


def test_every_kind_of_error_grows_in_proportion(tmp_path):
    def kinds(share):
        path, at = tmp_path / f"{share}.txt", np.geomspace(5, 500, 20)
        path.write_text(
            format_envelope(
                Envelope(at, 1 + share * 0.1 + 0 * at, share * 0.2 + 0 * at, 0.01 + 0 * at, 0.01 + 0 * at),
                "E1",
                "auto",
            )
        )
        sizes = {"gain": 0.1 * share, "phase_deg": 8 * share}
        return [
            sizes | {"delay_us": 60 * share},
            {"spline": sizes},
            {"bump": sizes},
            {"physical": {"cavity_pole": 0.2 * share, "actuation": 0.1 * share}},
            {"envelope": str(path)},
        ]

    for whole, quarter in zip(kinds(1), kinds(0.25), strict=True):
        ramp, steady = (
            et_case(errors={"E1": each}).scene.errors for each in (whole | {"start": 0.5, "end": 0.9}, quarter)
        )
        assert ramp.at(ramp.strengths(0.4), FREQUENCIES) == pytest.approx(1)
        assert ramp.at(ramp.strengths(0.6), FREQUENCIES) == pytest.approx(steady.factors(FREQUENCIES), abs=1e-6)


def test_a_ramp_is_a_staircase_with_the_ramps_mean():
    timeline = Timeline(et_design(errors={"E3": {"gain": 0.08, "start": 0.2, "end": 0.6}}, epochs=3))
    found = [each.case.scene.factors[2, 0].real - 1 for each in timeline.stretches]
    middles = (timeline.edges[1:] + timeline.edges[:-1]) / 2
    assert found == pytest.approx(0.08 * np.clip((middles - 0.2) / 0.4, 0, 1))


@pytest.mark.parametrize(
    "settings",
    [{"sources": "fitted", "sweep": {"events": [2, 30]}}, {"engine": "strain", "sweep": {"events": [2, 16]}}],
    ids=["fitted", "strain"],
)
def test_events_with_data_of_their_own_meet_the_error_of_their_time(settings):
    quick = {"networks": "ET", "band": [30, 200], "fixed_snr": 400, "pool": 100, "model": {"parameters": "gain"}}
    errors = {"E3": {"gain": 0.06, "start": "33.33333333%"}, "E2": {"gain": -0.03}}
    _, epochs, changes = tables_of(design_of(errors=errors, epochs=3, realisations=1, **quick, **settings))
    assert "unobservable" in epochs.query("events == 2").status.tolist()
    rows = epochs.query("events > 2")
    assert rows.truth.tolist() == pytest.approx([-0.03, 0, -0.03, 0.06, -0.03, 0.06], abs=1e-6)
    assert (abs(rows["mean"] - rows.truth) < 3.5 * rows.sigma).all() and rows.sigma.max() < 0.015
    assert changes.time.iloc[-1] == 1 / 3


def test_the_bias_of_the_hubble_constant_is_what_the_reference_and_the_anchor_leave():
    anchor = {"detector": "E1", "frequency": 100, "gain_sigma": 0.003}
    errors = {"all": {"gain": 0.01}, "E3": {"gain": 0.06, "start": 0.5}}
    design = et_design(errors=errors, hubble=True, anchors={"hardware": anchor}, sweep={"events": 10**6})
    before, alone, anchored = hubble_table(design, outcomes_of(design)).itertuples()
    assert abs(before.bias - (0.01 + 0.03 / 3)) < 3 * before.bias_error < 0.005  # the sirens are a sample too
    assert (before.rms, before.rms_error) == pytest.approx((before.bias, before.bias_error))
    assert alone.bias == pytest.approx(0.01, abs=3e-4)
    assert abs(anchored.bias) < 4 * anchored.bias_error
    assert abs(anchored.rms - 0.003) < 4 * anchored.rms_error < 0.001


def test_a_forecast_of_an_accuracy_is_that_of_the_mean_error():
    steady, changing = (
        forecast(et_case(errors={"E3": entry}).study, accuracy=0.005, sample=100).known.events
        for entry in ({"gain": 0.02}, [{"gain": 0.04, "start": 0.5}])
    )
    assert changing == pytest.approx(steady, abs=1)


def test_the_report_shows_the_change_and_says_what_the_steady_results_mean(tmp_path, monkeypatch):
    settings = {"networks": "ET", "band": [10, 300], "pool": 100, "realisations": 20, "sweep": {"events": 20_000}}
    errors = {"E3": [{"phase_deg": 1}, {"gain": "3%", "start": 0.5}]}
    folder = write_tables(tmp_path, errors=errors, epochs=4, hubble=True, bank={"max_templates": 1}, **settings)
    monkeypatch.setattr("selfcal_sim.reporting.study_report.STUDY_FIGURES", ["epochs"])  # the others take long
    write_figures(folder)
    monkeypatch.undo()
    for name in FIGURES:
        shutil.copy(folder / "figures/epochs.png", folder / f"figures/{name}.png")
    write_report(folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "phase 1° in E3; gain 3% in E3, from 50% of the run on" in page
    assert "finds a change in 100% of runs, and puts it at 50% of the run" in page
    assert "The injected error changes during the run." in page and "The Hubble constant" in page
    assert {name: len(read_results(folder)[name]) for name in ("epochs", "changes", "hubble")} == {
        "epochs": 24,
        "changes": 1,
        "hubble": 2,
    }
    assert read_provenance(folder)["study"]["errors"]["E3"][1]["start"] == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("errors: {L1: {gain: 1%, start: 0.7, end: 0.2}}", "errors.L1: .*0.7 is after 0.2"),
        ("errors: {L1: [{gain: 1%}, {gain: 1%, start: 50}]}", "start: .*share of the run.*not 50"),
        ("errors: {L1: {gain: 1%, start: 1253977218}}", "share of the run.*not 1253977218"),
        ("errors: {L1: {gain: 1%, start: 100%}}", "no event has this error"),
        ("epochs: [0.2, 0.5]", "a number of equal spans"),
        ("epochs: 0", "below the limit of 1"),
        ("epochs: 2.5", "a whole number"),
        ("{epochs: 100, model: spline}", "30 parameters each"),
        ("hubble: {correlation: 0.5}", "needs `errors: prior`"),
        ("hubble: {errors: prior}", "a `prior` to draw the errors from"),
        ("{hubble: {errors: prior}, sources: fitted}", "the fast engine"),
    ],
)
def test_bad_settings_are_refused_with_their_line(tmp_path, text, cause):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=f"study.yaml, line 1.*{cause}"):
        load_study(tmp_path / "study.yaml")
