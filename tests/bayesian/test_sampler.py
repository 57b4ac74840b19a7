"""The moves and the sequential Monte Carlo, on distributions that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from selfcal_sim.likelihood.bayesian.moves import MixtureProposal, Straightening, differential
from selfcal_sim.likelihood.bayesian.posterior import FAST, NOMINAL, PRIOR, Samples
from selfcal_sim.likelihood.bayesian.sampler import Run, stages

PERIODS = np.array([np.inf, np.inf, 2 * np.pi])
LAWS = stats.gamma(3), stats.norm(0, 0.5), stats.vonmises(2.0)


def bent_draws(count, rng):
    first, second, angle = (law.rvs(count, random_state=rng) for law in LAWS)
    return np.column_stack([first, second + first**2 / 4, angle % (2 * np.pi)])


def independent_parts(points):
    first, second, angle = points.T
    return first, second - first**2 / 4, (angle + np.pi) % (2 * np.pi) - np.pi


def after_moves(propose, rng):
    """Move exact draws. Return the smallest p-value of their laws, and the share that has moved."""
    points = start = bent_draws(4000, rng)
    for _ in range(20):
        new, log_ratio = propose(points)
        after, before = (
            sum(map(lambda law, part: law.logpdf(part), LAWS, independent_parts(x))) for x in (new, points)
        )
        points = np.where((np.log(rng.random(len(new))) < after - before + log_ratio)[:, None], new, points)
    p_values = [stats.kstest(part, law.cdf).pvalue for law, part in zip(LAWS, independent_parts(points), strict=True)]
    return min(p_values), np.mean((points != start).any(axis=1))


@pytest.mark.parametrize("size", [0.3, 1.0])
def test_the_mixtures_steps_keep_a_distribution_that_it_fits_badly(size):
    rng = np.random.default_rng(1)
    others = bent_draws(400, rng) * [0.8, 1.2, 1] + [0.5, 0, 0.5]
    shear = Straightening(others, [(1, [0])])
    proposal = MixtureProposal(shear.apply(others), PERIODS, rng)

    def propose(points):
        moved, log_ratio = proposal(shear.apply(points), np.full(len(points), size), rng)
        return shear.undo(moved), log_ratio

    p_value, moved = after_moves(propose, rng)
    assert p_value > 1e-3
    assert moved > 0.5
    assert after_moves(lambda points: (propose(points)[0], 0), rng)[0] < 1e-6


def test_differential_steps_keep_a_distribution():
    rng = np.random.default_rng(2)
    others = bent_draws(200, rng)
    p_value, moved = after_moves(lambda x: (differential(x, others, rng.random(x.shape) < 0.6, PERIODS, rng), 0), rng)
    assert p_value > 1e-3
    assert moved > 0.9


class Toy:
    """A posterior with a uniform prior and a likelihood whose factors each have a known integral.

    Those of the bounded coordinates are normal densities, whose first centre depends on the hypothesis. The azimuth has
    two peaks, of shares 0.8 and 0.2. A deviate u has the factor exp(slope u), whose mean is exp(slope^2 / 2).
    """

    names = ("log_chirp_mass", "chi_eff", "cos_theta_jn", *FAST)
    periodic = np.isin(names, ("sky_azimuth", "psi", "observed_phase", "half_orbit"))
    bounds = np.array([[-1, -1, -1, -1, 0, 0, -1, -1, 0, 0], [1, 1, 1, 1, 2 * np.pi, np.pi, 1, 1, 2 * np.pi, 2]])
    slow, detectors, width, centres, slopes = 3, 1, 0.05, (0.1, 0.3), (0.5, 2.0)

    class family:
        names = ("gain",)

    def draw(self, count, rng):
        return rng.uniform(*self.bounds, (count, len(self.names)))

    def log_prior(self, points):
        return np.where(((self.bounds[0] <= points) & (points <= self.bounds[1])).all(axis=1), 0.0, -np.inf)

    def waveforms(self, points):
        return points[:, : self.slow].copy(), np.zeros(len(points))

    def evaluate(self, points, ratios, deviates, hypothesis):
        bounded = np.hstack([ratios, points[:, self.slow :]])[:, ~self.periodic]
        bounded[:, 0] -= self.centres[hypothesis]
        normal = -0.5 * (bounded / self.width) ** 2 - np.log(np.sqrt(2 * np.pi) * self.width)
        turn = 20 * np.cos(points[:, 4])
        peaks = np.log((0.8 * np.exp(turn) + 0.2 * np.exp(-turn)) / np.i0(20))
        return normal.sum(axis=1) + peaks + self.slopes[hypothesis] * deviates[:, 0, 0]

    def samples(self, points, ratios, lags, deviates, hypothesis):
        return Samples(points.copy(), deviates.copy(), lags.copy())


@pytest.fixture(scope="module")
def toy_run():
    *_, run = stages(Toy(), Run(np.random.default_rng(3)), 1000)
    return run


def test_the_evidence_and_the_bayes_factor_are_the_known_ones(toy_run):
    # Each of the ten or so stages adds a variance of about 0.7 over the number of particles.
    assert toy_run.log_evidence == pytest.approx(-6 * np.log(2) + Toy.slopes[PRIOR] ** 2 / 2, abs=0.3)
    assert toy_run.log_bayes_factor == pytest.approx((Toy.slopes[PRIOR] ** 2 - Toy.slopes[NOMINAL] ** 2) / 2, abs=0.3)


@pytest.mark.parametrize("hypothesis", [PRIOR, NOMINAL])
def test_the_samples_have_the_known_moments(toy_run, hypothesis):
    samples = (toy_run.posterior, toy_run.nominal)[hypothesis]
    bounded = samples.sources[:, ~Toy.periodic] - Toy.centres[hypothesis] * np.eye(6)[0]
    standard = np.column_stack([bounded / Toy.width, samples.parameters[:, 0, 0] - Toy.slopes[hypothesis]])
    count = (1000, 500)[hypothesis]  # particles; the later rounds are not counted as independent
    assert standard.mean(axis=0) == pytest.approx(0, abs=3.5 / np.sqrt(count))
    assert standard.std(axis=0) == pytest.approx(1, abs=3.5 / np.sqrt(2 * count))
    assert np.mean(np.cos(samples.sources[:, 4]) > 0) == pytest.approx(0.8, abs=3.5 * 0.4 / np.sqrt(count))
