"""Plain `snakemake --configfile` on two cores: killed, out of room, finished, and run again with a change."""

import html
import os
import resource
import signal
import subprocess
import time
from types import SimpleNamespace

import psutil
import pytest
from workflow.runs import (
    AWKWARD_NAME,
    CAPTURED,
    SELFCAL,
    SNAKEMAKE,
    awkward_study,
    plan_in,
    save_study,
    table_bytes,
    write_tables_here,
    write_times,
)

from selfcal_sim import InputError, load_study, read_results
from selfcal_sim.files.results import read_provenance
from selfcal_sim.workflow.folder import RunFolder


def command(study):
    return [*SNAKEMAKE, "tables", "--cores", "2", "--configfile", study.name]


def wait_until(condition):
    deadline = time.monotonic() + 900  # only so that a fault cannot hang the tests
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_midway(study, out):
    """Stop the workers once a chunk is done, look at the run, then kill Snakemake alone."""
    seen = SimpleNamespace(refusal=None)
    eager = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "8")
    with subprocess.Popen(command(study), cwd=study.parent, env=os.environ | eager, **CAPTURED) as run:
        wait_until(lambda: run.poll() is not None or any(out.glob("stages/events/[!.]*.npz")))
        assert run.poll() is None, run.communicate()[0]
        run.send_signal(signal.SIGSTOP)
        try:
            workers = psutil.Process(run.pid).children()
            seen.environments = [worker.environ() for worker in workers]
            try:
                with RunFolder(out, "study").lock():
                    pass
            except InputError as fault:
                seen.refusal = str(fault)
        finally:
            run.kill()
        wait_until(lambda: all(map(has_ended, workers)))
    seen.left = set(write_times(out))
    return seen


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Take one folder through all its runs, and note what each left."""
    home = tmp_path_factory.mktemp("run") / "my studies"
    settings, out = awkward_study(home), home / "results"
    study = save_study(home, settings | {"chunk": 500})
    seen = SimpleNamespace(home=home, out=out, study=load_study(study, chunk=20_000))
    seen.undisturbed = table_bytes(write_tables_here(seen.study, home / "undisturbed"))
    seen.killed = kill_midway(study, out)

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    no_bytecode = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # Python would keep what the limit cut short
    seen.cramped = subprocess.run(command(study), cwd=home, env=no_bytecode, preexec_fn=limit_files, **CAPTURED)
    seen.left_cramped = set(write_times(out))
    (out / "stages/events/.partial-0123456789ab-left.npz").write_text("half")
    finished = subprocess.run(command(study), cwd=home, **CAPTURED)
    assert finished.returncode == 0, finished.stdout
    seen.printed, seen.tables, seen.provenance = finished.stdout, table_bytes(out), read_provenance(out)

    before = write_times(out)
    save_study(home, settings | {"chunk": 500, "targets": {"significance": 3}})
    changed = subprocess.run(command(study), cwd=home, **CAPTURED)
    assert changed.returncode == 0, changed.stdout
    seen.rewritten = {name for name, written in write_times(out).items() if before.get(name) != written}
    return seen


def test_a_second_run_is_kept_out_while_the_first_is_at_work(history):
    assert "another run is at work" in history.killed.refusal


def test_workers_have_one_thread_whatever_the_environment_says(history):
    assert 1 <= len(history.killed.environments) <= 2
    for environment in history.killed.environments:
        assert {environment[f"{name}_NUM_THREADS"] for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")} == {"1"}


def test_a_killed_run_leaves_no_results(history):
    assert {name.partition("/")[0] for name in history.killed.left} == {"stages", "logs"}


def test_a_run_without_room_says_so_and_leaves_no_results(history):
    assert history.cramped.returncode
    assert "there is no room on the disk" in history.cramped.stdout
    assert {name.partition("/")[0] for name in history.left_cramped} == {"stages", "logs"}
    assert not any(".partial" in name for name in history.left_cramped)


def test_the_same_command_then_gives_the_bytes_of_one_undisturbed_process(history):
    assert history.tables == history.undisturbed
    assert not list(history.out.rglob(".partial*"))


def test_a_study_inherits_nothing_from_the_default_study(history):
    assert history.provenance["study"] == history.study.model_dump(mode="json", exclude={"chunk"})
    assert list(history.provenance["study"]["errors"]) == ["V1"]
    assert history.provenance["study"]["sweep"]["snr_threshold"] == [12]


def test_a_changed_target_reruns_only_the_last_stage_and_the_tables(history):
    assert {name.split("/")[1] for name in history.rewritten if name.endswith(".npz")} == {"cases"}
    assert (history.out / "requirements.csv").read_bytes() != history.tables["requirements.csv"]
    assert (history.out / "recovery.csv").read_bytes() == history.tables["recovery.csv"]


def test_cautions_reach_the_terminal_and_the_provenance(history):
    assert history.provenance["cautions"][0].startswith("Known sources are an idealisation.")
    assert all(f"caution: {caution}" in history.printed for caution in history.provenance["cautions"])


def test_an_awkward_name_stays_text(history):
    assert f"Running realisations: {AWKWARD_NAME} above SNR 12" in history.printed
    assert not list(history.home.rglob("ran"))
    for table in read_results(history.out).values():
        assert set(table.network) <= {AWKWARD_NAME}
    assert (history.out / "rates.csv").read_text(encoding="utf-8").splitlines()[1].startswith("\"'=1+1")
    plan_in(history.out, history.study).run_here()
    page = (history.out / "report.html").read_text(encoding="utf-8")
    assert "<script>b" not in page
    assert AWKWARD_NAME in html.unescape(page)


def test_a_long_realisation_shows_its_progress_and_a_signal_stops_it_at_once(tmp_path):
    slow = {"networks": "HLV", "sources": "fitted", "pool": 100, "realisations": 1, "sweep": {"events": [200_000]}}
    with subprocess.Popen([*SELFCAL, "run", save_study(tmp_path, slow)], cwd=tmp_path, **CAPTURED) as run:
        try:
            assert any(line.endswith(" of 200000 events\n") for line in run.stdout)
            workers = psutil.Process(run.pid).children()
            run.terminate()
            assert "error" not in run.communicate(timeout=60)[0].lower()
        finally:
            run.kill()
    assert run.returncode > 0
    assert workers and all(map(has_ended, workers))
