"""The study of ranks: its injections, its test, and a small run of its command."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from bayesian.injections import SMALL, small_study
from scipy.stats import kstest

from selfcal_sim.base import tuning
from selfcal_sim.base.faults import InputError
from selfcal_sim.commands.ranks import main
from selfcal_sim.studies.ranks import Injector, Outcome, RankStudy, uniformity_table

SHIPPED = sorted(Path(__file__).parents[2].glob("config/ranks/*.yaml"))


def gaussian_study(rng, width=1.0, shift=0.0):
    """Return the test of 50 injections with 6 strongly correlated nodes, whose posteriors may be wrong."""
    outcomes, groups, names = [], np.full(6, "H1"), np.array(list("abcdef"))
    for draws in rng.normal(size=(50, 301, 1)) + 0.3 * rng.normal(size=(50, 301, 6)):
        outcomes.append(Outcome(groups, names, draws[0], shift + width * draws[1:], np.ones(6), groups[:1], np.ones(1)))
    return uniformity_table(outcomes).iloc[0]


def test_the_test_allows_for_correlated_nodes():
    rng = np.random.default_rng(1)
    found = pd.DataFrame([gaussian_study(rng) for _ in range(20)])
    assert kstest(found["p_value"], "uniform").pvalue > 0.01
    assert found["coverage_90"].std() == pytest.approx(found["coverage_error"].mean(), rel=0.5)
    assert found["p_value_if_halved"].median() < 0.01


@pytest.mark.parametrize("fault", [{"width": 0.5}, {"shift": 0.7}, {"width": 4}])
def test_the_test_notices_a_wrong_posterior(fault):
    assert gaussian_study(np.random.default_rng(2), **fault)["p_value"] < 0.01


def test_loud_events_favour_high_gains_as_the_volume_does():
    study = small_study(model={"family": "flat", "parameters": ["gain"]})
    injector, rng = Injector(study, ["H1"]), np.random.default_rng(3)
    gains = [injector.draw(20, rng)[1].item() for _ in range(40)]
    expected = (3 * 0.2**2 + 3 * 0.2**4) / (1 + 3 * 0.2**2)  # the mean of g under the weight (1 + g)^3
    assert np.mean(gains) == pytest.approx(expected, abs=3 * 0.19 / np.sqrt(len(gains)))


def test_a_small_study_has_uniform_ranks_and_resumes(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(tuning, "ROUNDS_PER_STAGE", 2)
    monkeypatch.setattr(tuning, "FINAL_ROUNDS", 6)
    study, out = tmp_path / "small.yaml", tmp_path / "out"
    command = [str(study), "--out", str(out), "--cores", "1"]
    study.write_text(yaml.safe_dump(SMALL | {"injections": 2}))
    main(command)
    first = pd.read_csv(out / "ranks.csv")
    study.write_text(yaml.safe_dump(SMALL | {"injections": 12}))
    capsys.readouterr()
    assert main(command) == 0
    assert capsys.readouterr().err.count("injections sampled") == 10
    ranks, tests = pd.read_csv(out / "ranks.csv"), pd.read_csv(out / "uniformity.csv", index_col="group")
    pd.testing.assert_frame_equal(ranks[: len(first)], first)
    assert ranks["snr"].between(25, 60).all()
    assert set(ranks["network"]) == {"H1+L1", "H1"}
    assert tests["p_value"].min() > 0.01
    assert tests.loc["H1", "p_value_if_halved"] < 0.01
    assert tests.loc["H1", "width_over_prior"] < 0.85
    assert (out / "pp.png").stat().st_size > 10_000


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_the_shipped_studies_have_one_two_and_three_detectors(path):
    assert {len(network) for network in RankStudy.load(path).networks} == {1, 2, 3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"networks": [["H1", "V1"]]}, "no curve for V1"),
        ({"networks": [["H1", "h1"]]}, "named twice"),
        ({"prior": {"gain": 0.1}}, "give H1 a width for each kind"),
        ({"snr": [60, 25]}, "lower end first"),
        ({"band": [2, 256]}, "outside the noise curve"),
        ({"model": {"detectors": ["H1"]}}, "leave `detectors` out"),
    ],
)
def test_faults_are_named(tmp_path, changes, message):
    (path := tmp_path / "study.yaml").write_text(yaml.safe_dump(SMALL | changes))
    with pytest.raises(InputError, match=f"study.yaml.*{re.escape(message)}"):
        RankStudy.load(path)
