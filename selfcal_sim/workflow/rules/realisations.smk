rule realisations:
    """Run the bank and the estimator on a chunk of realisations."""
    input:
        lambda wildcards: plan.job("realisations", wildcards).inputs,
    output:
        plan.path("realisations"),
    log:
        RESULTS / "logs/realisations/{key}_{chunk}.log",
    resources:
        mem_mb=memory,
        runtime=minutes("realisations"),
    params:
        spec=lambda wildcards: plan.job("realisations", wildcards).spec,
        title=lambda wildcards: plan.job("realisations", wildcards).title,
    message:
        "Running realisations: {params.title}"
    run:
        run_in_worker(rule, log, output[0], params.spec, input)
