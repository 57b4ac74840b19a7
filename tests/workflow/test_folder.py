"""Which files a run may replace, and what is left when it stops."""

import errno
import shutil
from pathlib import Path

import pytest
from workflow.runs import awkward_study, do_job, save_study, table_bytes, write_tables_here

from selfcal_sim import InputError, load_study, read_results
from selfcal_sim.workflow import collect, workers
from selfcal_sim.workflow.folder import check_folder, record_study, take_over_folder
from selfcal_sim.workflow.jobs import run_job
from selfcal_sim.workflow.plan import Plan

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
    record_study(tmp_path, study, [])  # as after a dry run
    put(tmp_path / name)
    with pytest.raises(InputError, match=name):
        check_folder(tmp_path, study)


@pytest.mark.parametrize("name", ["rates.csv", "report.html", "figures/coverage.pdf", "logs/figures.log"])
def test_nor_is_one_that_was_edited_or_added_after_a_run(name, study, finished):
    check_folder(finished, study)
    put(finished / name)
    with pytest.raises(InputError, match=f"{name}.* would be overwritten"):
        check_folder(finished, study)
    (finished / name).unlink()
    check_folder(finished, study)


def test_the_empty_log_of_a_job_that_could_not_start_is_no_obstacle(study, finished):
    (finished / "logs/report.log").touch()
    check_folder(finished, study)


def test_a_folder_without_its_stages_stays_the_runs_own_even_if_the_next_run_is_killed(study, finished):
    shutil.rmtree(finished / "stages")
    check_folder(finished, study)
    take_over_folder(finished).close()
    (finished / "provenance.json").unlink()
    check_folder(finished, study)


def test_a_study_may_not_read_a_file_that_it_would_overwrite(finished):
    with pytest.raises(InputError, match="the study reads"):
        check_folder(finished, load_study(**TINY, population={"catalog": finished / "events.parquet"}))


def test_tables_cut_short_by_a_full_disk_do_not_pass_for_whole(study, finished, monkeypatch):
    def fill_up(path, table, write=collect.write_table):
        if path.name == "significance.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, table)

    before = table_bytes(finished)
    with monkeypatch.context() as patch:
        patch.setattr(collect, "write_table", fill_up)
        plan, record = Plan(study, str(finished)), record_study(finished, study, [])
        inputs = {"inputs": [record, *plan.case_files], "events": plan.event_files}
        assert "no room on the disk" in run_job("tables", finished / "logs/tables.log", finished, **inputs)
    with pytest.raises(InputError, match="holds no finished run"):
        read_results(finished)
    assert not list(finished.glob("*.csv"))
    check_folder(finished, study)
    assert table_bytes(write_tables_here(study, finished)) == before


def test_a_file_that_changes_during_the_run_leaves_no_stage_under_the_old_name(tmp_path):
    plan = Plan(load_study(save_study(tmp_path, awkward_study(tmp_path) | {"pool": 100})), str(tmp_path))
    (noise,) = tmp_path.glob("*.txt")
    noise.write_text(noise.read_text() + "2100 1e-22\n")
    output = next(iter(plan.jobs))
    assert "was changed during the run" in do_job(plan, output, tmp_path)
    assert not Path(output).exists()


def test_a_worker_that_is_killed_fails_its_job(monkeypatch):
    worker = workers._take_worker()
    worker.kill()
    monkeypatch.setattr(workers, "_idle", [worker])
    assert "ended with status -9" in workers.submit(rule="events", log="unused", output="unused")
    assert not workers._idle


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
