# selfcal run STUDY.yaml --out DIR -- --profile config/profiles/slurm
# It needs snakemake-executor-plugin-slurm. The rules declare their own memory and time.
executor: slurm
jobs: 100
retries: 2  # each attempt asks for more memory and time
latency-wait: 60
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
