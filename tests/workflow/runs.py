"""Ways to run the workflow, and to compare what it wrote."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from shared_inputs import ROOT

from selfcal_sim import read_results
from selfcal_sim.detectors.noise import named_curve
from selfcal_sim.workflow.folder import record_study
from selfcal_sim.workflow.jobs import run_job
from selfcal_sim.workflow.plan import Plan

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


def do_job(plan, output, folder):
    job = plan.jobs[output]
    return run_job(Path(output).parent.name, folder / "job.log", output, job.spec, job.inputs)


def write_tables_here(study, folder):
    """Do the workflow's jobs up to the tables in this process, each from its own part of the settings."""
    record, plan = record_study(folder, study, []), Plan(study, str(folder))
    for output in plan.jobs:
        assert do_job(plan, output, folder) is None
    (folder / "logs").mkdir(exist_ok=True)
    inputs = [record, *plan.case_files]
    assert run_job("tables", folder / "logs/tables.log", folder, inputs=inputs, events=plan.event_files) is None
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
