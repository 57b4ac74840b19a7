"""`selfcal darm-table`: a pyDARM model as a table, which needs neither pyDARM nor the model's other files."""

from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.darm_files import read_loop, write_loop_table
from selfcal_sim.commands.console import say


def write_darm_table(model: Path, table: Path) -> None:
    """Write the table of a model's loop to a new file."""
    try:
        if not model.is_file():
            raise InputError(f"there is no file {model}")
        if table.exists():
            raise InputError(f"{table} exists already; name a new file")
        loop = read_loop(model.resolve())
        write_loop_table(table, loop)
    except OSError as error:
        raise InputError(f"cannot write {table}: {error.strerror}") from None
    say(f"Wrote {table}: {len(loop.frequencies)} frequencies, for {', '.join(loop.parameters)}.")
