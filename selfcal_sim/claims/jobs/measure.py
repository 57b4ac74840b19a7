"""The job of one claim: run its test, and store the findings in one file."""

import json
from pathlib import Path

import numpy as np

from selfcal_sim.claims.definition import claim_module
from selfcal_sim.files.writing import write_blocks
from selfcal_sim.workflow.digests import check_unchanged


def measure_claim(record: Path) -> None:
    """Write the findings beside the `record` of the claim's setup: a block of tables, then one of panels."""
    asked = json.loads(record.read_text(encoding="utf-8"))
    module = claim_module(asked["id"])
    findings = module.measure(module.Setup.model_validate(asked["setup"]))
    findings.verify(module.CHECKS)
    check_unchanged(asked["files"])
    tables = {
        name: np.frombuffer(table.to_parquet(index=False), np.uint8) for name, table in findings.all_tables().items()
    }
    panels = {"panels": np.array(json.dumps([panel.model_dump() for panel in findings.panels]))}
    write_blocks(record.with_suffix(".npz"), [tables, panels])
