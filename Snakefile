# `snakemake` runs the default study, or the one given with --configfile. The targets `claims`, `figures` and
# `paper` test the claims. Results go to results/, or to the folder given with --config out=DIR.
from importlib.resources import files as package_files
from pathlib import Path

PROJECT = Path(str(workflow.current_basedir))
DEFAULT_STUDY = PROJECT / "config/config.yaml"
DEFAULT_CLAIMS = PROJECT / "config/claims.yaml"
PAPER_SOURCES = PROJECT / "paper"


include: str(package_files("selfcal_sim") / "workflow/Snakefile")
include: str(package_files("selfcal_sim") / "claims/rules/claims.smk")


if not CONFIG.is_module:
    workflow.default_target = "all"  # an included file cannot set it
