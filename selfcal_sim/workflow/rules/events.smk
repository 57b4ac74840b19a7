rule events:
    """Draw a chunk of the pool of detected events."""
    input:
        lambda wildcards: plan.job("events", wildcards).inputs,
    output:
        plan.path("events"),
    log:
        RESULTS / "logs/events/{key}_{chunk}.log",
    params:
        spec=lambda wildcards: plan.job("events", wildcards).spec,
        title=lambda wildcards: plan.job("events", wildcards).title,
    message:
        "Drawing events: {params.title}"
    shell:
        CHUNK_JOB
