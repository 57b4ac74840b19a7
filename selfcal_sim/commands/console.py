"""The terminal: messages, tables and the progress of a run. Nothing that is printed is read as markup."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

from selfcal_sim.base.faults import printable

if TYPE_CHECKING:
    from selfcal_sim.workflow.jobs import Job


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
    terminal = console()
    if numbers and not terminal.is_terminal:  # a program that reads the rows needs each on one line
        terminal.width = 1000
    terminal.print(table)


class JobLines:
    """Shows a run as a line for each stage that starts, and for what long jobs say."""

    def __init__(self) -> None:
        self._terminal = Console(file=sys.stderr, markup=False, emoji=False, highlight=False)  # even if redirected

    def _show(self, line: str) -> None:
        self._terminal.print(printable(line), soft_wrap=True)

    def planned(self, total: int) -> None:
        """Take note that so many jobs will run."""

    def started(self, job: "Job") -> None:
        """Show that a job has got a worker."""
        if job.is_stage:
            self._show(job.title)

    def said(self, job: "Job", line: str) -> None:
        """Show how far a long job is."""
        self._show(f"{job.title}: {line}")

    def finished(self, job: "Job") -> None:
        """Take note that a job has succeeded."""


class _JobBar(JobLines):
    """Shows a run as one bar, or as numbered lines where the output is no terminal."""

    def __init__(self) -> None:
        super().__init__()
        title = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        columns = BarColumn(bar_width=20), MofNCompleteColumn(), TimeElapsedColumn(), title
        self.bar = Progress(*columns, console=self._terminal, expand=True, disable=not self._terminal.is_interactive)
        self._task, self._numbers, self._total = self.bar.add_task("", visible=False), itertools.count(1), 0

    def planned(self, total: int) -> None:
        self._total = total
        self.bar.update(self._task, total=total, visible=True)

    def _show(self, line: str) -> None:
        self.bar.update(self._task, description=printable(line))
        if self.bar.disable:
            super()._show(line)

    def started(self, job: "Job") -> None:
        self._show(f"[{next(self._numbers)}/{self._total}] " * self.bar.disable + job.title)

    def finished(self, job: "Job") -> None:
        self.bar.update(self._task, advance=1, description=None if job.is_stage else "")


@contextmanager
def progress_bar() -> Iterator[JobLines]:
    """Yield the display of a study's jobs."""
    display = _JobBar()
    with nullcontext() if display.bar.disable else display.bar:
        yield display
