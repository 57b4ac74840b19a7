rule summaries:
    """Inject the errors, and sum up each event of a chunk."""
    input:
        lambda wildcards: plan.job("summaries", wildcards).inputs,
    output:
        plan.path("summaries"),
    log:
        RESULTS / "logs/summaries/{key}_{chunk}.log",
    resources:
        mem_mb=memory,
        runtime=minutes("summaries"),
    params:
        spec=lambda wildcards: plan.job("summaries", wildcards).spec,
        title=lambda wildcards: plan.job("summaries", wildcards).title,
    message:
        "Summing up events: {params.title}"
    run:
        run_in_worker(rule, log, output[0], params.spec, input)
