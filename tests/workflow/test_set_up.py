"""Snakemake's command line, the cluster profiles, the lock file and the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml
from shared_inputs import ROOT
from snakemake.cli import get_argument_parser
from workflow.runs import CAPTURED, SNAKEMAKE

from selfcal_sim.commands.run import _command
from selfcal_sim.workflow.plan import _FIRST_NEEDED_BY, MEMORY_MB


def profile(name):
    return yaml.safe_load((ROOT / "config/profiles" / name / "config.yaml").read_text())


def test_a_target_after_the_dashes_stays_a_target():
    command = _command(Path("study.yaml"), Path("out"), "1", ["seed=2"], ["tables"])
    parsed = get_argument_parser().parse_args(command[command.index("snakemake") + 1 :])
    assert list(parsed.targets) == ["tables"]
    assert {"seed=2", f"launcher={os.getpid()}"} <= set(parsed.config)


def test_a_process_ends_once_its_launcher_is_no_longer_its_parent():
    program = "import sys, time; from selfcal_sim.workflow.workers import end_with_parent as end; "
    program += "end(int(sys.argv[1])); time.sleep(float(sys.argv[2]))"
    assert subprocess.call([sys.executable, "-c", program, str(os.getpid()), "0.3"]) == 0
    assert subprocess.call([sys.executable, "-c", program, str(os.getppid()), "600"]) == 1


def test_the_cluster_profiles_hold_options_of_snakemake_and_ask_for_the_rules_memory():
    options = {option for action in get_argument_parser()._actions for option in action.option_strings}
    for name in ("slurm", "htcondor"):
        assert profile(name)["executor"] == name
        assert {f"--{key}" for key in profile(name)} <= options
    assert profile("htcondor")["default-resources"]["htcondor_request_mem_mb"] == f"{MEMORY_MB} * attempt"


def test_the_lock_holds_only_pinned_versions():
    lines = [line for line in (ROOT / "requirements.txt").read_text().splitlines() if not line.startswith("#")]
    assert len(lines) > 20
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line) for line in lines)


def test_the_manual_names_the_settings_of_each_stage():
    manual = (ROOT / "docs/running.md").read_text(encoding="utf-8")
    for stage, keys in _FIRST_NEEDED_BY.items():
        (cell,) = re.findall(rf"^\| `{stage}` \|.*\| (.*) \|$", manual, re.MULTILINE)
        assert set(re.findall("`(.*?)`", cell)) == set(keys)


def test_plain_snakemake_plans_the_whole_default_study(tmp_path):
    printed = subprocess.run([*SNAKEMAKE, "--cores", "1", "--dry-run"], cwd=tmp_path, check=True, **CAPTURED).stdout
    assert re.search(r"^report +1$", printed, re.MULTILINE)
    assert "ET+CE above SNR 12" in printed
