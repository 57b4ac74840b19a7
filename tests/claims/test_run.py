"""From the settings to the report."""

import subprocess
import sys

import pandas as pd
import pytest
from shared_inputs import ROOT

from selfcal_sim.base.faults import InputError
from selfcal_sim.claims import markdown
from selfcal_sim.claims.jobs.collect import collect_claims
from selfcal_sim.claims.jobs.measure import measure_claim
from selfcal_sim.claims.jobs.seal import break_seal
from selfcal_sim.claims.report import write_claim_figures, write_claims_report
from selfcal_sim.claims.settings import plan_claims

NAME = "=<b>$x|y"


def run(settings, setting="full"):
    plan = plan_claims(settings.shared, {"out": settings.folder / "out", "only": "aligned_pair", "setting": setting})
    for findings in plan.findings:
        if not findings.exists():
            measure_claim(findings.with_suffix(".json"))
    collect_claims(plan.folder, plan.record)
    return plan, pd.read_csv(plan.folder / "claims.csv").iloc[0]


def test_a_run_for_another_network_and_then_by_another_rule(settings):
    settings.edit("shared", "name: HLI", f"name: '{NAME}'")
    settings.edit("aligned_pair", "[A+, HLV, HLI, HLVKI]", f"['{NAME}'], pool: 100")
    plan, row = run(settings)
    assert list(row.index[:7]) == ["id", "section", "claimed", "measured", "uncertainty", "verdict", "conditions"]
    assert row.verdict == "holds"
    assert 0 < row.uncertainty < row.measured < 50
    assert row.case == f"'{NAME}"

    write_claim_figures(plan.folder)
    write_claims_report(plan.folder)
    report = (plan.folder / "report.html").read_text(encoding="utf-8")
    assert all(path.stat().st_size > 5000 for path in plan.figures)
    assert "&lt;b&gt;$x|y" in report
    assert "<b>" not in report
    assert "must be at most 50%" in report

    settings.edit("aligned_pair", "max: 50", "max: 0.5")
    later, stricter = run(settings)
    assert (stricter.verdict, stricter.measured) == ("fails", row.measured)
    assert later.stamp.exists()
    assert not any(path.exists() for path in (plan.stamp, plan.folder / "report.html", *plan.figures))

    page = settings.folder / "page.md"
    page.write_text(f"before\n{markdown.START}\nstale\n{markdown.END}\nafter\n")
    markdown.update_page(plan.folder, page)
    text = page.read_text(encoding="utf-8")
    assert text.startswith("before\n")
    assert text.endswith("after\n")
    assert "stale" not in text
    assert r"(=\<b>$x\|y) | fails |" in text
    with pytest.raises(InputError, match="reduced setting"):
        markdown.update_page(run(settings, "reduced")[0].folder, page)


def test_snakemake_plans_one_job_for_each_claim_and_no_study(tmp_path):
    snakefile = ROOT / "Snakefile"
    command = [sys.executable, "-m", "snakemake", "claims", "-n", "-s", snakefile, "--config", "only=sagnac,optimum"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    said = done.stdout + done.stderr
    assert said.count("Testing ") == 2
    assert "Drawing events" not in said


def test_a_rerun_stops_at_a_result_that_was_edited_or_put_there(tmp_path):
    def snakemake(*options):
        command = [sys.executable, "-m", "snakemake", "figures", "-c1", "-s", ROOT / "Snakefile", "--config"]
        command += ["only=aligned_pair", "setting=reduced", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert snakemake().returncode == 0
    out = tmp_path / "results"
    (out / "paper" / "manuscript.tex").write_text("my own words")
    refused = snakemake("seed=2")
    assert refused.returncode == 2
    assert "manuscript.tex was changed after the run" in refused.stderr
    assert (out / "paper" / "manuscript.tex").read_text() == "my own words"

    (out / "paper" / "manuscript.tex").rename(out / "paper" / "mine.tex")
    (out / "paper" / "figures" / "mine.pdf").write_text("my own figure")
    with pytest.raises(InputError, match=r"mine\.pdf is not from a run"):
        break_seal(out)
    (out / "paper" / "figures" / "mine.pdf").unlink()
    break_seal(out)
    assert not (out / "claims" / "stages" / "written.json").exists()
