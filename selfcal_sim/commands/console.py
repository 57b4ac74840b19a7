"""The terminal. Nothing that is printed is read as markup, so users' text stays text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from selfcal_sim.base.faults import printable


def console(*, stderr: bool = False) -> Console:
    """Return a console for results, or for messages and progress."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str = "", *, stderr: bool = False) -> None:
    """Print text without breaking its lines, so that a path in it can be copied."""
    console(stderr=stderr).print(printable(text), soft_wrap=True)


def show_notes(notes: Iterable[str]) -> None:
    """Say how the input was understood."""
    for note in notes:
        say(f"note: {note}", stderr=True)


def show_cautions(cautions: Iterable[str], *, stderr: bool = True) -> None:
    """Say what speaks against taking a result at face value."""
    for caution in cautions:
        say(f"caution: {caution}", stderr=stderr)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, numbers: bool = False) -> None:
    """Print a table. With `numbers`, all columns but the first are set to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if numbers and index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)
