# `snakemake` runs the default study, or the one given with --configfile. The targets `claims`, `figures` and
# `paper` test the claims instead. Results go to results/.
import sys
from importlib.resources import files as package_files
from pathlib import Path

from selfcal_sim.claims.jobs.targets import wants_claims

DEFAULT_STUDY = Path(workflow.basedir, "config", "config.yaml")
DEFAULT_CLAIMS = Path(workflow.basedir, "config", "claims.yaml")
PAPER_SOURCES = Path(workflow.basedir, "paper")
PACKAGED = package_files("selfcal_sim.workflow")

if wants_claims(sys.argv[1:]):

    include: str(PACKAGED / "rules" / "claims.smk")
    include: str(PACKAGED / "rules" / "paper.smk")

    localrules:
        figures,

    rule figures:
        """Regenerate every figure, number and table of the claims and the manuscript. This needs no TeX."""
        input:
            FIGURE_TARGETS,
        shell:
            SHOW_WARNINGS

else:

    include: str(PACKAGED / "Snakefile")

    workflow.default_target = "all"  # an included file cannot set it
