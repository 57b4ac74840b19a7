"""`selfcal run` on the reference study, whose SNRs come from a dense-grid PyCBC calculation."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from shared_inputs import REFERENCE, needs_shared
from workflow.runs import CAPTURED, SELFCAL, write_times

from selfcal_sim import read_results

pytestmark = needs_shared
COLUMNS = {
    "events": "network event mass_1 mass_2 luminosity_distance snr_H1 snr_E3 snr_network snr_residual",
    "rates": "network snr_threshold events_per_year",
    "recovery": "network events snr_threshold detector parameter truth mean scatter sigma coverage_90",
    "significance": "network events snr_threshold statistic expected mean scatter",
    "requirements": "network snr_threshold target events days",
}


def run_into(out):
    command = [*SELFCAL, "run", str(REFERENCE / "study.yaml"), "--out", out.name, "--cores", "1"]
    result = subprocess.run(command, cwd=out.parent, **CAPTURED)
    assert result.returncode == 0, result.stdout
    return result.stdout


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "it's {my} $HOME; results"
    for name in ("notes.txt", "figures/mine.png", "logs/mine.log"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")
    (folder.parent / "printed").write_text(run_into(folder))
    return folder


def test_every_snr_agrees_to_three_in_a_thousand(out):
    expected = pd.read_csv(REFERENCE / "expected.csv").set_index(["network", "event"])
    events = pd.read_parquet(out / "events.parquet").set_index(["network", "event"])
    assert len(events) == len(expected) == 24
    np.testing.assert_allclose(events.loc[expected.index, expected.columns], expected, rtol=3e-3)


def test_every_output_appears(out):
    tables = read_results(out)
    for name, columns in COLUMNS.items():
        assert set(columns.split()) <= set(tables[name])
        assert set(tables[name].network) == {"three", "five", "triangle"}
    assert set(tables["significance"].statistic) == {"equal", "optimal"}
    for name in ("recovery", "significance", "accuracy", "events_by_threshold", "networks", "coverage"):
        assert (out / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "triangle" in (out / "report.html").read_text(encoding="utf-8")
    provenance = json.loads((out / "provenance.json").read_text(encoding="utf-8"))
    assert (provenance["format_version"], provenance["seed"], provenance["study"]["band"]) == (1, 1, [20, 1024])
    assert "lalsuite" in provenance["versions"]


def test_every_job_shows_its_progress_and_keeps_a_log(out):
    printed = (out.parent / "printed").read_text()
    assert "Summing up events: five above SNR 0" in printed
    assert "[15/15] Writing the report" in printed
    assert sum(" done in " in log.read_text() for log in out.glob("logs/**/*.log")) == 15


def test_the_users_files_stay_as_they_were(out):
    assert {(out / name).read_text() for name in ("notes.txt", "figures/mine.png", "logs/mine.log")} == {"mine"}


def test_a_second_run_does_nothing(out):
    before = write_times(out)
    assert "Nothing to do" in run_into(out)
    assert write_times(out) == before
