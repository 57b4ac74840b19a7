# The tests of the paper's claims. docs/claims.md describes the options.
import sys

from selfcal_sim.base.faults import InputError, exit_on_input_fault
from selfcal_sim.claims.settings import plan_claims
from selfcal_sim.claims.jobs.seal import break_seal, seal
from selfcal_sim.workflow.folder import lock_folder

with exit_on_input_fault():
    if workflow.config_settings.configfiles:
        raise InputError("--configfile is for a study; give the claims' settings with --config claims=FILE")
    claims_plan = plan_claims(DEFAULT_CLAIMS, workflow.config_settings.config or {})

CLAIMS = claims_plan.folder
CLAIM_JOB = "exec {sys.executable:q} -P -m selfcal_sim.claims.jobs.jobs {rule} --log {log:q} --folder {CLAIMS:q}"
FIGURE_TARGETS = [*claims_plan.figures, claims_plan.stamp]
held_locks = []


localrules:
    claim_verdicts,
    claim_figures,
    claim_report,


onstart:
    with exit_on_input_fault():
        held_locks.append(lock_folder(CLAIMS))
        break_seal(CLAIMS.parent)


onsuccess:
    seal(CLAIMS.parent)


rule claim:
    """Test one claim."""
    input:
        ancient(CLAIMS / "stages/{id}/{key}.json"),
    output:
        CLAIMS / "stages/{id}/{key}.npz",
    log:
        CLAIMS / "logs/{id}-{key}.log",
    resources:
        mem_mb=4000,
        runtime=60,
    message:
        "Testing {wildcards.id}"
    shell:
        CLAIM_JOB + " --record {input:q}"


rule claim_verdicts:
    """Hold the findings against the rules, and write all tables."""
    input:
        record=claims_plan.record,
        findings=claims_plan.findings,
    output:
        [CLAIMS / name for name in ("claims.csv", "checks.csv", "provenance.json")],
        claims_plan.stamp,
    log:
        CLAIMS / "logs/verdicts.log",
    message:
        "Reaching the verdicts"
    shell:
        CLAIM_JOB + " --record {input.record:q}"


rule claim_figures:
    """Draw each claim's figure, as PDF and as PNG."""
    input:
        rules.claim_verdicts.output,
        claims_plan.drawing_code,
    output:
        claims_plan.figures,
    log:
        CLAIMS / "logs/figures.log",
    message:
        "Drawing the claims' figures"
    shell:
        CLAIM_JOB


rule claim_report:
    """Write the self-contained report of the claims."""
    input:
        rules.claim_verdicts.output,
        rules.claim_figures.output,
    output:
        CLAIMS / "report.html",
    log:
        CLAIMS / "logs/report.log",
    message:
        "Writing the claims' report"
    shell:
        CLAIM_JOB


rule claims:
    """Test every claim."""
    input:
        rules.claim_verdicts.output,
        rules.claim_figures.output,
        rules.claim_report.output,
