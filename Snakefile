# `snakemake` runs the default study, or the one given with --configfile. The targets `claims`, `figures` and
# `paper` test the claims instead. Results go to results/.
import sys
from importlib.resources import files as package_files
from pathlib import Path

from selfcal_sim.workflow.claims.targets import wants_claims

DEFAULT_STUDY = Path(workflow.basedir, "config", "config.yaml")
DEFAULT_CLAIMS = Path(workflow.basedir, "config", "claims.yaml")
PACKAGED = package_files("selfcal_sim.workflow")

if wants_claims(sys.argv[1:]):

    include: str(PACKAGED / "rules" / "claims.smk")

    rule figures:
        """Regenerate every figure of the claims and of the manuscript. This needs no TeX."""
        input:
            FIGURE_TARGETS,

else:

    include: str(PACKAGED / "Snakefile")
