# One rule for each kind of job that makes an archive in stages/. These may run on a cluster.
STAGE = "{stage}/{key}"

for stage in STAGE_RULES:

    rule:
        name:
            stage
        input:
            main.inputs(STAGE),
        output:
            RESULTS / "stages/{stage}/{key}.npz",
        log:
            RESULTS / "logs/{stage}/{key}.log",
        wildcard_constraints:
            stage=stage,
            key="[-_0-9a-f]+",
        resources:
            mem_mb=main.memory,
            runtime=main.minutes(STAGE),
        params:
            title=main.title(STAGE),
        message:
            "{params.title}"
        run:
            main.run(STAGE, wildcards)
