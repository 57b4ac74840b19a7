"""One study with a list of estimators."""

import re
import sys

import pytest
from physics.making import recovered
from shared_inputs import ROOT

from selfcal_sim import InputError, load_study
from selfcal_sim.reporting.run import Run
from selfcal_sim.reporting.wording import estimator_words
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.checks import study_with_notes
from selfcal_sim.workflow.study import settings_for

BOTH = {"estimator": ["Null_Stream", "coherent"], "sources": "marginalised", "model": "spline"}


def test_each_network_gets_each_estimator_that_it_suits(tmp_path):
    study, notes = study_with_notes(None, {"networks": ["ET-10km", "ET-2L-15km"], **BOTH})
    found = {
        case.network.name: (case.problem.view, settings_for("summaries", case)["estimator"]) for case in cases_of(study)
    }
    assert found == {
        "ET-10km (null)": ("relative", "null_stream"),
        "ET-10km (coherent)": ("shape", "coherent"),
        "ET-2L-15km (coherent)": ("shape", "coherent"),
    }
    assert "ET-2L-15km has no null stream, so only the coherent estimator is run on it." in notes
    (tmp_path / "again.json").write_text(study.model_dump_json())
    assert load_study(tmp_path / "again.json") == study


def test_a_list_of_one_is_that_estimator():
    assert load_study(estimator=["coherent"]) == load_study(estimator="coherent")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed: 1\nestimator: [null_stream, naive]", "line 2.*needs `sources: fitted`"),
        ("seed: 1\nestimator: [null_stream, best]", "line 2.*unknown estimator 'best'"),
        ("seed: 1\nnetworks: HL\nestimator: [null_stream, naive]\nsources: fitted", "line 2.*needs at least three"),
    ],
)
def test_faults_in_a_list_are_refused(tmp_path, text, cause):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_study(tmp_path / "study.yaml")


def test_a_null_stream_study_of_higher_modes_knows_its_truth():
    settings = {"waveform": "IMRPhenomXPHM", "errors": {"L1": {"gain": 0.02}}, "pool": 100, "realisations": 2}
    assert recovered(**settings)[0].truth[0] == pytest.approx(0.02)


def test_the_manuals_table_says_which_network_has_no_null_stream(selfcal, tmp_path):
    sys.path.insert(0, str(ROOT))
    from benchmarks.designs import table

    small = "--config waveform=IMRPhenomXAS pool=100 realisations=2 networks=[ET-10km,ET-2L-15km] --until tables"
    study = ROOT / "config/studies/et_designs.yaml"
    assert selfcal("run", study, "--out", tmp_path / "out", "--cores", 1, "--", *small.split()).status == 0
    run = Run.read(tmp_path / "out")
    assert "| ET-2L-15km | null streams | no null stream |" in table(run)
    assert len(re.findall(r"\| ET-10km \| [a-z ]+ \| [\d.]+ ± ", table(run))) == 2
    assert all(words in estimator_words(run).method for words in ("null stream", "coherent estimator"))
