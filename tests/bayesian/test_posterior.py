"""The joint posterior of an injected event, against sums over its dense data and against bilby."""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from bayesian.injections import dense_log_likelihood, dense_signals, hurry, small_study
from scipy.special import logsumexp
from scipy.stats import norm

from selfcal_sim.base import tuning
from selfcal_sim.calibration.priors import Prior
from selfcal_sim.likelihood.bayesian.posterior import PRIOR, JointPosterior
from selfcal_sim.likelihood.bayesian.sampler import Run, stages
from selfcal_sim.studies.ranks import Injector

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks import likelihood

GAIN_AND_PHASE = {"family": "flat", "parameters": ["gain", "phase_deg"]}


def injected(detectors=("H1", "L1"), seed=1, **changes):
    injector = Injector(small_study(**changes), detectors)
    truth, event = injector.inject(np.random.default_rng(seed))
    return injector, truth, injector.posterior(event)


def finished(posterior, count=100, seed=0, bayes_factor=False):
    *_, run = stages(posterior, Run(np.random.default_rng(seed)), count, bayes_factor=bayes_factor)
    return run


@pytest.mark.parametrize("phase_deg", [20, 60])
def test_the_integral_over_the_errors_is_that_of_brute_force(monkeypatch, phase_deg):
    hurry(monkeypatch)
    _, _, posterior = injected(["H1"], model=GAIN_AND_PHASE, prior={"gain": 0.2, "phase_deg": phase_deg})
    particles, data = finished(posterior).particles, posterior.event.spectra.data[0]
    nodes, shares = np.polynomial.hermite_e.hermegauss(9)
    deviates = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 1, 2)
    shares = np.outer(shares, shares).ravel() / (2 * np.pi)
    gains, phases = np.linspace(-0.9, 1.2, 701)[:, None], np.radians(np.linspace(-150, 210, 1441))
    log_prior = norm.logpdf(gains, 0, 0.2) + norm.logpdf(phases, 0, np.radians(phase_deg))
    for row in range(0, 100, 20):
        same = particles[np.full(len(deviates), row)]
        source = posterior.samples(same.points, same.ratios, same.lags, deviates, PRIOR).sources[:1]
        values = posterior.evaluate(same.points, same.ratios, deviates, PRIOR)
        volume = np.log(source["mass_1"] * source["mass_2"] * source["luminosity_distance"] ** 3)[0]
        signal = dense_signals(posterior, source)[0, 0]
        overlap, size = np.vdot(data, signal), np.vdot(signal, signal).real
        dense = (1 + gains) * (overlap * np.exp(1j * phases)).real - size * (1 + gains) ** 2 / 2
        brute_force = logsumexp(dense + log_prior) + np.log(0.003 * np.radians(0.25))
        assert logsumexp(values, b=shares) - volume == pytest.approx(brute_force, abs=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"response": "full"},
        {"model": "flat", "prior": {"gain": 0.1, "phase_deg": 10, "delay_us": 3000}},
        {"model": "physical", "prior": {"gain": 0.1, "delay_us": 50}},
    ],
    ids=["spline", "clocks", "physical"],
)
def test_samples_have_the_dense_likelihood_and_fit_as_well_as_the_truth(monkeypatch, changes):
    monkeypatch.setattr(tuning, "FINAL_ROUNDS", 3)
    _, truth, posterior = injected(**changes)
    samples = finished(posterior).posterior[::10]
    assert samples.log_likelihood == pytest.approx(dense_log_likelihood(posterior, samples), abs=0.1)
    assert samples.log_likelihood.mean() > truth.log_likelihood[0] - 10


def test_the_likelihood_is_bilbys(monkeypatch):
    monkeypatch.setattr(tuning, "FINAL_ROUNDS", 3)
    event = likelihood.EVENT
    samples = finished(event.posterior()).posterior[::15]
    assert samples.log_likelihood.min() > 2380  # the bulk lies at 2408 +- 5
    same = likelihood.differences(event, samples, samples.parameters, true_phase=True, **likelihood.NO_MULTIBANDING)
    assert np.abs(same).max() < likelihood.AGREEMENT
    as_it_comes = likelihood.differences(event, samples, likelihood.converted_nodes(event, samples))
    assert np.median(np.abs(as_it_comes)) < likelihood.AGREEMENT
    assert np.abs(likelihood.differences(event, samples[:3], -samples.parameters[:3])).min() > 1


def test_the_bayes_factor_is_the_mean_ratio_of_the_two_priors():
    injector, _, wide = injected(model=GAIN_AND_PHASE)
    widths = np.sqrt(np.diag(injector.prior.covariance))
    mean, narrow = widths * [0.3, -0.3, 0, 0], widths * [0.4, 0.4, 1, 1]
    posterior = JointPosterior(wide.event, wide.source, wide.family, injector.prior, Prior(mean, np.diag(narrow**2)), 3)
    run = finished(posterior, 300, bayes_factor=True)
    errors = run.posterior.parameters.reshape(-1, 4)
    ratios = np.exp(np.sum(norm.logpdf(errors, mean, narrow) - norm.logpdf(errors, 0, widths), axis=1))
    assert run.log_bayes_factor == pytest.approx(-np.log(ratios.mean()), abs=0.25)
    expected = np.average(errors, axis=0, weights=ratios)
    assert np.all(np.abs(run.nominal.parameters.reshape(-1, 4).mean(axis=0) - expected) < 0.3 * narrow)


def test_a_resumed_run_equals_an_unbroken_one(monkeypatch, tmp_path):
    hurry(monkeypatch)
    injector, _, wide = injected()
    nominal = Prior(injector.prior.mean, injector.prior.covariance / 100)
    posterior = JointPosterior(wide.event, wide.source, wide.family, injector.prior, nominal, 3)
    run = Run(np.random.default_rng(0))
    while list(islice(stages(posterior, run, 60), 1)):
        np.savez(tmp_path / "run.npz", **run.to_arrays())
        with np.load(tmp_path / "run.npz") as archive:
            run = Run.from_arrays(dict(archive))
    assert run.progress == 2
    resumed, unbroken = run.to_arrays(), finished(posterior, 60, bayes_factor=True).to_arrays()
    assert resumed.keys() == unbroken.keys()
    assert all(np.array_equal(resumed[name], unbroken[name]) for name in unbroken)
