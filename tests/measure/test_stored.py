"""Measurements that earlier releases stored."""

import shutil
from pathlib import Path

from selfcal_sim import read_results
from selfcal_sim.reporting.measurement_report import write_measurement_report

FORMAT_1 = Path(__file__).with_name("format_1")


def test_a_measurement_of_format_1_opens_whole_and_gets_a_report(tmp_path):
    tables = read_results(FORMAT_1)
    assert {name: len(table) for name, table in tables.items()} == {"events": 1, "calibration": 2, "curves": 1200}
    assert tables["events"].name[0] == "=loud"
    assert tables["calibration"].detector.tolist() == ["L1", "V1"]
    write_measurement_report(shutil.copytree(FORMAT_1, tmp_path / "copy"))
    assert "=loud" in (tmp_path / "copy/report.html").read_text(encoding="utf-8")
