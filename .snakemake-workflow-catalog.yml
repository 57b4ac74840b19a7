# Read by the Snakemake workflow catalogue.
usage:
  mandatory-flags:
    desc: Install the package first, with `pip install .`. The rules run in that environment and need no other.
    flags: ""
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
