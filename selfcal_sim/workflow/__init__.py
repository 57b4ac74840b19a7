"""Studies and measurements as Snakemake workflows: their plans of jobs, the workers, and the care of a run's folder."""
