"""The jobs of `snakemake figures` and `snakemake paper`."""
