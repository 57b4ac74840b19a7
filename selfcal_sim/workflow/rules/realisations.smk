rule realisations:
    """Run the bank and the estimator on a chunk of realisations."""
    input:
        lambda wildcards: plan.job("realisations", wildcards).inputs,
    output:
        plan.path("realisations"),
    log:
        RESULTS / "logs/realisations/{key}_{chunk}.log",
    params:
        spec=lambda wildcards: plan.job("realisations", wildcards).spec,
        title=lambda wildcards: plan.job("realisations", wildcards).title,
    message:
        "Running realisations: {params.title}"
    shell:
        CHUNK_JOB
