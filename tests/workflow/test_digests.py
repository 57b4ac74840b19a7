"""Which edits of the package rerun which jobs."""

import json
import shutil
import subprocess
import sys

import grimp
import pytest
from shared_inputs import ROOT

from selfcal_sim.workflow.digests import sources_of

PACKAGE = ROOT / "selfcal_sim"
# Names the jobs of a study, of two claims and of a recorded event, before and after each edit of a copy of the package.
NAMES = """
import json, sys
from pathlib import Path
from selfcal_sim import load_study
from selfcal_sim.claims.definition import trial_of
from selfcal_sim.claims.settings import plan_claims
from selfcal_sim.measurement.settings import Analysis, Event
from selfcal_sim.workflow import digests, measurement
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.study import plan_study

def names():
    for remembered in (digests.code_digest, digests._source_digest):
        remembered.cache_clear()
    study = plan_study(RunFolder(Path("out"), "study"), load_study(networks="HLV"))
    claims = plan_claims(RunFolder(Path("out"), "claims"), Path(sys.argv[1]), {"only": "sagnac,hubble"})
    event = measurement._jobs_of(Event(name="a"), "a", Analysis(), None, None)
    return {
        "simulation": [job.name for job in study.stages],
        "results": study.jobs["report"].digest,
        "event": [job.name for jobs in event for job in jobs],
        **{job.arguments["id"]: job.name for job in claims.stages},
    }

reruns = {}
for edited in sys.argv[2:]:
    before = names()
    path = trial_of(edited).module.replace(".", "/") + ".py" if edited == "sagnac" else f"selfcal_sim/{edited}"
    with open(path, "a") as file:
        file.write("\\n")
    reruns[edited] = sorted(name for name, after in names().items() if after != before[name])
print(json.dumps(reruns))
"""
EVERYTHING = ["event", "hubble", "results", "sagnac", "simulation"]
RERUNS = {
    "sagnac": ["sagnac"],
    "claims/definition.py": ["hubble", "sagnac"],
    "reporting/numbers.py": ["results"],
    "reporting/templates/study.html": ["results"],
    "measurement/event.py": ["event"],
    "likelihood/kernels.py": EVERYTHING,
    "detectors/presets.yaml": EVERYTHING,
}


def test_an_edit_reruns_the_jobs_that_can_run_the_code_and_no_others(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "selfcal_sim")
    command = [sys.executable, "-c", NAMES, ROOT / "config/claims.yaml", *RERUNS]
    assert json.loads(subprocess.check_output(command, cwd=tmp_path)) == RERUNS


@pytest.mark.parametrize("module", ["workflow.stages", "workflow.events", "workflow.measurement", "claims.plan"])
def test_the_sources_of_a_module_hold_all_that_a_parser_finds(module):
    graph = grimp.build_graph("selfcal_sim", cache_dir=None)
    for public in graph.find_modules_directly_imported_by("selfcal_sim"):  # the modules take only its version
        graph.remove_import(importer="selfcal_sim", imported=public)
    found = graph.find_upstream_modules(name := f"selfcal_sim.{module}")
    stems = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources_of(name)}
    assert len(stems) > 20
    assert {each for each in found if each not in stems and f"{each}.__init__" not in stems} <= {"selfcal_sim"}
