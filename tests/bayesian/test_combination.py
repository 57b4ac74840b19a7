"""Posteriors from samples multiply as their likelihoods do, whatever their shape."""

import numpy as np
import pytest
from scipy.stats import chi2, multivariate_normal, norm, vonmises_fisher

from selfcal_sim.calibration.priors import Prior
from selfcal_sim.inference.posteriors import Agreement, Likelihood, Standardised, chi_squared_from
from selfcal_sim.measurement.sampled_event import sky_area
from selfcal_sim.sources.parameters import SOURCE

COUNT = 4000  # samples of a run
GRID = np.linspace(-4, 4, 8001)


def runs_of(density, rng):
    """Two runs' samples of a posterior on GRID, with a second coordinate that the data do not touch."""
    return [np.column_stack([rng.choice(GRID, COUNT, p=density / density.sum()), rng.normal(size=COUNT)]) for _ in "12"]


@pytest.mark.parametrize("seed", range(4))
def test_gaussian_events_combine_as_the_closed_form_says(seed):
    rng, size = np.random.default_rng(seed), 5
    product, precision, score = Likelihood.flat(size), np.eye(size), np.zeros(size)
    for _ in range(4):
        slopes = 2 * rng.normal(size=(2, size))
        fisher, own = slopes.T @ slopes, slopes.T @ (slopes @ np.full(size, 0.5) + rng.normal(size=2))
        covariance = np.linalg.inv(np.eye(size) + fisher)
        runs = list(rng.multivariate_normal(covariance @ own, covariance, (2, COUNT)))
        product, precision, score = product.times(Likelihood.of_samples(runs, rng)), precision + fisher, score + own
    draws, covariance = product.draw(20_000, rng), np.linalg.inv(precision)
    sigmas = np.sqrt(np.diag(covariance))
    # Each event's covariance is good to sqrt(2 / 8000), and acts over a few standard deviations.
    assert np.abs((draws.mean(axis=0) - covariance @ score) / sigmas).max() < 0.2
    assert draws.std(axis=0) == pytest.approx(sigmas, rel=0.06)


def test_events_with_two_peaks_each_combine_to_the_one_that_they_share():
    rng, prior = np.random.default_rng(1), norm.pdf(GRID)
    first, second = (norm.pdf(GRID, 0.5, 0.1) + 3 * norm.pdf(GRID, mirror, 0.1) for mirror in (-1.0, -0.2))
    product = Likelihood.flat(2)
    for likelihood in (first, second):
        product = product.times(Likelihood.of_samples(runs_of(prior * likelihood, rng), rng))
    draws, exact = product.draw(20_000, rng), prior * first * second
    assert draws[:, 0].mean() == pytest.approx(GRID @ exact / exact.sum(), abs=0.01)  # one Gaussian each gives -0.2
    assert draws.std(axis=0) == pytest.approx([0.1 / np.sqrt(2), 1], rel=0.06)
    evidence = exact.sum() * prior.sum() / ((prior @ first) * (prior @ second))
    assert product.log_evidence == pytest.approx(np.log(evidence), abs=0.1)


def test_the_evidence_under_another_gaussian_prior():
    likelihood = Likelihood(np.array([-0.5 * 4 * 1.5**2]), np.array([[4 * 1.5]]), np.array([[[4.0]]]))  # 1.5 +- 0.5
    for width in (0.0, 0.7):
        found = likelihood.about(np.array([0.2])).in_terms_of(np.array([[width]])).log_evidence
        assert found == pytest.approx(norm.logpdf(1.5, 0.2, np.hypot(0.5, width)) - norm.logpdf(0, 0, 0.5))


def test_many_events_that_say_nothing_leave_the_prior():
    rng, product = np.random.default_rng(2), Likelihood.flat(20)
    for _ in range(30):
        product = product.times(Likelihood.of_samples(list(rng.normal(size=(2, COUNT, 20))), rng))
    draws = product.draw(20_000, rng)
    assert draws.std(axis=0) == pytest.approx(1, abs=0.03)
    assert np.abs(draws.mean(axis=0)).max() < 4 * np.sqrt(30 / (2 * COUNT))


def test_agreement_measures_shifts_widths_and_independent_samples():
    rng = np.random.default_rng(3)
    first, second = np.repeat(rng.normal(size=(2, 200, 400)), 10, axis=1)
    assert Agreement.of([first, second]).effective_samples == pytest.approx(400, rel=4 * np.sqrt(2 / 400))
    first, second = rng.normal(size=(2, 40_000, 3))
    assert Agreement.of([first, second + np.array([0, 0.5, 0])]).shift == pytest.approx(0.5, abs=0.03)
    assert Agreement.of([first, second * [1, 1, 1.5]]).width_ratio == pytest.approx(1.5, abs=0.03)


def test_standardised_coordinates_hold_correlations_mixed_units_and_fixed_parameters():
    rng = np.random.default_rng(4)
    root = rng.normal(size=(4, 2)) * np.array([1e-2, 1.0, 0.0, 300.0])[:, None]
    prior = Prior(rng.normal(size=4), root @ root.T)
    frame, deviates = Standardised.of(prior), rng.normal(size=(10, 2))
    assert frame.root @ frame.root.T == pytest.approx(prior.covariance)
    lengths = np.linalg.norm(frame.coordinates(prior.mean + deviates @ root.T), axis=1)
    assert lengths == pytest.approx(np.linalg.norm(deviates, axis=1))


def test_chi_squared_is_that_of_the_data_without_the_prior():
    fisher, estimate = np.diag([9.0, 3.0, 0.0]), np.array([1.0, -2.0, 0.0])
    covariance = np.linalg.inv(np.eye(3) + fisher)
    samples = multivariate_normal(covariance @ fisher @ estimate, covariance).rvs(40_000, random_state=5)
    assert chi_squared_from(np.zeros(3), samples) == pytest.approx((estimate @ fisher @ estimate, 2), rel=0.03)


def test_the_sky_area_of_a_round_patch():
    points, sources = vonmises_fisher([1, 0, 0], 1000).rvs(COUNT, random_state=6), np.zeros(COUNT, SOURCE)
    sources["ra"], sources["dec"] = np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi), np.arcsin(points[:, 2])
    assert sky_area(sources) == pytest.approx(np.pi * chi2.ppf(0.9, 2) * np.degrees(1) ** 2 / 1000, rel=0.08)
