from selfcal_sim.reporting.names import FIGURE_FILES
from selfcal_sim.workflow.folder import REPORT_FILE
from selfcal_sim.workflow.study import STAGES, TABLE_FILES

main = Rules(
    workflow, RESULTS, "study", "selfcal_sim.workflow.study:plan_configured", CONFIG, globals().get("DEFAULT_STUDY")
)
WRITES_PROVENANCE = "tables"
EVERYTHING = [RESULTS / name for name in (REPORT_FILE, *TABLE_FILES, *FIGURE_FILES)]
STAGE_RULES = STAGES


# The rules that write results run beside Snakemake, so that they end with the run that holds the lock.
rule tables:
    """Put all networks and thresholds together."""
    input:
        main.inputs("tables"),
    output:
        main.results(TABLE_FILES),
    log:
        RESULTS / "logs/tables.log",
    localrule: True
    message:
        "Writing the tables"
    run:
        main.run("tables")
        if CONFIG.is_module:  # which has no `onsuccess`
            main.show_cautions("tables")


rule study_figures:
    """Draw every figure, as PDF and as PNG."""
    input:
        main.inputs("figures"),
    output:
        main.results(FIGURE_FILES),
    log:
        RESULTS / "logs/figures.log",
    localrule: True
    message:
        "Drawing the figures"
    run:
        main.run("figures")


rule report:
    """Write the self-contained report."""
    input:
        main.inputs("report"),
    output:
        main.results([REPORT_FILE]),
    log:
        RESULTS / "logs/report.log",
    localrule: True
    message:
        "Writing the report"
    run:
        main.run("report")
