# Run the default study, or the one given with --configfile. Results go to results/.
from importlib.resources import files
from pathlib import Path

DEFAULT_STUDY = Path(workflow.basedir, "config", "config.yaml")


include: str(files("selfcal_sim.workflow") / "Snakefile")
