"""Telling a run of the claims from that of a study, so that neither reads or checks the other's settings."""

import re
from collections.abc import Sequence

from snakemake.cli import get_argument_parser

from selfcal_sim.base.faults import InputError, exit_on_input_fault

_RULES = re.compile(r"figures|(claim|paper)(s|_\w+)?")
_FILES = re.compile(r"(.*/)?(claims|paper)/((stages|figures)/)?[^/]+")


def wants_claims(arguments: Sequence[str]) -> bool:
    """Return whether Snakemake's command line asks for rules or files of the claims or the manuscript.

    Snakemake does not tell a Snakefile its targets, so its own parser is asked.
    """
    if not re.search("claim|figures|paper", " ".join(arguments)):
        return False
    parsed = get_argument_parser().parse_known_args(list(arguments))[0]
    if parsed.target_jobs:  # a cluster's node, told to do some jobs
        return any(_RULES.fullmatch(job.rulename) for job in parsed.target_jobs)
    wanted = any(_RULES.fullmatch(target) or _FILES.fullmatch(target) for target in parsed.targets or ())
    with exit_on_input_fault():
        if wanted and "all" in parsed.targets:
            raise InputError("run the study and the claims with two commands")
    return wanted
