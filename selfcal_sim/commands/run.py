"""`selfcal run`: check a study, then hand it to the packaged Snakemake workflow."""

import argparse
import os
import subprocess
import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from selfcal_sim.base.faults import InputError
from selfcal_sim.commands.console import run_with_progress, say, show_cautions, show_notes
from selfcal_sim.files.results import read_provenance
from selfcal_sim.studies.checks import study_with_notes
from selfcal_sim.workflow.folder import REPORT_FILE, check_folder, lock_folder, record_study
from selfcal_sim.workflow.jobs import FAILURE_MARK, FAULT_MARK
from selfcal_sim.workflow.options import config_changes

_LAST_LINES = 20


def _split_options(options: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the entries of Snakemake's --config, which must join ours, and all other options."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config", "-C", nargs="*", action="extend", default=[])
    parser.add_argument("--configfile", "--configfiles", "--directory", "-d", nargs="*", dest="places")
    known, others = parser.parse_known_args(options)
    if known.places is not None:
        raise InputError("the study and --out take the place of Snakemake's --configfile and --directory")
    return known.config, others


def _command(study: Path, out: Path, cores: str, entries: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return Snakemake's command line. No path reaches a rule, where braces would be wildcards."""
    return [
        *(sys.executable, "-P", "-m", "snakemake"),
        *("--snakefile", str(files("selfcal_sim.workflow") / "Snakefile")),
        # Snakemake reads these values as YAML, which leaves a URI as it is.
        *("--config", f"study={study.absolute().as_uri()}", "out=.", f"launcher={os.getpid()}", *entries),
        *("--directory", str(out.absolute()), "--cores", cores),  # this ends the list of --config
        *others,
    ]


def _log_times(out: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in sorted((out / "logs").rglob("*.log"))}


def _explain_failure(out: Path, before: dict[Path, int], output: Sequence[str]) -> None:
    """Raise the input fault that a job of this run met; else show what is known of the failure."""
    new = [path for path, time in _log_times(out).items() if before.get(path) != time]
    logs = {path: path.read_text(encoding="utf-8", errors="replace").rstrip() for path in new}
    for text in logs.values():
        if FAULT_MARK in text:
            raise InputError(text.partition(FAULT_MARK)[2])
    failed = {path: text for path, text in logs.items() if FAILURE_MARK in text}
    for path, text in failed.items():
        say(f"error: a job failed: {text.splitlines()[-1]}\nIts log is {path}", stderr=True)
    if output and not failed:
        say("\n".join(output[-_LAST_LINES:]), stderr=True)


def run_workflow(path: Path, out: Path, cores: str, options: Sequence[str]) -> int:
    """Run a study into `out`, and return the exit status. With `options`, Snakemake shows its own output."""
    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise InputError(f"--cores takes a whole number from 1 up, or `all`, not '{cores}'")
    entries, others = _split_options(options)
    study, notes = study_with_notes(path, config_changes(entries))
    check_folder(out, study)
    record_study(out, study, notes)
    lock_folder(out).close()  # only to refuse at once; the workflow holds the lock
    command, before = _command(path, out, cores, entries, others), _log_times(out)
    if not others:
        show_notes(notes)
    status, output = (subprocess.call(command), []) if others else run_with_progress(command)
    if status:
        _explain_failure(out, before, output)
        return 2 if status == 2 else 1
    _say_where(out, before, whole=not others)
    return 0


def _say_where(out: Path, before: dict[Path, int], *, whole: bool) -> None:
    """Point to the report, unless Snakemake's options may have left it out of date."""
    after, report_log = _log_times(out), out / "logs" / "report.log"
    if whole and after == before:
        say("Nothing to do: the results are up to date.")
    if whole or after.get(report_log) != before.get(report_log):
        if whole:  # otherwise Snakemake has shown them
            show_cautions(read_provenance(out)["cautions"])
        say(f"The report is {out / REPORT_FILE}")
