"""docs/outputs.md against what a study writes."""

import re
from pathlib import Path

import pytest
from shared_inputs import ROOT

from selfcal_sim.files.results import FORMAT_VERSION, read_provenance, read_results
from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.workflow.study import TABLE_FILES

MANUAL = (ROOT / "docs/outputs.md").read_text(encoding="utf-8")
SECTIONS = dict(part.split("\n", 1) for part in re.split(r"(?m)^#+ ", MANUAL)[1:])


def entries(section, heading="column"):
    """Return the names in the first column of a section's table with that heading."""
    table = re.search(rf"(?m)^\| {heading} \|.*\n((?:\|.*\n)+)", SECTIONS[section])[1]
    return {name for row in table.splitlines() for name in re.findall("`(.+?)`", row.split("|")[1])}


@pytest.mark.parametrize("file", [name for name in TABLE_FILES if not name.endswith(".json")])
def test_the_manual_has_exactly_the_written_columns(tables_folder, file):
    columns = read_results(tables_folder)[Path(file).stem].columns
    written = {re.sub(r"^snr_[A-Z]\d$", "snr_H1", column) for column in columns}
    documented = entries(file) | (entries("recovery.csv") if file in ("curves.csv", "epochs.csv") else set())
    assert written - entries("Shared columns") == documented


def test_the_manual_has_every_file_and_figure(tables_folder):
    written = {path.name for path in tables_folder.iterdir()}
    assert written <= {name.rstrip("/") for name in entries("What a study writes", "file")}
    assert entries("Figures", "figure") == set(FIGURES)


def test_the_manual_has_every_key_of_the_provenance(tables_folder):
    provenance = read_provenance(tables_folder)
    assert set(provenance) == entries("provenance.json", "key")
    assert all(f"`{key}`" in SECTIONS["provenance.json"] for key in provenance["networks"][0])
    assert f"| `format_version` | {FORMAT_VERSION}." in MANUAL
