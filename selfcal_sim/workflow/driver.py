"""Between Snakemake and a plan: what the rules ask of it, and starting Snakemake for a command."""

import argparse
import contextlib
import io
import pkgutil
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol
from urllib.parse import unquote

from selfcal_sim.base.faults import InputError, exit_on_input_fault
from selfcal_sim.files.results import read_provenance
from selfcal_sim.workflow.folder import RunFolder
from selfcal_sim.workflow.jobs import FAILURE_MARK, FAULT_MARK, MEMORY_MB, Job, Plan
from selfcal_sim.workflow.workers import JobError, forked_workers, kill_workers, submit, usable_cores

_HERE = Path(__file__).parent
_LAST_LINES = 20
_interrupted = threading.Event()


def config_changes(entries: Sequence[str], skipped: Collection[str] = ()) -> dict[str, Any]:
    """Return the values of Snakemake's `--config` entries as a settings file would give them, but for `skipped` keys.

    Snakemake's own reading leaves everything inside brackets as text, `1e2` and `null` too.
    """
    if not entries:
        return {}
    from snakemake.cli import parse_config, parse_key_value_arg  # slow to import
    from snakemake.utils import update_config

    from selfcal_sim.files.documents import read_value

    try:
        parse_config(entries)
    except ValueError:
        raise InputError(f"--config takes KEY=VALUE entries, not '{' '.join(entries)}'") from None
    changes: dict[str, Any] = {}
    for entry in entries:
        key, text = parse_key_value_arg(entry, errmsg="")
        if key not in skipped:
            update_config(changes, {key: read_value(text, f"--config {key}")})
    return changes


class Config:
    """What Snakemake was told: a module's `config` alone, or else the command line.

    Snakemake merges configuration files into each other. Settings are read from their own `files` instead, so that
    they inherit nothing.
    """

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        given, self.is_module = workflow.config_settings, not workflow.modifier.is_main_snakefile()
        self.options: dict[str, Any] = dict((config if self.is_module else given.config) or {})
        self.files: list[Path] = [] if self.is_module else list(given.configfiles)
        self._entries = () if self.is_module else given.config_args
        self.out = Path(str(self.options.get("out", "results")))
        with exit_on_input_fault():
            if set("{}") & set(str(self.out)):
                raise InputError("Snakemake takes braces in `out` for wildcards; only `selfcal` can use this folder")

    def file(self, key: str, default: Path | None = None) -> Path | None:
        """Return the settings file that an option names, or else the one given with --configfile, or the default."""
        if len(self.files) > 1:
            raise InputError(f"give one {key} file; they are not merged")
        if named := str(self.options.get(key) or ""):
            is_uri = named.startswith("file://")
            return Path(unquote(named.removeprefix("file://"), errors="surrogateescape") if is_uri else named)
        if self.is_module and not default:
            raise InputError(f'the module needs its `config`: {{"{key}": FILE, "out": DIR}}')
        return self.files[0] if self.files else default

    def changes(self, key: str) -> dict[str, Any]:
        """Return the keys that replace those of the settings file that `key` names."""
        return config_changes(self._entries, skipped=("out", key))


class Display(Protocol):
    """Shows how a run goes. Its methods are called from several threads."""

    def planned(self, total: int) -> None:
        """So many jobs will run."""

    def started(self, job: Job) -> None:
        """A job has got a worker."""

    def said(self, job: Job, line: str) -> None:
        """A long job tells how far it is."""

    def finished(self, job: Job) -> None:
        """A job has succeeded."""


class Rules:
    """What the rules of one kind of run ask of its plan.

    `planner(folder, *arguments)` is given by its name, and is imported and called only once Snakemake needs one of
    the jobs. So rules cost nothing until they are used, and faulty settings stop only the rules that they are for.
    """

    launched: ClassVar[tuple[Plan, Display | None] | None] = None  # by the command that runs Snakemake in its process

    def __init__(self, workflow: Any, folder: Path, kind: str, planner: str, *arguments: Any) -> None:
        self._workflow, self._planner = workflow, (planner, arguments)
        self._in_rules, self._display = folder, self.launched and self.launched[1]
        # Snakemake puts a module's `prefix` before the rules' paths, but not before those that jobs use.
        self._folder = RunFolder(Path(workflow.modifier.modify_path(str(folder))), kind)

    @cached_property
    def plan(self) -> Plan:
        """The checked plan. A run that will do jobs holds the folder's lock from here on."""
        from snakemake.logging import logger

        if not (self.launched or self._workflow.is_main_process):
            return Plan.at_work_in(self._folder)
        with exit_on_input_fault():
            name, arguments = self._planner
            plan = self.launched[0] if self.launched else pkgutil.resolve_name(name)(self._folder, *arguments)
            if not self.launched:
                (plan.start if self._workflow.executor_plugin and not self._workflow.dryrun else plan.ask)()
        for note in plan.notes:
            logger.info(f"note: {note}")
        return plan

    def is_done(self, name: str) -> bool:
        """Say whether this run has been planned, and the folder holds what one of its jobs makes."""
        return "plan" in vars(self) and self.plan.jobs[name].is_done(self._folder.path)

    def _job(self, name: str, wildcards: Any) -> Job:
        return self.plan.jobs[name.format(**dict(wildcards.items()))]

    def inputs(self, name: str) -> Callable[[Any], list[Path]]:
        """Return the input function of a job. Here and below, its `name` may hold wildcards."""

        def paths(wildcards: Any) -> list[Path]:
            job = self._job(name, wildcards)
            return [self._in_rules / path for path in (job.inputs if job.is_stage else (job.request, *job.inputs))]

        return paths

    def title(self, name: str) -> Callable[[Any, Any], str]:
        """Return the function of a job's title. Snakemake reruns nothing for a parameter that takes `output`."""
        return lambda wildcards, output: self._job(name, wildcards).title

    def minutes(self, name: str) -> Callable[[Any, int], int]:
        """Return the function of the time that a job asks of a cluster."""
        return lambda wildcards, attempt: self._job(name, wildcards).minutes * attempt**2

    @staticmethod
    def memory(wildcards: Any, attempt: int) -> int:
        """Return the MB that a job asks of a cluster."""
        return MEMORY_MB * attempt

    def results(self, names: Iterable[str], captions: Path | None = None) -> list[Any]:
        """Return the paths of results. Those with a caption, NAME.rst or any.SUFFIX.rst, go into `--report`."""
        from snakemake.io import report

        paths, captions = [], captions or _HERE / "captions" / self._folder.kind
        for name in map(Path, names):
            path, choices = (
                str(self._in_rules / name),
                (captions / f"{name.name}.rst", captions / f"any{name.suffix}.rst"),
            )
            if caption := next(filter(Path.is_file, choices), None):
                place = {
                    "category": str(self._folder.path),
                    "subcategory": "Figures" if name.suffix == ".png" else "Tables",
                }
                path = report(path, caption=str(caption), labels={"name": name.stem}, **place)
            paths.append(path)
        return paths

    def run(self, name: str, wildcards: Any = None, **more: Any) -> None:
        """Do a job in a worker. `more` are further arguments for it."""
        from snakemake.exceptions import WorkflowError
        from snakemake.logging import logger

        job, display = self._job(name, wildcards or {}), self._display
        job = replace(job, arguments={**job.arguments, **more})
        try:
            if display:
                display.started(job)
                submit(self._folder, job, partial(display.said, job))
                display.finished(job)
            else:
                submit(self._folder, job, lambda line: logger.info(f"{job.title}: {line}"))
        except (InputError, JobError) as failure:
            raise WorkflowError(str(failure)) from None

    def on_start(self) -> None:
        """Let a command's display know the number of jobs, and let signals stop the command at once."""

        def interrupt(*_: object) -> None:
            _interrupted.set()
            kill_workers()
            raise KeyboardInterrupt

        if self._display:
            self._display.planned(sum(not job.is_norun for job in self._workflow.dag.needrun_jobs()))
        if self.launched and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)
            signal.signal(signal.SIGTERM, interrupt)  # Snakemake would wait for the running jobs

    def show_cautions(self, name: str) -> None:
        """Repeat the provenance's cautions, if the job of this name has written it."""
        from snakemake.logging import logger

        for caution in read_provenance(self._folder.path)["cautions"] if self.is_done(name) else ():
            logger.warning(f"caution: {caution}")


class Options(NamedTuple):
    """A command's `--cores`, the `changes` of its settings by `--config`, and all `others` of Snakemake's options."""

    cores: int
    changes: dict[str, Any]
    others: list[str]

    @classmethod
    def read(cls, cores: str, options: Sequence[str]) -> "Options":
        """Check a command's options."""
        if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
            raise InputError(f"--cores takes a whole number from 1 up, or `all`, not '{cores}'")
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("--config", "-C", nargs="*", action="extend", default=[])
        parser.add_argument("--configfile", "--configfiles", "--directory", "-d", nargs="*", dest="places")
        known, others = parser.parse_known_args(options)
        if known.places is not None:
            raise InputError("the settings file and --out take the place of Snakemake's --configfile and --directory")
        return cls(0 if cores == "all" else int(cores), config_changes(known.config), others)

    def command_line(self, folder: RunFolder) -> list[str]:
        """Return Snakemake's arguments. No path reaches a rule, where braces would be wildcards."""
        return [
            *("--snakefile", str(_HERE / "Snakefile"), "--config", f"{folder.kind}=planned", "out=."),
            *("--directory", str(folder.path.absolute()), "--cores", str(self.cores or "all")),
            *self.others,
        ]


def _snakemake(arguments: list[str]) -> int:
    """Run Snakemake in this process, which saves loading the libraries and reading the settings twice."""
    from snakemake.cli import main

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    search_path, threads = list(sys.path), set(threading.enumerate())
    try:
        with contextlib.chdir(Path.cwd()):
            main(arguments)
    except SystemExit as ending:
        return int(ending.code or 0)
    finally:
        sys.path[:] = search_path
        for thread in set(threading.enumerate()) - threads:
            if isinstance(thread, threading.Timer):  # its scheduler's wake-up calls would delay our exit by a second
                thread.cancel()
        for number, handler in handlers.items() if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, handler)
    return 0


def _log_times(plan: Plan) -> dict[Path, int]:
    return {
        path: path.stat().st_mtime_ns for job in plan.jobs.values() if (path := plan.folder.path / job.log).exists()
    }


def _failure(logs: Iterable[Path], output: str) -> str:
    """Raise the input fault that a job met; else return what is known of the failure."""
    texts = {path: path.read_text(encoding="utf-8", errors="replace").rstrip() for path in logs}
    for text in texts.values():
        if FAULT_MARK in text:
            raise InputError(text.partition(FAULT_MARK)[2])
    failed = {path: text.splitlines()[-1] for path, text in texts.items() if FAILURE_MARK in text}
    lines = [f"error: a job failed: {cause}\nIts log is {path}" for path, cause in failed.items()]
    return "\n".join(lines or output.splitlines()[-_LAST_LINES:])


def launch(
    plan: Plan,
    options: Options,
    display: Callable[[], contextlib.AbstractContextManager[Display]],
    ahead: Sequence[str] = (),
) -> list[Job]:
    """Run a plan through Snakemake, and return the jobs that ran. A worker imports the modules `ahead` early.

    Given options of its own, Snakemake shows its own output in place of the `display`. Raises JobError.
    """
    output, before = io.StringIO(), _log_times(plan)
    due = sum(not job.is_done(plan.folder.path) for job in plan.jobs.values())
    with plan.folder, contextlib.ExitStack() as stack:
        plan.start()
        stack.enter_context(forked_workers(min(options.cores or usable_cores(), due), ahead))
        stack.callback(setattr, Rules, "launched", None)
        Rules.launched = plan, None if options.others else stack.enter_context(display())
        if not options.others:
            stack.enter_context(contextlib.redirect_stdout(output))
            stack.enter_context(contextlib.redirect_stderr(output))
        status = _snakemake(options.command_line(plan.folder))
    new = dict.fromkeys(path for path, time in _log_times(plan).items() if before.get(path) != time)
    if _interrupted.is_set():  # Snakemake takes the jobs that it stopped for failures
        _interrupted.clear()
        raise KeyboardInterrupt
    if status == 2:
        raise InputError("Snakemake does not take these options")
    if status:
        raise JobError(_failure(new, output.getvalue()))
    return [job for job in plan.jobs.values() if plan.folder.path / job.log in new]
