"""A study's folder without Snakemake, whose jobs would each pay for their imports."""

import json
from pathlib import Path
from typing import Any

from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.checks import study_with_notes
from selfcal_sim.studies.settings import Study
from selfcal_sim.workflow.collect import collect
from selfcal_sim.workflow.folder import record_study
from selfcal_sim.workflow.plan import Plan
from selfcal_sim.workflow.stages import run_stage


def write_tables(folder: Path, **settings: Any) -> Path:
    """Do the workflow's jobs up to the tables, in this process."""
    study, notes = study_with_notes(None, settings)
    record, plan = record_study(folder, study, notes), Plan(study, str(folder))
    for output, job in plan.jobs.items():
        spec, path = json.loads(job.spec), Path(output)
        (case,) = cases_of(Study.model_validate(spec["study"]))
        run_stage(path.parent.name, case, range(spec["start"], spec["stop"]), [*map(Path, job.inputs)], path)
    collect(folder, record, [*map(Path, plan.case_files)], [*map(Path, plan.event_files)])
    return folder
