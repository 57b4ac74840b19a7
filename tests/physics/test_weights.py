"""Dense draws of loud events and the median run, against plain draws, closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import assert_unit_scatter, case_of, sigmas_allowed
from scipy import stats

from selfcal_sim import forecast, load_study, run_study
from selfcal_sim.claims.toolkit.designs import outcomes_of
from selfcal_sim.simulation.pool import summarise
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies import requirements
from selfcal_sim.studies.case import cases_of
from selfcal_sim.studies.design import Design, Pool, Weighted, weighted_sample
from selfcal_sim.studies.events import pool_blocks, survey_of, weighted_blocks
from selfcal_sim.studies.median_run import Runs, median_of_sum, middle

NEARBY = {"model": "fixed", "mass_1": 30, "mass_2": 30, "gamma": 0}


def yearly(events, values):
    """Return the sums of values (E, N) over a year's events, with the errors of a Poisson process."""
    terms = events.weight[:, None] * values / events.years.sum()
    return terms.sum(axis=0), np.linalg.norm(terms, axis=0)


@pytest.mark.parametrize(
    "settings",
    [{"networks": "ET", "population": ["bbh", "bns"]}, {"networks": "HLVK", "duty": 0.7}],
    ids=["ET", "HLVK"],
)
def test_weighted_draws_have_the_rates_of_a_plain_one(settings):
    survey, rng = survey_of(case_of(**settings), 12), np.random.default_rng(5)

    def kinds(events):
        snr, mass = events.network_snr, events.sources["mass_1"]
        return np.column_stack([snr > 0, snr < 15, snr > 25, mass > 50, mass < 15, events.on.all(axis=1)])

    plain = survey.draw(12_000, rng)
    expected, error = yearly(plain, kinds(plain))
    for events in (survey.draw(6000, rng, dense=True), survey.with_extra(survey.draw(4000, rng), 2000, rng)):
        found, own = yearly(events, kinds(events))
        assert (np.abs(found - expected) < sigmas_allowed(12) * np.hypot(error, own)).all()
        assert np.median(events.network_snr[events.extra]) > 1.3 * np.median(plain.network_snr)


def test_a_dense_draw_reaches_the_far_tail_of_sources_in_flat_space():
    events = survey_of(case_of(population=NEARBY), 2000).draw(5000, np.random.default_rng(6), dense=True)
    ratios = events.network_snr / 2000
    assert np.average(ratios**2, weights=events.weight) == pytest.approx(3, rel=0.04)
    assert np.average(ratios > 30, weights=events.weight) == pytest.approx(30.0**-3, rel=0.4)


@pytest.mark.parametrize("sources", ["known", "marginalised"])
def test_a_weight_counts_in_the_transfer_as_so_many_copies_and_leaves_g_alone(sources):
    case = case_of(sources=sources, errors={"L1": {"gain": 0.02}})
    events = survey_of(case, 12).draw(3, np.random.default_rng(7))
    weighted = summarise(case.scene, replace(events, weight=np.array([1.0, 3.0, 2.0])))
    copies = summarise(case.scene, events[np.array([0, 1, 2, 1, 1, 2])])
    assert weighted.transfer == pytest.approx(copies.transfer, abs=1e-9 * np.abs(copies.transfer).max())
    assert weighted.roots == pytest.approx(copies.roots[:3], abs=1e-6)
    assert weighted.snr_residual == pytest.approx(copies.snr_residual[:3])


def test_extra_events_leave_the_plain_sample_and_the_rate_as_they_are():
    case = case_of(pool=700)
    plain, mixed = (Pool.in_memory(case, list(blocks(case, range(2)))) for blocks in (pool_blocks, weighted_blocks))
    assert (mixed.size, mixed.rate, len(mixed.weighted.events)) == (700, pytest.approx(plain.rate), 1050)
    assert np.array_equal(mixed.sample.sources, plain.sample.sources)
    assert (mixed.sample.weight == 1).all()
    assert mixed.summaries.fisher == pytest.approx(plain.summaries.fisher)


def test_a_weighted_sample_keeps_the_count_and_the_information_of_all():
    sizes = np.sort(np.random.default_rng(8).pareto(1.5, 40_000) + 1)
    events = Events(np.zeros(40_000), *np.ones((2, 40_000, 3)), np.zeros(40_000), np.ones(40_000))
    parts = [slice(start, start + 500) for start in range(0, 40_000, 500)]
    blocks = [Weighted.of_block(events[rows], np.sqrt(sizes[rows])[:, None, None], 3.0) for rows in parts]
    kept, roots, _ = weighted_sample(blocks, 2000)
    assert len(kept) == 2000
    assert kept.weight.sum() == pytest.approx(40_000, rel=0.1)
    assert kept.weight @ roots.ravel() ** 2 == pytest.approx(sizes.sum(), rel=0.05)


@pytest.mark.parametrize("count", [1, 7, 3000, 5_000_000])
@pytest.mark.parametrize("shape", [0.1, 2.0])
def test_the_median_of_a_sum_is_that_of_the_gamma_law(count, shape):
    values = stats.gamma.ppf((np.arange(200_000) + 0.5) / 200_000, shape)
    median = median_of_sum(values, np.full(len(values), 1 / len(values)), count)[0]
    assert median == pytest.approx(stats.gamma.median(count * shape), rel=0.003)


def test_the_count_is_that_of_brute_force_and_its_error_that_of_new_samples():
    def count_from(seed):
        rng = np.random.default_rng(seed)
        snrs = 1 / rng.random(2000)  # even in distance, where sources fill the volume
        runs, shares = Runs(snrs**-2.0, rng), snrs**2 * rng.exponential(size=2000)
        return runs.count_for(400.0, np.array([middle(sums) for sums in runs.sums(shares)]), shares)

    counts = [count_from(seed) for seed in range(60)]
    events, rng = np.array([count.events for count in counts]), np.random.default_rng(99)
    assert_unit_scatter(events.std(ddof=1) / np.mean([count.error for count in counts]), len(counts))
    shape = 20_000, round(events.mean())
    sums = (rng.random(shape) ** (-2 / 3) * rng.exponential(size=shape)).sum(axis=1)
    assert np.median(sums) == pytest.approx(400, rel=0.015)


def test_days_scatter_between_seeds_as_a_forecast_says_and_less_than_a_plain_samples_rate():
    studies = [load_study(errors={"L1": {"gain": 0.02}}, population=NEARBY, seed=seed) for seed in range(20)]
    found = [forecast(study, sample=300).known for study in studies]
    days, errors = np.array([(answer.days, answer.days_error) for answer in found]).T
    assert_unit_scatter(days.std(ddof=1) / errors.mean(), len(found))
    assert errors.mean() / days.mean() < 300**-0.5 * 1.1


def test_pooled_runs_draw_by_weight():
    study = load_study(errors={"L1": {"gain": 0.02}}, population=NEARBY, pool=2000, sweep={"events": [20, 20_000]})
    case = cases_of(study.model_copy(update={"bank": study.bank.model_copy(update={"max_templates": 1})}))[0]
    design = Design(case, Pool.in_memory(case, list(weighted_blocks(case, range(4)))))
    events, roots, _ = design.pool.weighted
    powers, expected = 0.02**2 * np.sum(roots[:, -1] ** 2, axis=1), outcomes_of(design)["equal_expected"]
    fair = np.average(np.sqrt(powers), weights=events.weight)
    assert np.sqrt(powers).mean() > 1.5 * fair  # what draws without the weights would give
    assert 0.02 * expected.mean(axis=0) == pytest.approx(fair * np.sqrt(design.counts), rel=0.04)


@pytest.mark.parametrize("estimator", ["null_stream", "coherent"])
def test_a_study_of_known_sources_has_the_counts_of_a_marginalised_one(monkeypatch, estimator):
    monkeypatch.setattr(requirements, "_MARGINALISED_EVENTS", 600)
    settings = {"errors": {"L1": {"gain": 0.02}}, "population": NEARBY, "estimator": estimator, "pool": 1000}
    quick = {"realisations": 2, "bank": {"max_templates": 1}, "targets": {"phase_deg": []}}
    known, other = (
        run_study(load_study(**settings, **quick, sources=sources))["requirements"].set_index("target")
        for sources in ("known", "marginalised")
    )
    rows = known.loc[other.index]
    assert (abs(rows.events_marginalised - other.events) < 3 * rows.events_marginalised_error).all()
    assert (rows.events_marginalised > 1.5 * rows.events).all()
    assert (rows.events_marginalised_error < 0.15 * rows.events_marginalised).all()
    assert (rows.days_marginalised / rows.events_marginalised).tolist() == pytest.approx(other.days / other.events)
    assert other.events_marginalised.equals(other.events)
    assert known.events_marginalised.drop(other.index).isna().all()
