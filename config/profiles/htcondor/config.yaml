# selfcal run STUDY.yaml --out DIR -- --profile config/profiles/htcondor
# It needs snakemake-executor-plugin-htcondor and a shared file system. It has not been run on a pool.
executor: htcondor
jobs: 100
retries: 2
latency-wait: 60
default-resources:
  # The plugin reads neither `mem_mb` nor `runtime`, so the rules' memory is repeated here.
  htcondor_request_mem_mb: 3000 * attempt
  htcondor_request_disk_mb: 1000
  # classad_AcctGroup: my.accounting.tag
