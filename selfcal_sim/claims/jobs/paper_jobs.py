"""The command that the manuscript's rules start: `python -m selfcal_sim.claims.jobs.paper_jobs RULE ...`."""

import argparse
import os
import shutil
from pathlib import Path

from selfcal_sim.base.faults import exit_on_input_fault
from selfcal_sim.files.writing import write_text
from selfcal_sim.workflow.workers import ONE_THREAD, end_with_parent


def _write_text(sources: Path, claims: Path, folder: Path) -> str:
    from selfcal_sim.claims.manuscript.text import write_manuscript
    from selfcal_sim.claims.results import ClaimResults

    return write_manuscript(sources, ClaimResults.read(claims), folder)


def _write_figures(claims: Path, folder: Path) -> None:
    from selfcal_sim.claims.manuscript.headline import draw_headline
    from selfcal_sim.claims.manuscript.numbers import ManuscriptNumbers
    from selfcal_sim.claims.results import ClaimResults
    from selfcal_sim.reporting.style import figure_style, save_figure

    results = ClaimResults.read(claims)
    for earlier in folder.glob("figures/*.pdf"):
        earlier.unlink()
    with figure_style():
        save_figure(draw_headline(ManuscriptNumbers(results)), folder / "figures" / "headline")
    for name in results.entries:
        shutil.copyfile(claims / "figures" / f"{name}.pdf", folder / "figures" / f"{name}.pdf")


def main() -> None:
    """Do one job and keep its log."""
    parser = argparse.ArgumentParser()
    parser.add_argument("rule", choices=["paper_text", "paper_figures", "paper_pdf"])
    for option in ("--log", "--sources", "--claims", "--folder"):
        parser.add_argument(option, type=Path, required=True)
    arguments = parser.parse_args()
    end_with_parent(os.getppid())
    os.environ.update(ONE_THREAD)  # before any numerical library is loaded, so each job imports what it needs
    write_text(arguments.log, "started\n")
    warnings = ""
    with exit_on_input_fault():
        if arguments.rule == "paper_text":
            warnings = _write_text(arguments.sources, arguments.claims, arguments.folder)
        elif arguments.rule == "paper_figures":
            _write_figures(arguments.claims, arguments.folder)
        else:
            from selfcal_sim.claims.manuscript.typesetting import typeset

            typeset(arguments.folder)
    write_text(arguments.log, f"{warnings}done\n")


if __name__ == "__main__":
    main()
