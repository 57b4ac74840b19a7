"""The command that every rule starts: `python -m selfcal_sim.workflow.jobs STAGE ...`."""

import argparse
import json
import logging
import sys
import time
from pathlib import Path

from selfcal_sim.base.faults import InputError

# `selfcal run` finds out what went wrong by these marks in a job's log.
FAULT_MARK = "input fault: "
FAILURE_MARK = "the job failed"
log = logging.getLogger("selfcal_sim")


def _run(arguments: argparse.Namespace) -> None:
    # Each job imports only what it needs.
    if arguments.stage == "study_figures":
        from selfcal_sim.reporting.figures import write_figures

        write_figures(arguments.output)
    elif arguments.stage == "report":
        from selfcal_sim.reporting.report import write_report

        write_report(arguments.output)
    elif arguments.stage == "tables":
        from selfcal_sim.workflow.collect import collect

        collect(arguments.output, Path(arguments.spec), arguments.inputs, arguments.events)
    else:
        from selfcal_sim.studies.case import cases_of
        from selfcal_sim.studies.settings import Study
        from selfcal_sim.workflow.stages import run_stage

        spec = json.loads(arguments.spec)
        (case,) = cases_of(Study.model_validate(spec["study"]))
        log.info("%s above SNR %g", case.network.name, case.threshold)
        run_stage(arguments.stage, case, range(spec["start"], spec["stop"]), arguments.inputs, arguments.output)


def main() -> int:
    """Do one job and keep its log. A fault in the input ends with its message and status 2."""
    parser = argparse.ArgumentParser()
    parser.add_argument("stage")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--spec")
    parser.add_argument("--inputs", type=Path, nargs="*", default=[])
    parser.add_argument("--events", type=Path, nargs="*", default=[])
    arguments = parser.parse_args()
    logging.basicConfig(filename=arguments.log, filemode="w", format="%(asctime)s %(message)s", encoding="utf-8")
    log.setLevel(logging.INFO)
    start = time.monotonic()
    try:
        _run(arguments)
    except InputError as fault:
        log.error("%s%s", FAULT_MARK, fault)
        print(f"error: {fault}", file=sys.stderr)
        return 2
    except Exception:
        log.exception(FAILURE_MARK)
        raise
    log.info("%s done in %.1f s", arguments.stage, time.monotonic() - start)
    return 0


if __name__ == "__main__":
    sys.exit(main())
