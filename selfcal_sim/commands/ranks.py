"""Run a study of ranks: `python -m selfcal_sim.commands.ranks STUDY.yaml --out DIR`."""

import argparse
import multiprocessing
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING

from selfcal_sim.base.faults import InputError, exit_on_input_fault
from selfcal_sim.commands.console import say, show_table
from selfcal_sim.workflow.workers import ONE_THREAD, usable_cores

if TYPE_CHECKING:
    from selfcal_sim.studies.ranks import Outcome, RankStudy

_FAILING_P_VALUE = 0.01


def _store(study: "RankStudy", number: int, path: Path) -> None:
    from selfcal_sim.files.writing import write_blocks
    from selfcal_sim.studies.ranks import outcome_of

    write_blocks(path, [outcome_of(study, number)._asdict()])


def _outcomes(study: "RankStudy", folder: Path, cores: int) -> list["Outcome"]:
    """Return every injection's outcome, and make those that the folder lacks for these settings and this code."""
    from selfcal_sim.files.writing import read_blocks
    from selfcal_sim.studies.ranks import Outcome
    from selfcal_sim.workflow.digests import code_digest, digest_of, input_digests

    settings = study.model_dump(exclude={"injections"})
    digest = digest_of(settings, input_digests(settings), code_digest(Outcome.__module__))
    paths = [folder / f"{digest}-{number}.npz" for number in range(study.injections)]
    missing = {number: path for number, path in enumerate(paths) if not path.is_file()}
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) if cores > 1 else None
    try:
        jobs = (pool.map if pool else map)(_store, repeat(study), missing, missing.values())
        for done, _ in enumerate(jobs, len(paths) - len(missing) + 1):
            say(f"[{done}/{len(paths)}] injections sampled", stderr=True)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return [Outcome(**block) for block in read_blocks(paths)]


def run_ranks(path: Path, out: Path, cores: int) -> bool:
    """Write a study's tables and figure, and say whether the calibration's ranks are uniform."""
    from selfcal_sim.files.results import write_table
    from selfcal_sim.reporting.plots.ranks import pp_figure
    from selfcal_sim.reporting.style import figure_style, save_figure
    from selfcal_sim.studies.ranks import RankStudy, ranks_table, uniformity_table

    study = RankStudy.load(path)
    try:
        (out / "stages").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
    outcomes = _outcomes(study, out / "stages", cores)
    ranks, uniformity = ranks_table(outcomes), uniformity_table(outcomes)
    write_table(out / "ranks.csv", ranks)
    write_table(out / "uniformity.csv", uniformity)
    with figure_style():
        save_figure(pp_figure(ranks, uniformity), out / "pp")
    rows = [
        (group, str(count), f"{p_value:.2g}", f"{halved:.2g}", f"{100 * coverage:.0f} ± {100 * error:.0f}%")
        for group, count, p_value, halved, coverage, error, _ in uniformity.itertuples(index=False)
    ]
    show_table(["group", "injections", "p", "p with halved widths", "90% intervals cover"], rows, numbers=True)
    is_uniform = bool(uniformity["p_value"].iloc[0] > _FAILING_P_VALUE)
    say(f"The calibration's ranks are {'uniform within sampling error' if is_uniform else 'NOT uniform'}. See {out}.")
    return is_uniform


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 1 if the calibration's ranks are not uniform."""
    parser = argparse.ArgumentParser(prog="python -m selfcal_sim.commands.ranks", description="Run a study of ranks.")
    parser.add_argument("study", type=Path, metavar="STUDY.yaml")
    parser.add_argument("--out", type=Path, default=Path("ranks"), metavar="DIR", help="default: ranks")
    parser.add_argument("--cores", type=int, default=usable_cores(), metavar="N", help="default: all")
    options = parser.parse_args(arguments)
    if options.cores < 1:
        parser.error(f"--cores takes a whole number from 1 up, not {options.cores}")
    os.environ.update(ONE_THREAD)  # before NumPy is loaded
    with exit_on_input_fault():
        return 0 if run_ranks(options.study, options.out, options.cores) else 1


if __name__ == "__main__":
    sys.exit(main())
