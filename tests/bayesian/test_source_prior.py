"""The prior on a source, and the split of its waveform by the modes' order."""

import bilby
import numpy as np
import pytest
from scipy.stats import kstest

from selfcal_sim.likelihood.bayesian.source_prior import SourcePrior
from selfcal_sim.sources.parameters import chirp_mass
from selfcal_sim.sources.waveforms import APPROXIMANTS, has_tides, orders_of, polarisations

WAVEFORMS = ["IMRPhenomXAS", "IMRPhenomXPHM", "IMRPhenomXAS_NRTidalv3"]


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_draws_follow_the_density(waveform):
    prior, rng = SourcePrior(waveform, (20, 40), largest_spin=0.8), np.random.default_rng(1)
    drawn, even = prior.draw(40_000, rng), rng.uniform(*prior.bounds, (400_000, len(prior.names)))
    assert np.isfinite(prior.log_density(drawn)).all()
    assert ((prior.bounds[0] <= drawn) & (drawn <= prior.bounds[1])).all()
    weights = np.exp(prior.log_density(even))
    weights /= weights.sum()
    for edges in np.quantile(drawn, [0.1, 0.3, 0.6, 0.9], axis=0):
        below, share = even < edges, np.mean(drawn < edges, axis=0)
        error = np.sqrt(weights**2 @ (below - share) ** 2 + share * (1 - share) / len(drawn))
        assert np.all(np.abs(weights @ below - share) < 4 * error)


@pytest.mark.parametrize("waveform", WAVEFORMS[:2])
def test_it_is_bilbys_prior(waveform):
    prior, rng = SourcePrior(waveform, (20, 40)), np.random.default_rng(2)
    points = prior.draw(40_000, rng)
    factors = prior.log_mass_factor(points)
    sources = prior.sources(points[rng.random(len(points)) < np.exp(factors - factors.max())])
    masses, spin = (sources["mass_1"], sources["mass_2"]), bilby.prior.Uniform(0, 0.99)
    pairs = [
        (chirp_mass(*masses), bilby.gw.prior.UniformInComponentsChirpMass(20, 40)),
        (masses[1] / masses[0], bilby.gw.prior.UniformInComponentsMassRatio(0.05, 1)),
        (sources["theta_jn"], bilby.prior.Sine()),
    ]
    for body in (1, 2):
        both = sources[f"chi_{body}"] + 1j * sources[f"chi_{body}_in_plane"]
        precessing = [(np.abs(both), spin), (np.angle(both), bilby.prior.Sine())]
        pairs += precessing if both.imag.any() else [(both.real, bilby.gw.prior.AlignedSpin(spin))]
    assert min(kstest(values, theirs.cdf).pvalue for values, theirs in pairs) > 1e-3


@pytest.mark.parametrize("waveform", APPROXIMANTS)
def test_the_orders_add_up_to_the_waveform_at_any_phase(waveform):
    prior = SourcePrior(waveform, (1.1, 1.3), 0.5, 0.05) if has_tides(waveform) else SourcePrior(waveform, (15, 30))
    sources, frequencies = prior.sources(prior.draw(6, np.random.default_rng(3))), np.geomspace(20, 600, 50)
    orders = np.array(orders_of(waveform))
    parts = polarisations(sources, frequencies, waveform, by_order=True).reshape(6, len(orders), 2, -1)
    for phase in (0.0, 1.1):
        sources["phase"] = phase
        whole = polarisations(sources, frequencies, waveform)
        summed = np.einsum("m,empk->epk", np.exp(1j * orders * phase), parts)
        assert np.all(np.abs(summed - whole).max(axis=(1, 2)) < 1e-4 * np.abs(whole).max(axis=(1, 2)))
