"""A whole study in this process: the same steps, and the same tables, as the workflow's."""

from collections.abc import Sequence

from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.outcomes import Outcomes
from selfcal_sim.studies.pool import Pool
from selfcal_sim.studies.pooled_realisations import GROUP, realise_from_pool
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.simulated_realisations import realise_from_data
from selfcal_sim.studies.tables import Tables, case_tables, empty_case_tables, join_tables


def group_count(study: Study) -> int:
    """Return the number of groups of realisations. Where data are simulated, a group is one realisation."""
    return study.realisations if study.simulates_data else -(-study.realisations // GROUP)


def realise(design: Design, groups: Sequence[int]) -> Outcomes:
    """Run some groups of realisations, by their numbers."""
    return (realise_from_data if design.case.study.simulates_data else realise_from_pool)(design, groups)


def run_case(case: Case) -> Tables:
    """Return the tables of one case."""
    pool = Pool.in_memory(case)
    if pool is None:
        return empty_case_tables(case)
    design = Design(case, pool)
    return case_tables(design, realise(design, range(group_count(case.study))))


def run_study(study: Study) -> Tables:
    """Return a study's tables by name, such as `recovery`, without writing any file."""
    return join_tables(run_case(case) for case in cases_of(study))
