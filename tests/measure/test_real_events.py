import json
import shutil

import numpy as np
import pytest
from measure.real_events import DETECTORS, FILES, GW170814, GW190521, MERGER, measured, with_strain
from shared_inputs import DATA, needs_shared

from selfcal_sim.calibration.envelopes import read_envelope

pytestmark = needs_shared
SNRS = ["snr_H1", "snr_L1", "snr_V1"]
PUBLISHED = [8.9, 13.2, 3.8]  # of one IMRPhenomXAS template, as the data's own notes give them


def verdict(out):
    return json.loads((out / "provenance.json").read_text())["result"]


def test_both_events_are_found_from_masses_that_are_a_tenth_off(both):
    first, second = both[1]["events"].to_dict("records")
    assert [first[name] for name in SNRS] == pytest.approx(PUBLISHED, abs=1)
    assert (first["ra"], first["dec"]) == pytest.approx((0.81, -0.80), abs=0.1)
    assert first["geocent_time"] == pytest.approx(MERGER, abs=0.01)
    assert first["chirp_mass"] == pytest.approx(27.2, abs=1.5)
    assert second["snr_network"] >= 12
    assert second["mass_1"] + second["mass_2"] == pytest.approx(250, rel=0.2)
    assert first["used"] and second["used"]


def test_the_report_says_that_two_events_measure_nothing(both):
    out, tables = both
    report = " ".join((out / "report.html").read_text().split())
    assert "nothing to the prior" in report
    assert "show no calibration error" in report
    assert "relative to the reference, H1" in report
    assert list(tables["calibration"].detector) == ["L1"] * 3 + ["V1"] * 3
    assert (tables["calibration"].sigma <= tables["calibration"].prior_sigma).all()


@pytest.mark.parametrize("events", [[GW170814], [GW190521], [GW170814, GW190521]])
def test_no_calibration_error_shows(tmp_path, both, without_figures, events):
    shutil.copytree(both[0], tmp_path / "out")
    table = measured(tmp_path, events)["calibration"]
    assert (table.estimate.abs() < 2 * table.sigma).all()
    assert not (table.data_estimate.abs() > 3 * table.data_sigma).any()
    assert verdict(tmp_path / "out")["chance"] > 0.05


@pytest.mark.parametrize("factors", [(0.9, 0.9), (1.1, 0.9)])
def test_other_rough_masses_and_text_strain_find_the_same_source(tmp_path, both, without_figures, factors):
    rough = {"mass_1": 33 * factors[0], "mass_2": 31 * factors[1], "geocent_time": 1186741861.5}
    files = {"V1": str(FILES["V1"].with_suffix(".txt"))} if factors[0] < 1 else {}
    found = measured(tmp_path, [with_strain(GW170814 | rough, **files)])["events"]
    assert found[SNRS].iloc[0].tolist() == pytest.approx(both[1]["events"][SNRS].iloc[0].tolist(), abs=0.3)


def test_posterior_samples_take_the_place_of_rough_values(tmp_path, without_figures):
    (samples,) = (DATA / "params").glob("*.hdf")
    found = measured(tmp_path, [{"name": "a", "posterior": str(samples), "strain": GW170814["strain"]}])["events"]
    assert found[SNRS].iloc[0].tolist() == pytest.approx(PUBLISHED, abs=1)


def test_the_observatories_envelopes_come_back_relative_to_the_reference(tmp_path, both, capsys, without_figures):
    shutil.copytree(both[0], tmp_path / "out")
    paths = {name: DATA / f"calibration/O2_GW170814/{name}_CalEnv.txt" for name in DETECTORS}
    prior = {name: {"envelope": str(path)} for name, path in paths.items()}
    measured(tmp_path, [GW170814], model={"family": "spline", "nodes": 5}, prior=prior, reference="L1")
    assert "The data add nothing to the prior" in capsys.readouterr().out
    nodes, theirs = np.geomspace(20, 1024, 5), {name: read_envelope(path, name) for name, path in paths.items()}
    for name in ("H1", "V1"):
        ours = read_envelope(tmp_path / f"out/envelope_{name}.txt", name)
        sigmas = np.hypot(theirs[name].sigmas(nodes), theirs["L1"].sigmas(nodes))
        np.testing.assert_allclose(ours.sigmas(nodes), sigmas, rtol=0.05)
        ratio = theirs[name].median(nodes) / theirs["L1"].median(nodes)
        assert (np.abs(ours.median(nodes) - ratio) < 0.3 * np.hypot(*sigmas)).all()


@pytest.mark.parametrize(("estimator", "frame"), [("coherent", "H1 at 100 Hz"), ("naive", "H1")])
def test_the_other_estimators_claim_more_and_see_no_error(tmp_path, both, without_figures, estimator, frame):
    table = measured(tmp_path, [GW170814, GW190521], estimator=estimator)["calibration"]
    assert set(table.relative_to) == {frame}
    assert table.sigma.iloc[0] < both[1]["calibration"].sigma.iloc[0]
    assert not verdict(tmp_path / "out")["shows_error"]
