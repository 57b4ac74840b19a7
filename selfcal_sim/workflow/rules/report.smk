rule study_figures:
    """Draw every figure, as PDF and as PNG."""
    input:
        rules.tables.output,
    output:
        [RESULTS / name for name in FIGURE_FILES],
    log:
        RESULTS / "logs/figures.log",
    localrule: True
    resources:
        mem_mb=memory,
        runtime=minutes(),
    params:
        code=reporting_digest(),
    message:
        "Drawing the figures"
    run:
        run_in_worker(rule, log, RESULTS)


rule report:
    """Write the self-contained report."""
    input:
        rules.tables.output,
        rules.study_figures.output,
    output:
        RESULTS / REPORT_FILE,
    log:
        RESULTS / "logs/report.log",
    localrule: True
    resources:
        mem_mb=memory,
        runtime=minutes(),
    params:
        code=reporting_digest(),
    message:
        "Writing the report"
    run:
        run_in_worker(rule, log, RESULTS)
