rule study_figures:
    """Draw every figure, as PDF and as PNG."""
    input:
        rules.tables.output,
    output:
        [RESULTS / name for name in FIGURE_FILES],
    log:
        RESULTS / "logs/figures.log",
    message:
        "Drawing the figures"
    shell:
        JOB + "--output {RESULTS:q}"


rule report:
    """Write the self-contained report."""
    input:
        rules.tables.output,
        rules.study_figures.output,
    output:
        RESULTS / REPORT_FILE,
    log:
        RESULTS / "logs/report.log",
    message:
        "Writing the report"
    shell:
        JOB + "--output {RESULTS:q}"
