"""Start-up, `init`, `list`, the options of `run`, and users' text in the terminal."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from selfcal_sim import __version__, load_study
from selfcal_sim.commands.console import progress_bar
from selfcal_sim.detectors.networks import presets
from selfcal_sim.workflow.jobs import Job

SCIENTIFIC = {"numpy", "scipy", "pandas", "numba", "lal", "pycbc", "astropy", "matplotlib", "h5py", "snakemake"}
HOSTILE = """[/bold][red]:smile: <b>&amp; $(touch x) `a` \\input{%} "q" {0} Ω"""


def test_help_imports_no_scientific_library():
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import selfcal_sim.cli as c; c.main()"
    shown = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True, check=True).stdout
    loaded = {name.partition(".")[0] for name in shown.splitlines()[-1].split()}
    assert "forecast" in shown
    assert "typer" in loaded
    assert not loaded & SCIENTIFIC


def test_version(selfcal):
    assert selfcal("--version") == (0, f"selfcal {__version__}\n", "")


def test_init_writes_a_study_that_loads_and_never_overwrites(selfcal):
    assert "selfcal run 'new folder/a b.yaml'" in selfcal("init 'new folder/a b.yaml'").out
    assert load_study("new folder/a b.yaml").errors["L1"].gain == 0.02
    Path("study.yaml").write_text("mine")
    assert "exists already" in selfcal("init").refusal()
    assert Path("study.yaml").read_text() == "mine"
    assert "cannot write" in selfcal("init study.yaml/inside.yaml").refusal()


def test_list_shows_every_preset_and_one_topic_alone(selfcal):
    everything, noise = selfcal("list").out, selfcal("list Noise").out
    assert all(f"\n{name} " in everything for name in [*presets(), "H1", "nsbh", "IMRPhenomXPHM"])
    assert "EinsteinTelescopeP1600143" in noise
    assert "IMRPhenomXPHM" not in noise
    assert "Did you mean 'networks'?" in selfcal("list netwrks").refusal()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--cores 0", "--cores takes a whole number"),
        ("--out study.yaml", "cannot write into"),
        ("-- --configfile other.yaml", "take the place of"),
        ("-- --config seed", "KEY=VALUE"),
        ("-- --config sead=2", "Did you mean 'seed'?"),
    ],
)
def test_faulty_options_of_run_are_refused(selfcal, options, message):
    Path("study.yaml").touch()
    assert message in selfcal(f"run study.yaml {options}").refusal()
    assert not Path("results").exists()


def forecast_for(name):
    study = {"networks": {"name": name, "detectors": presets()["HLV"]}, "errors": {"L1": {"gain": 0.02}}}
    Path("study.json").write_text(json.dumps(study))
    return "forecast --study study.json --sample 100 --masses 30,30 --response long_wavelength"


def test_a_name_full_of_markup_stays_text(selfcal):
    line = forecast_for(HOSTILE)
    assert selfcal(line).out.startswith(f"{HOSTILE}: events above SNR 12")
    assert selfcal(line, "--network", HOSTILE, "--json").json()["network"] == HOSTILE
    assert HOSTILE in selfcal(line, "--network", "other").refusal()


def test_progress_shows_a_jobs_title_as_text(capsys):
    with progress_bar() as display:
        display.planned(2)
        display.started(job := Job("events/0", HOSTILE, ""))
        display.said(job, "3 of 4 events")
    assert capsys.readouterr().err == f"[1/2] {HOSTILE}\n{HOSTILE}: 3 of 4 events\n"


def test_control_characters_never_reach_the_terminal(selfcal):
    assert "without control characters" in selfcal(forecast_for("red \x1b[31m")).refusal()
    assert "'red \\x1b[31m'" in selfcal("forecast --network", "red \x1b[31m").refusal()


def test_a_name_need_not_fit_the_terminals_encoding(selfcal, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert selfcal(forecast_for("Ω")).status == 0
    assert terminal.buffer.getvalue().startswith(b"\\u03a9: events")
