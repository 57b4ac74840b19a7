"""Snakemake rules, and the jobs that they start."""
