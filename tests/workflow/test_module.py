"""The packaged workflow as a module of another, and Snakemake's own report."""

import subprocess
import sys
import zipfile

import pytest
import yaml
from shared_inputs import ROOT
from workflow.runs import CAPTURED

from selfcal_sim.files.results import read_provenance
from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.studies.tables import TABLE_NAMES

TINY = {"model": {"family": "flat"}, "pool": 100, "realisations": 4, "sweep": {"events": [20]}}
PARENT = f"""
configfile: "parent.yaml"

rule mine:
    input: "a/report.html", "moved/b/recovery.csv"

module first:
    snakefile: "{ROOT}/selfcal_sim/workflow/Snakefile"
    config: {{"study": "first.yaml", "out": "a"}}

module second:
    snakefile: "{ROOT}/selfcal_sim/workflow/Snakefile"
    config: config | {{"study": "second.yaml", "out": "b"}}
    prefix: "moved"

use rule * from first as first_*
use rule * from second as second_*
"""


def snakemake(folder, *arguments, status=0):
    done = subprocess.run([sys.executable, "-m", "snakemake", "--cores", "1", *arguments], cwd=folder, **CAPTURED)
    assert done.returncode == status, done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def parent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parent")
    (folder / "Snakefile").write_text(PARENT)
    files = {"first": TINY | {"networks": "HLV"}, "second": TINY | {"networks": "ET", "seed": 3}}
    for name, settings in (files | {"parent": {"samples": [1]}, "other": {"pool": 7}}).items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(settings))
    options = ["--configfile", "other.yaml", "--config", "seed=9", "out=wrong", "colour=red"]
    (folder / "printed").write_text(snakemake(folder, "--force-use-threads", *options))
    return folder


def test_two_modules_each_run_their_own_study_whatever_the_parent_is_told(parent):
    first, second = (read_provenance(parent / out) for out in ("a", "moved/b"))
    assert [(each["seed"], each["networks"][0]["name"]) for each in (first, second)] == [(1, "HLV"), (3, "ET")]
    assert not (parent / "wrong").exists() and not (parent / "b").exists()
    assert f"caution: {first['cautions'][0]}" in (parent / "printed").read_text()


def test_snakemakes_report_holds_the_figures_and_tables_with_captions(parent):
    snakemake(parent, "first_all", "--report", "report.zip")
    with zipfile.ZipFile(parent / "report.zip") as archive:
        names, page = {name.rpartition("/")[2] for name in archive.namelist()}, archive.read("report/report.html")
    assert {*(f"{name}.png" for name in FIGURES), *(f"{name}.csv" for name in TABLE_NAMES)} <= names
    assert b"The events and days that each target needs" in page


def test_a_job_in_a_process_of_its_own_finds_the_plan_as_on_a_cluster(parent):
    (parent / "second.yaml").write_text(yaml.safe_dump(TINY | {"networks": "ET", "seed": 3, "targets": {"gain": 0.5}}))
    snakemake(parent, "second_tables")
    assert read_provenance(parent / "moved/b")["study"]["targets"]["gain"] == [0.5]


def test_results_follow_the_study_even_without_snakemakes_own_records(parent):
    assert "Nothing to be done" in snakemake(parent, "first_all", "--dry-run")
    (parent / "first.yaml").write_text(yaml.safe_dump(TINY | {"networks": "HLV", "seed": 2}))
    assert "Writing the tables" in snakemake(parent, "first_all", "--dry-run", "--rerun-triggers", "mtime")


def test_a_module_without_a_study_is_refused(tmp_path):
    text = f'module m:\n    snakefile: "{ROOT}/selfcal_sim/workflow/Snakefile"\n\nuse rule * from m\n'
    (tmp_path / "Snakefile").write_text(text)
    assert "the module needs its `config`" in snakemake(tmp_path, "--dry-run", status=2)
