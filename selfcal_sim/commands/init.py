"""`selfcal init`: a commented study to start from."""

import shlex
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.commands.console import say

STARTER = Path(__file__).with_name("starter.yaml")


def write_starter(path: Path) -> None:
    """Write the study to a new file, or to study.yaml in a folder."""
    try:
        path = path / "study.yaml" if path.is_dir() else path
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("xb") as file:
            file.write(STARTER.read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists already; name another file, as in `selfcal init new.yaml`") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"Wrote {path}. Run it with: selfcal run {shlex.quote(str(path))} --out results")
