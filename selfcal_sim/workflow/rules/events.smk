rule events:
    """Draw a chunk of the pool of detected events."""
    input:
        lambda wildcards: plan.job("events", wildcards).inputs,
    output:
        plan.path("events"),
    log:
        RESULTS / "logs/events/{key}_{chunk}.log",
    resources:
        mem_mb=memory,
        runtime=minutes("events"),
    params:
        spec=lambda wildcards: plan.job("events", wildcards).spec,
        title=lambda wildcards: plan.job("events", wildcards).title,
    message:
        "Drawing events: {params.title}"
    run:
        run_in_worker(rule, log, output[0], params.spec, input)
