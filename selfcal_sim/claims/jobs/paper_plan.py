"""What must be in order before a run that is to end in the manuscript does any long work."""

from collections.abc import Sequence
from pathlib import Path

from snakemake.cli import get_argument_parser

from selfcal_sim.base.faults import InputError
from selfcal_sim.claims.manuscript.typesetting import require_tex


def check_manuscript_targets(arguments: Sequence[str], folder: Path) -> None:
    """Refuse Snakemake's command line if it needs TeX and there is none, or would overwrite files in `folder`."""
    targets = [Path(target) for target in get_argument_parser().parse_known_args(list(arguments))[0].targets or ()]
    if any(target.name in ("paper", "paper_pdf", "manuscript.pdf") for target in targets):
        require_tex()
    if any(str(target).startswith(("figures", "paper")) or folder.name in target.parts[-3:-1] for target in targets):
        taken = folder.is_file() or any(path.is_file() for path in folder.rglob("*"))
        if taken and not any(folder.glob("logs/paper_*.log")):
            raise InputError(f"{folder} holds files that are not a generated manuscript; use another `out`")
