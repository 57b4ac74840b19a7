"""The terminal: messages, tables and the progress of a run. Nothing that is printed is read as markup."""

import re
import subprocess
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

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


def _bar() -> Progress:
    terminal = console(stderr=True)
    title = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    columns = BarColumn(bar_width=20), MofNCompleteColumn(), TimeElapsedColumn(), title
    return Progress(*columns, console=terminal, expand=True, disable=not terminal.is_interactive)


def _follow(lines: Iterable[str]) -> list[str]:
    seen, started, total = [], 0, None
    with _bar() as bar:
        task = bar.add_task("Planning", total=None)
        for line in lines:
            seen.append(line.rstrip())
            if count := re.fullmatch(r"total +(\d+)\s*", line):
                total = int(count[1]) - 1  # the rule `all` is no work
                bar.update(task, total=total)
            elif (done := re.match(r"(\d+) of \d+ steps", line)) and total:
                bar.update(task, completed=min(int(done[1]), total))
            elif job := re.match(r"Job \d+: (.*)", line):
                started += 1
                bar.update(task, description=job[1])
                if bar.disable:
                    say(f"[{started}/{total}] {job[1]}", stderr=True)
        bar.update(task, description="", visible=total is not None)
    return seen


def run_with_progress(command: Sequence[str]) -> tuple[int, list[str]]:
    """Run Snakemake. Return its exit status and the lines that it printed."""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", errors="replace"
    ) as process:
        assert process.stdout
        try:
            lines = _follow(process.stdout)
        except BaseException:
            process.terminate()
            process.communicate()
            raise
    return process.returncode, lines
