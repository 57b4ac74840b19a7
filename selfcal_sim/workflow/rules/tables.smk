rule cases:
    """Compare one network's realisations with the truth."""
    input:
        lambda wildcards: plan.job("cases", wildcards).inputs,
    output:
        plan.path("cases"),
    log:
        RESULTS / "logs/cases/{key}_{chunk}.log",
    resources:
        mem_mb=memory,
        runtime=minutes("cases"),
    params:
        spec=lambda wildcards: plan.job("cases", wildcards).spec,
        title=lambda wildcards: plan.job("cases", wildcards).title,
    message:
        "Comparing with the truth: {params.title}"
    run:
        run_in_worker(rule, log, output[0], params.spec, input)


# The rules that write results run beside Snakemake, so that they end with the run that holds the lock.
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
    localrule: True
    resources:
        mem_mb=memory,
        runtime=minutes(),
    message:
        "Writing the tables"
    run:
        run_in_worker(rule, log, RESULTS, inputs=[input.record, *input.cases], events=input.events)
