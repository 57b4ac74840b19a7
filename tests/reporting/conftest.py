from pathlib import Path

import pytest
from reporting.in_process import write_tables
from reporting.samples import CATALOGUE, MARKUP, TEX

from selfcal_sim.reporting.run import Run
from selfcal_sim.reporting.study_report import write_figures


@pytest.fixture(scope="session")
def tables_folder(tmp_path_factory) -> Path:
    """Two networks with awkward names, on a catalogue with a useless event, up to a threshold that none passes."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "list.csv").write_text(CATALOGUE)
    detectors = {name: {"noise": "aLIGOAPlusDesignSensitivityT1800042"} for name in ("H1", "L1", "V1")}
    return write_tables(
        folder / "out",
        networks=[{"name": name, "detectors": detectors} for name in (MARKUP, TEX)],
        population={"catalog": str(folder / "list.csv"), "days": 30},
        errors={"L1": {"gain": 0.02, "delay_us": 10}},
        bank={"match": 0.7},
        duty=0.8,
        sweep={"events": [50, 600], "snr_threshold": [8, 5000]},
        realisations=40,
    )


@pytest.fixture(scope="session")
def folder(tables_folder) -> Path:
    write_figures(tables_folder)
    return tables_folder


@pytest.fixture
def run(tables_folder) -> Run:
    return Run.read(tables_folder)
