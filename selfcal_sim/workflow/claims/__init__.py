"""The jobs of `snakemake claims`."""
