"""What each job is told, and so what a change reruns."""

import json
from pathlib import Path

import pytest
from workflow.runs import awkward_study, plan_in, save_study

from selfcal_sim import load_study
from selfcal_sim.base.settings import Settings
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.settings import Study
from selfcal_sim.workflow import study as planning
from selfcal_sim.workflow.jobs import BASE_MINUTES
from selfcal_sim.workflow.study import STAGES, settings_for

BASE = {"networks": ["HLV", "ET"], "errors": {"L1": {"gain": 0.02}}, "pool": 500, "realisations": 20}


def plan_of(**changes):
    return plan_in(Path("unused"), Study.model_validate(BASE | changes))


def new_jobs(before, after):
    new = [job for job in after.stages if job.name not in before.jobs]
    return sorted((job.arguments["stage"], job.title.partition(": ")[2]) for job in new)


def chunks(plan, stage):
    return [job.arguments["chunk"] for job in plan.stages if job.arguments["stage"] == stage]


def jobs_from(first, *titles):
    return sorted((stage, title) for stage in STAGES[STAGES.index(first) :] for title in titles)


def test_every_key_but_the_chunk_size_reaches_the_last_stage():
    study = Study()
    told = settings_for(STAGES[-1], cases_of(study)[0])
    assert set(told) == set(Study.model_fields) - {"chunk"}
    for key, block in study:
        if isinstance(block, Settings):
            assert set(told[key]) == set(type(block).model_fields)
    assert Study.model_validate(json.loads(json.dumps(told))) == study


def test_the_keys_that_are_held_back_exist():
    settings = Study().model_dump()
    for keys in planning._FIRST_NEEDED_BY.values():
        for block, _, key in (path.partition(".") for path in keys):
            assert (key or block) in (settings[block] if key else settings)


@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({"seed": 2}, "events"),
        ({"population": "bns"}, "events"),
        ({"response": "long_wavelength"}, "events"),
        ({"duty": 0.7}, "events"),
        ({"model": {"family": "physical"}}, "summaries"),
        ({"sources": "marginalised"}, "summaries"),
        ({"targets": {"frequency": 50}}, "summaries"),
        ({"sweep": {"events": [7]}}, "realisations"),
        ({"noise_pairs": True}, "realisations"),
        ({"bank": {"match": 0.77}}, "realisations"),
        ({"bank": {"false_alarm": 0.123}}, "cases"),
        ({"targets": {"significance": 3}}, "cases"),
    ],
    ids=str,
)
def test_a_setting_reruns_the_stages_from_the_first_that_needs_it(changes, first):
    assert new_jobs(plan_of(), plan_of(**changes)) == jobs_from(first, "HLV above SNR 12", "ET above SNR 12")


def test_a_change_leaves_other_networks_and_thresholds_alone():
    before = plan_of()
    assert new_jobs(before, plan_of(errors={"L1": {"gain": 0.03}})) == jobs_from("summaries", "HLV above SNR 12")
    assert new_jobs(before, plan_of(networks=["A+", "ET", "HLV"])) == jobs_from("events", "A+ above SNR 12")
    more = plan_of(sweep={"snr_threshold": [8, 12]})
    assert new_jobs(before, more) == jobs_from("events", "HLV above SNR 8", "ET above SNR 8")


def test_a_file_reruns_the_network_that_reads_it_only_if_its_contents_changed(tmp_path):
    settings = awkward_study(tmp_path)
    settings["networks"] = [settings["networks"][0] | {"name": "mine"}, "HLV"]
    path = save_study(tmp_path, settings)
    (noise,) = tmp_path.glob("*.txt")
    before = plan_in(tmp_path, load_study(path))
    noise.touch()
    assert not new_jobs(before, plan_in(tmp_path, load_study(path)))
    noise.write_text(noise.read_text() + "2100 1e-22\n")
    assert new_jobs(before, plan_in(tmp_path, load_study(path))) == jobs_from("events", "mine above SNR 12")


def test_a_million_events_are_cut_into_chunks_that_cover_them_once():
    plan = plan_of(networks="ET", errors={}, pool=1_000_000)
    parts = chunks(plan, "summaries")
    assert len(parts) == 1_000_000 // Study().chunk
    assert [block for part in parts for block in part] == list(range(2000))


@pytest.mark.parametrize(("slow", "events"), [({"engine": "strain"}, 300), ({"sources": "fitted"}, 1000)])
def test_slow_engines_get_many_jobs_unless_a_chunk_is_given(slow, events):
    settings = slow | {"networks": "HLV", "sweep": {"events": [events]}}
    assert chunks(plan_of(**settings), "realisations") == [range(at, at + 1) for at in range(20)]
    assert chunks(plan_of(**settings, chunk=20_000), "realisations") == [range(20)]
    assert len(chunks(plan_of(**settings, realisations=2560), "realisations")) == 256


def test_a_long_job_asks_for_more_time():
    plan = plan_of(sources="fitted", sweep={"events": [20_000]})
    assert max(job.minutes for job in plan.jobs.values()) > 5 * BASE_MINUTES
    assert all(BASE_MINUTES <= job.minutes < 2 * BASE_MINUTES for job in plan_of().jobs.values())
