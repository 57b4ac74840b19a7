"""Which files a run may replace, what is left when it stops, and the workers."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from workflow.runs import awkward_study, plan_in, save_study, table_bytes, write_tables_here

from selfcal_sim import InputError, load_study, read_results
from selfcal_sim.workflow import study as planning
from selfcal_sim.workflow import workers
from selfcal_sim.workflow.digests import file_digest
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.jobs import Job, logger

FORMAT_1 = Path(__file__).with_name("format_1")
TINY = {"networks": "HLV", "model": {"family": "flat"}, "pool": 100, "realisations": 4, "sweep": {"events": [20]}}


@pytest.fixture(scope="module")
def study():
    return load_study(**TINY)


@pytest.fixture(scope="module")
def original(study, tmp_path_factory):
    return write_tables_here(study, tmp_path_factory.mktemp("tables"))


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def put(path):
    path.parent.mkdir(exist_ok=True)
    path.write_text("mine")


@pytest.mark.parametrize(
    "name", ["rates.csv", "report.html", "provenance.json", "figures/recovery.png", "logs/report.log", "figures"]
)
def test_a_file_of_the_users_is_not_overwritten(name, study, tmp_path):
    plan_in(tmp_path, study).ask()  # as after a dry run
    put(tmp_path / name)
    with pytest.raises(InputError, match=name):
        plan_in(tmp_path, study)


@pytest.mark.parametrize("name", ["rates.csv", "report.html", "figures/coverage.pdf", "logs/figures.log"])
def test_nor_is_one_that_was_edited_or_added_after_a_run(name, study, finished):
    plan_in(finished, study)
    put(finished / name)
    with pytest.raises(InputError, match=f"{name}.* would be overwritten"):
        plan_in(finished, study)
    (finished / name).unlink()
    plan_in(finished, study)


def test_the_empty_log_of_a_job_that_could_not_start_is_no_obstacle(study, finished):
    (finished / "logs/report.log").touch()
    plan_in(finished, study)


def test_a_folder_without_its_stages_stays_the_runs_own_even_if_the_next_run_is_killed(study, finished):
    shutil.rmtree(finished / "stages")
    with (plan := plan_in(finished, study)).folder:
        plan.start()
    (finished / "provenance.json").unlink()
    plan_in(finished, study)


def test_a_study_may_not_read_a_file_that_it_would_overwrite(finished):
    with pytest.raises(InputError, match="the study reads"):
        plan_in(finished, load_study(**TINY, population={"catalog": finished / "events.parquet"}))


def test_tables_cut_short_by_a_full_disk_do_not_pass_for_whole(study, finished, monkeypatch):
    def fill_up(path, table, write=planning.write_table):
        if path.name == "significance.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, table)

    before = table_bytes(finished)
    with monkeypatch.context() as patch:
        patch.setattr(planning, "write_table", fill_up)
        with pytest.raises(OSError, match="No space left"):
            write_tables_here(study, finished)
    with pytest.raises(InputError, match="holds no finished run"):
        read_results(finished)
    assert not list(finished.glob("*.csv"))
    plan_in(finished, study)
    assert table_bytes(write_tables_here(study, finished)) == before


def test_a_file_that_changes_during_the_run_leaves_no_stage_under_the_old_name(tmp_path):
    plan = plan_in(tmp_path, load_study(save_study(tmp_path, awkward_study(tmp_path) | {"pool": 100})))
    (noise,) = tmp_path.glob("*.txt")
    noise.write_text(noise.read_text() + "2100 1e-22\n")
    with pytest.raises(InputError, match="was changed during the run"):
        plan.run_here()
    assert not list(tmp_path.glob("stages/**/*.npz"))


def test_a_folder_of_version_0_1_0_is_taken_over_and_its_edited_files_are_not(study, finished):
    before = table_bytes(finished)
    (finished / "stages/ledger.json").unlink()
    listed = {name: file_digest(finished / name) for name in planning.TABLE_FILES} | {"logs/tables.log": None}
    (finished / "stages/written.json").write_text(json.dumps(listed))
    put(finished / "rates.csv")
    with pytest.raises(InputError, match=r"rates\.csv was changed"):
        plan_in(finished, study)
    (finished / "rates.csv").rename(finished / "my rates")
    assert table_bytes(write_tables_here(study, finished)) == before
    assert (finished / "my rates").read_text() == "mine"


def test_one_kind_of_run_does_not_replace_anothers_results(finished):
    with pytest.raises(InputError, match=r"provenance\.json is not from a measurement"):
        RunFolder(finished, "measurement").check(["provenance.json"])


def talk_and_die(folder, job):
    logger.info("3 of 4 events")
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_job_tells_its_progress_and_fails_if_its_worker_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "PROGRESS_SECONDS", 0)
    monkeypatch.setattr(workers, "talk_and_die", talk_and_die, raising=False)
    job, lines = Job("stage/0", "Working", f"{workers.__name__}:talk_and_die"), []
    with workers.forked_workers(1), pytest.raises(workers.JobError, match="ended with status -9"):
        workers.submit(RunFolder(tmp_path, "study"), job, lines.append)
    assert lines[-1] == "3 of 4 events"


def test_results_of_format_1_still_open():
    tables = read_results(FORMAT_1)
    assert {"events", "rates", "recovery", "significance", "requirements"} <= set(tables)
    assert len(tables["events"]) == 3
    recovery = tables["recovery"].set_index(["network", "detector", "parameter"])
    assert recovery.truth["=HLV", "L1", "gain"] == 0.02


def test_results_of_a_later_format_are_refused(tmp_path):
    (tmp_path / "provenance.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="from a later release"):
        read_results(tmp_path)
