# Snakemake reads this by itself, for `selfcal run` and for the project's Snakefile alike.
nolock: true  # the workflow has a lock of its own, which a killed run does not leave behind
rerun-incomplete: true
force-use-threads: true  # a rule only waits for a worker process, and needs no process of its own
scheduler: greedy  # all jobs take one core, so there is nothing for a solver to arrange
