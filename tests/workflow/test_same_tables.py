"""Jobs that see only their own settings and chunks give the tables of one process that sees all."""

import pytest
from workflow.runs import assert_holds_tables, plan_in, table_bytes, write_tables_here

from selfcal_sim import load_study, run_study

STUDIES = {
    "pooled": {
        "networks": ["HLV", "ET"],
        "duty": 0.9,
        "response": "long_wavelength",
        "errors": {"L1": {"gain": 0.03}, "E2+E3": {"phase_deg": 2}},
        "model": {"family": "spline", "nodes": 3},
        "reference": "V1",
        "sources": "marginalised",
        "prior": {"L1": {"gain": 0.1}},
        "bank": {"match": 0.8, "false_alarm": 0.05, "max_templates": 300},
        "targets": {"frequency": 60, "significance": 3},
        "sweep": {"days": [1, 20]},
        "noise_pairs": True,
        "pool": 600,
        "realisations": 30,
    },
    "fitted": {
        "networks": "A+",
        "response": "long_wavelength",
        "errors": {"L1": {"gain": 0.05}},
        "model": {"family": "flat"},
        "sources": "fitted",
        "fit": {"passes": 2},
        "sweep": {"events": [4, 8], "snr_threshold": 20},
        "pool": 100,
        "realisations": 3,
    },
}


@pytest.mark.parametrize("kind", STUDIES)
def test_any_chunk_size_gives_the_tables_of_run_study(kind, tmp_path):
    whole, cut = load_study(**STUDIES[kind]), load_study(**STUDIES[kind], chunk=1)
    assert len(plan_in(tmp_path, cut).jobs) > len(plan_in(tmp_path, whole).jobs)
    folder = write_tables_here(whole, tmp_path / "whole")
    assert table_bytes(write_tables_here(cut, tmp_path / "cut")) == table_bytes(folder)
    assert_holds_tables(folder, run_study(whole))
