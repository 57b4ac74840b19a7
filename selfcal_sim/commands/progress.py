"""Snakemake's long account of a run, shown as one bar; or, away from a terminal, as one line a job."""

import re
import subprocess
from collections.abc import Iterable, Sequence

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column

from selfcal_sim.commands.console import console, say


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
