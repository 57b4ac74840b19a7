"""The manual against the product."""

import doctest
import re
import shlex
from pathlib import Path
from typing import get_args, get_origin

import pytest
import typer
import yaml
from shared_inputs import ROOT

import selfcal_sim
from selfcal_sim.base import limits
from selfcal_sim.base.settings import Settings
from selfcal_sim.cli import app
from selfcal_sim.detectors.networks import presets
from selfcal_sim.studies.settings import Study

STUDY, COMMANDS, PYTHON = ((ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("study", "commands", "python"))


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def rows(page):
    """Return the other cells of each table row that starts with a name in backticks."""
    found = re.findall(r"^\| `([^`]+)` \|(.*)\|$", page, re.MULTILINE)
    return {name: [cell.strip(" `") for cell in cells.split("|")] for name, cells in found}


def keys_in(annotation, prefix=""):
    """Yield the dotted name and the default of every key within a type."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Settings):
        for name, field in annotation.model_fields.items():
            yield prefix + name, field.default
            yield from keys_in(field.annotation, f"{prefix}{name}.")
    for inner in get_args(annotation):
        yield from keys_in(inner, f"{prefix}*." if get_origin(annotation) is dict else prefix)


def test_the_study_reference_has_every_key_and_preset_and_nothing_else():
    assert set(rows(STUDY)) == {key for key, _ in keys_in(Study)} | set(presets())


def test_the_study_reference_gives_the_defaults():
    documented = rows(STUDY)
    for key, default in keys_in(Study):
        if isinstance(default, int | float | str):
            assert default in map(yaml.safe_load, documented[key][:-1]), key


def test_the_study_reference_gives_the_limits():
    stated = re.findall(r"\| ([\d,]+) \|$", STUDY.partition("## Limits")[2], re.MULTILINE)
    names = "EVENTS POOL REALISATIONS SWEEP_POINTS NETWORKS DETECTORS POPULATIONS NODES PARAMETERS TEMPLATES"
    names += " FREQUENCY_BINS SNR SIGNIFICANCE STRAIN_SAMPLES"
    assert stated == [f"{getattr(limits, name):,}" for name in names.split()]


@pytest.mark.parametrize("text", examples(STUDY, "yaml"), ids=lambda text: text[:12])
def test_the_study_references_examples_load(tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    assert selfcal_sim.load_study(tmp_path / "study.yaml").model_fields_set == set(yaml.safe_load(text))


@pytest.mark.parametrize("command", ["run", "forecast"])
def test_every_option_is_documented(command):
    options = {name for option in typer.main.get_command(app).commands[command].params for name in option.opts}
    section = COMMANDS.partition(f"## selfcal {command}")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `(--[\w-]+)", section, re.MULTILINE)) == {name for name in options if "--" in name}


def test_every_json_key_is_documented(selfcal):
    table = COMMANDS.partition("### JSON")[2].partition("\n#")[0]
    documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| ([^|]*)", table, re.MULTILINE)))
    assert set(documented) == set(selfcal("forecast --error L1=2% --masses 30,30 --sample 100 --json").json())


def test_every_json_key_of_one_event_is_documented(selfcal):
    section = COMMANDS.partition("### One loud event")[2].partition("\n#")[0].partition("| key |")[2]
    found = selfcal("forecast --one-event --snr 30 --masses 30,30 --sample 100 --json").json()
    detector = found["detectors"]["H1"]
    assert set(re.findall(r"`(\w+)`", section)) == {*found, *detector, *detector["gain"]}


def test_the_public_names_are_the_documented_ones():
    assert {name.partition("(")[0] for name in rows(PYTHON)} | {"__version__"} == set(selfcal_sim.__all__)


def test_the_tutorial_runs(selfcal):
    (study,), (command,) = examples(PYTHON, "yaml"), examples(PYTHON, "sh")
    Path("study.yaml").write_text(study)
    # Only the tables are read, so the figures and the report are spared.
    assert selfcal("", *shlex.split(command)[1:], "--cores", 1, "--", "--quiet", "--until", "tables").status == 0
    tutorial = doctest.DocTestParser().get_doctest(PYTHON, {}, "docs/python.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(tutorial)
    assert (failed, attempted) == (0, PYTHON.count(">>> "))
