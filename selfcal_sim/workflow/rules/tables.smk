rule cases:
    """Compare one network's realisations with the truth."""
    input:
        lambda wildcards: plan.job("cases", wildcards).inputs,
    output:
        plan.path("cases"),
    log:
        RESULTS / "logs/cases/{key}_{chunk}.log",
    params:
        spec=lambda wildcards: plan.job("cases", wildcards).spec,
        title=lambda wildcards: plan.job("cases", wildcards).title,
    message:
        "Comparing with the truth: {params.title}"
    shell:
        CHUNK_JOB


rule tables:
    """Put all networks and thresholds together."""
    input:
        record=RECORD,
        cases=plan.case_files,
        events=plan.event_files,
    output:
        [RESULTS / name for name in TABLE_FILES],
        stamp_of(RECORD),
    log:
        RESULTS / "logs/tables.log",
    message:
        "Writing the tables"
    shell:
        JOB + "--output {RESULTS:q} --spec {input.record:q} --inputs {input.cases:q} --events {input.events:q}"
