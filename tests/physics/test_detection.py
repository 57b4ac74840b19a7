"""The two statistics, the bank and its thresholds."""

import numpy as np
import pytest
from physics.making import CHANCE, assert_share, design_of, sigmas_allowed
from scipy import stats

from selfcal_sim.base.arrays import random_directions
from selfcal_sim.claims.toolkit.designs import outcomes_of
from selfcal_sim.inference.bank import Bank, best_match, covering, standardise
from selfcal_sim.inference.thresholds import equal_weight_threshold, optimal_threshold
from selfcal_sim.studies.tables import significance_table

TRIALS = 1000
GAIN_AND_PHASE = {"parameters": ["gain", "phase_deg"]}
BANKS = {
    "covering": {"model": GAIN_AND_PHASE, "bank": {"false_alarm": 0.1}},
    "continuous": {"model": {"family": "spline", "nodes": 3}, "bank": {"false_alarm": 0.1}},
}


@pytest.mark.parametrize("kind", BANKS)
def test_without_an_error_the_statistics_are_standard_normal_and_false_alarms_are_as_stated(kind):
    design = design_of(networks=["HLVK"], duty=0.7, realisations=TRIALS, sweep={"events": [50]}, **BANKS[kind])
    outcomes = outcomes_of(design)
    for statistic in ("optimal", "equal"):
        assert stats.kstest(outcomes[statistic][:, 0], "norm").pvalue > CHANCE
    table = significance_table(design, outcomes)
    assert (table.bank == kind).all()
    assert_share(table.detected_fraction, 0.1, TRIALS)


@pytest.mark.parametrize(("dimensions", "match"), [(2, 0.97), (4, 0.9), (6, 0.8)])
def test_a_bank_covers_all_but_a_thousandth_of_the_directions(dimensions, match):
    directions = random_directions(50_000, dimensions, np.random.default_rng(100))
    assert np.mean(np.abs(directions @ covering(dimensions, match).T).max(axis=1) < match) < 1e-3


@pytest.mark.parametrize("false_alarm", [1e-2, 3e-7])
def test_thresholds_of_independent_templates_have_their_closed_form(false_alarm):
    bank, exact = Bank(np.eye(3), np.eye(3), 6), stats.norm.isf((1 - (1 - false_alarm) ** (1 / 3)) / 2)
    assert optimal_threshold(bank, false_alarm) == pytest.approx(exact, abs=0.01)
    assert equal_weight_threshold(bank, np.eye(3)[None], 10, false_alarm) == pytest.approx(exact, abs=0.01)


def test_small_false_alarm_rates_are_those_of_plain_noise():
    design, draws, rng = design_of(**BANKS["covering"]), 200_000, np.random.default_rng(1)
    bank, fishers = design.bank, design.bank.whiten(design.pool.summaries.fisher)
    loudest = best_match(bank.directions, rng.normal(size=(draws, bank.dimensions)))
    assert_share(np.mean(loudest > optimal_threshold(bank, 2e-3)), 2e-3, draws)

    products = bank.directions @ fishers @ bank.directions.T
    sigmas = np.sqrt(np.einsum("ett->et", products))
    correlations = (products / sigmas[:, None] / sigmas[:, :, None]).mean(axis=0)
    sums = rng.multivariate_normal(np.zeros(len(correlations)), correlations, draws, method="eigh")
    threshold = equal_weight_threshold(bank, fishers, len(fishers), 2e-3)
    assert_share(np.mean(np.abs(sums).max(axis=1) > threshold), 2e-3, draws)


def test_with_an_error_the_statistics_grow_as_the_root_of_the_count():
    errors, sweep = {"L1": {"gain": 0.02}}, {"events": [1000, 16_000]}
    design = design_of(errors=errors, sweep=sweep, realisations=200, **BANKS["covering"])
    table = significance_table(design, outcomes_of(design))
    assert (abs(table["mean"] - table.expected) < sigmas_allowed(4) / np.sqrt(200)).all()
    optimal, equal = table.expected.to_numpy().reshape(2, 2)
    assert optimal == pytest.approx(0.02 * np.sqrt(design.counts * design.pool.transfer.fisher[0, 0] / 500), rel=0.01)
    assert equal == pytest.approx(
        0.02 * np.sqrt(design.counts) * np.sqrt(design.pool.summaries.fisher[:, 0, 0]).mean(), rel=0.01
    )
    assert (table[table.events == 16_000].detected_fraction == 1).all()


def test_the_best_template_points_at_the_continuous_estimate():
    design, rng = design_of(model=GAIN_AND_PHASE, bank={"match": 0.97}), np.random.default_rng(0)
    bank, fisher = design.bank, 20 * design.pool.transfer.fisher
    outputs = rng.multivariate_normal(fisher @ [0.02, 0.01, -0.02, 0], fisher, 100)
    estimates = design.estimator(None, []).solve(outputs, np.tile(fisher, (100, 1, 1))).values[:, 2:]
    templates = np.concatenate([bank.directions, -bank.directions]) @ bank.axes.T
    variances = np.einsum("tn,nm,tm->t", templates, fisher, templates)
    snrs = outputs @ templates.T / np.sqrt(variances)
    best = snrs.argmax(axis=1)
    sized = templates[best] * (snrs.max(axis=1) / np.sqrt(variances[best]))[:, None]
    standard = standardise(outputs @ bank.axes, bank.whiten(fisher))
    assert best_match(bank.directions, standard) == pytest.approx(snrs.max(axis=1))
    apart = np.einsum("rn,nm,rm->r", sized - estimates, fisher, sized - estimates) / np.sum(standard**2, axis=1)
    assert np.quantile(apart, 0.95) < 1 - 0.97**2
