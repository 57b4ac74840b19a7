"""One job of any rule, with its log."""

import errno
import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import InputError
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.settings import Study
from selfcal_sim.workflow.collect import collect
from selfcal_sim.workflow.folder import FILES_OF_RULE, claim_files, seal_files, withdraw_results
from selfcal_sim.workflow.stages import run_stage

# `selfcal run` finds out what went wrong by these marks in a job's log.
FAULT_MARK = "input fault: "
FAILURE_MARK = "the job failed"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
logger = logging.getLogger("selfcal_sim")


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    logging.raiseExceptions = False  # on a full disk, the job's own failure says so
    handler = logging.FileHandler(path, "w", encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    except InputError as fault:
        logger.error("%s%s", FAULT_MARK, fault)
        raise
    except Exception:
        logger.exception(FAILURE_MARK)
        raise
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


def _run_chunk(stage: str, spec: dict[str, Any], inputs: Sequence[Path], output: Path) -> None:
    (case,) = cases_of(Study.model_validate(spec["study"]))
    logger.info("%s above SNR %g", case.network.name, case.threshold)
    run_stage(stage, case, range(spec["start"], spec["stop"]), inputs, output, spec["files"])


def _publish(rule: str, folder: Path, inputs: Sequence[Path], events: Sequence[Path]) -> None:
    # The plotting libraries are slow to import.
    if rule == "tables":
        try:
            collect(folder, inputs[0], inputs[1:], events)
        except BaseException:
            withdraw_results(folder)  # on a full disk, Snakemake fails before it does this
            raise
    elif rule == "study_figures":
        from selfcal_sim.reporting.study_report import write_figures

        write_figures(folder)
    else:
        from selfcal_sim.reporting.study_report import write_report

        write_report(folder)
    seal_files(folder, FILES_OF_RULE[rule])


def run_job(
    rule: str, log: str, output: str, spec: str = "", inputs: Sequence[str] = (), events: Sequence[str] = ()
) -> str | None:
    """Do one job, and return the cause if it failed. `output` is a stage's file, or else the run's folder."""
    start, paths = time.monotonic(), [Path(path) for path in inputs]
    try:
        if rule in FILES_OF_RULE:
            claim_files(Path(output), [*FILES_OF_RULE[rule], f"logs/{Path(log).name}"])
        with _logging_to(Path(log)):
            if rule in FILES_OF_RULE:
                _publish(rule, Path(output), paths, [Path(path) for path in events])
            else:
                _run_chunk(rule, json.loads(spec), paths, Path(output))
            logger.info("%s done in %.1f s", rule, time.monotonic() - start)
    except InputError as fault:
        return str(fault)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return f"there is no room on the disk for {Path(output).absolute()}; make room and run again"
        return f"{type(error).__name__}: {error}"
    return None
