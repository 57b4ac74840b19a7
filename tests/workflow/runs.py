"""Ways to run the workflow, and to compare what it wrote."""

import subprocess
import sys

import numpy as np
import pandas as pd
import yaml
from shared_inputs import ROOT

from selfcal_sim import read_results
from selfcal_sim.detectors.noise import named_curve
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.study import plan_study

SELFCAL = [sys.executable, "-c", "from selfcal_sim.cli import main; main()"]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")]
CAPTURED = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}

AWKWARD_NAME = '=1+1, "a" <script>b</script> $x_^$ \\input{z} {log} %s $(touch ran) `touch ran`; \'& é'


def awkward_study(folder):
    """Write a small study whose network and noise file have awkward names. Return its settings."""
    frequencies = np.geomspace(10, 2000, 200)
    curve = named_curve("AdVDesignSensitivityP1200087")
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "virgo's {noise}.txt", np.c_[frequencies, curve.inverse_psd(frequencies) ** -0.5])
    ligo = {"noise": "aLIGOAPlusDesignSensitivityT1800042"}
    detectors = {"H1": ligo, "L1": ligo, "V1": {"noise": {"asd": "virgo's {noise}.txt"}}}
    return {
        "networks": [{"name": AWKWARD_NAME, "detectors": detectors}],
        "band": [20, 512],
        "errors": {"V1": {"gain": 0.05}},
        "model": {"family": "flat"},
        "sweep": {"events": [10, 40]},
        "pool": 1100,
        "realisations": 50,
    }


def save_study(folder, settings):
    path = folder / "a study.yaml"
    path.write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")
    return path


def plan_in(folder, study):
    return plan_study(RunFolder(folder, "study"), study)


def write_tables_here(study, folder):
    """Do the workflow's jobs up to the tables in this process, each from its own part of the settings."""
    plan_in(folder, study).run_here("tables")
    return folder


def table_bytes(folder):
    tables = {path.name: path.read_bytes() for path in [*folder.glob("*.csv"), folder / "events.parquet"]}
    assert len(tables) > 5
    return tables


def assert_holds_tables(folder, tables):
    """Compare to the ten digits that the CSV files keep."""
    written = read_results(folder)
    assert len(tables["recovery"])
    for name, table in tables.items():
        assert list(written[name]) == list(table)
        assert len(written[name]) == len(table)
        for column in table:
            if pd.api.types.is_float_dtype(table[column]):
                np.testing.assert_allclose(written[name][column].astype(float), table[column], rtol=1e-9)
            elif column != "duty":  # words or a number
                assert written[name][column].fillna("").tolist() == table[column].fillna("").tolist()


def write_times(folder):
    """Return when each result, stage and log was written."""
    files = [path for path in folder.rglob("*") if path.is_file() and ".snakemake" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in files}
