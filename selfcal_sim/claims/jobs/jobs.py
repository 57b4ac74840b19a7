"""The command that the claims' rules start: `python -m selfcal_sim.claims.jobs.jobs RULE ...`."""

import argparse
import logging
import os
import time
from pathlib import Path

from selfcal_sim.base.faults import exit_on_input_fault
from selfcal_sim.workflow.workers import ONE_THREAD, end_with_parent

log = logging.getLogger("selfcal_sim")


def _run(rule: str, folder: Path, record: Path) -> None:
    # Each job imports only what it needs.
    if rule == "claim":
        from selfcal_sim.claims.jobs.measure import measure_claim

        measure_claim(record)
    elif rule == "claim_verdicts":
        from selfcal_sim.claims.jobs.collect import collect_claims

        collect_claims(folder, record)
    elif rule == "claim_figures":
        from selfcal_sim.claims.report import write_claim_figures

        write_claim_figures(folder)
    else:
        from selfcal_sim.claims.report import write_claims_report

        write_claims_report(folder)


def main() -> None:
    """Do one job and keep its log."""
    parser = argparse.ArgumentParser()
    parser.add_argument("rule", choices=["claim", "claim_verdicts", "claim_figures", "claim_report"])
    for option in ("--log", "--folder"):
        parser.add_argument(option, type=Path, required=True)
    parser.add_argument("--record", type=Path)
    arguments = parser.parse_args()
    end_with_parent(os.getppid())
    os.environ.update(ONE_THREAD)  # before any numerical library is loaded
    logging.basicConfig(filename=arguments.log, filemode="w", format="%(asctime)s %(message)s", encoding="utf-8")
    log.setLevel(logging.INFO)
    with exit_on_input_fault():
        try:
            _run(arguments.rule, arguments.folder, arguments.record)
        except Exception:
            log.exception("the job failed")
            raise
    log.info("done in %.1f s of CPU", time.process_time())


if __name__ == "__main__":
    main()
