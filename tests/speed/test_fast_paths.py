"""Each shortcut against the plain way of computing the same thing."""

import numpy as np
import pytest
from physics.making import CHANCE, case_of, products_of, sources_of
from scipy import stats

from selfcal_sim.base.arrays import random_directions
from selfcal_sim.inference.bank import Bank
from selfcal_sim.inference.statistics import EventWeights, Tally
from selfcal_sim.likelihood.summaries import Summaries, split_probe
from selfcal_sim.simulation.pool import PoolBlock, semidefinite_roots, summarise
from selfcal_sim.sources.derivatives import local_model
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.waveforms import phenom_xas_without_phase, polarisations
from selfcal_sim.studies import design as pool
from selfcal_sim.studies.realisations import share_out

ERRORS = {"H1": {"gain": -0.03, "delay_us": 40}, "L1": {"gain": 0.02, "phase_deg": 1}}
ON = np.array([[1, 1, 1, 1], [0, 1, 1, 1], [1, 1, 0, 1]], bool)


def events_of(sources, on):
    return Events(sources, on, np.ones(on.shape), np.arange(len(on)), np.ones(len(on)))


@pytest.mark.parametrize(
    "settings",
    [
        {"model": {"family": "spline", "nodes": 4}, "reference": "L1", "response": "long_wavelength"},
        {"model": {"family": "physical"}},
        {"estimator": "coherent"},
    ],
)
def test_known_sources_are_summed_up_as_explicit_projectors_would(settings):
    scene = case_of(networks=["HLVK"], errors=ERRORS, **settings).scene
    grid, sources = scene.model.grid, sources_of(3)
    common, templates = scene.common(grid.frequencies), scene.templates(grid.frequencies)
    local = local_model(scene.model, sources, ON[:, :, None] * grid.whitening * common, "nothing")
    patterns = local.patterns.transpose(0, 3, 1, 2)
    null = np.eye(4) - patterns @ np.linalg.pinv(patterns)
    projector = null if scene.treatment.null else np.broadcast_to(np.eye(4), null.shape)
    curves = [np.outer(np.eye(4)[detector], curve) for detector in templates.detectors for curve in templates.basis]
    changes = np.array([*curves, templates.probe]) * local.signal[:, None]
    projected = np.einsum("ekab,enbk->enak", projector, changes)
    fisher = np.einsum("emak,enak->emn", changes.conj(), projected).real
    transfer = np.einsum("eak,enak->nak", local.signal.conj(), projected[:, :-1])
    left = np.einsum("ekab,ebk->eak", null, local.signal * scene.factors / common)

    block = summarise(scene, events_of(sources, ON))
    assert products_of(block.roots) == pytest.approx(fisher, abs=1e-11 * fisher.max())
    assert block.transfer == pytest.approx(transfer, abs=1e-11 * np.abs(transfer).max())
    assert block.snr_residual == pytest.approx(np.linalg.norm(left, axis=(1, 2)), rel=1e-9)


def test_rounding_does_not_choose_among_equal_pivots():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(50, 4, 6, 2)) @ [1, 1j]
    hermitian = factors @ factors.conj().swapaxes(1, 2)
    fishers = np.block([[hermitian.real, -hermitian.imag], [hermitian.imag, hermitian.real]])
    rounded = fishers * (1 + 1e-14 * np.eye(8) * rng.normal(size=(50, 8, 1)))
    assert semidefinite_roots(rounded) == pytest.approx(semidefinite_roots(fishers), abs=1e-10)


@pytest.mark.parametrize("kind", ["all seen", "some silent", "weighted"])
def test_the_bank_sums_each_events_snr_for_each_template(kind):
    rng = np.random.default_rng(0)
    bank = Bank(rng.normal(size=(5, 4)), random_directions(7, 4, rng), 14)
    fishers, other = products_of(rng.normal(size=(9, 6, 8))), products_of(rng.normal(size=(9, 6, 8)))
    fishers[2] *= kind != "some silent"
    weighting = other if kind == "weighted" else None
    counts, outputs = 1.0 * rng.integers(3, size=(2, 9)), rng.normal(size=(2, 9, 6))
    snrs, variances = np.zeros((2, 2, 7))
    for t, template in enumerate(bank.directions @ bank.axes.T):
        for e, fisher in enumerate(fishers):
            if square := template @ (fisher if weighting is None else weighting[e])[:-1, :-1] @ template:
                snrs[:, t] += outputs[:, e, :-1] @ template / np.sqrt(square)
                variances[:, t] += counts[:, e] * (template @ fisher[:-1, :-1] @ template) / square
    events = Summaries.of_filters(outputs[0], fishers, weighting)
    tally = Tally.of(EventWeights(bank, events), counts, *split_probe(outputs))
    assert tally.bank_outputs == pytest.approx(snrs, abs=1e-5)
    assert tally.bank_variances == pytest.approx(variances)


@pytest.mark.parametrize("most", [30, 30_000])
def test_draws_are_shared_out_evenly_and_all_are_kept(most):
    totals = np.tile([0, 1, most], (200, 1))
    uses = share_out(totals, 10, np.random.default_rng(0))
    assert (uses.sum(axis=-1) == totals).all()
    scatter = stats.chisquare(uses[:, -1], axis=1).statistic.sum()
    assert CHANCE < stats.chi2.cdf(scatter, 200 * 9) < 1 - CHANCE


def test_the_sample_of_a_sorted_pool_covers_all_of_it(monkeypatch):
    monkeypatch.setattr(pool, "SAMPLE_SIZE", 300)
    events, roots = (
        events_of(sources_of(5000), np.ones((5000, 3), bool)),
        np.arange(5000.0).reshape(-1, 1, 1) * np.eye(2),
    )
    parts = [slice(start, start + 100) for start in range(0, 5000, 100)]
    read = pool.Pool.read(case_of(), lambda: [(events[rows], PoolBlock(roots[rows], None, 0)) for rows in parts])
    assert len(read.sample) == 300
    assert (np.diff(read.sample.origin) > 0).all()
    assert read.summaries.fisher.ravel() == pytest.approx(read.sample.origin**2)
    assert stats.kstest(read.sample.origin / 5000, "uniform").pvalue > CHANCE


def test_the_default_waveform_without_its_phase_has_the_same_products():
    rng, sources, frequencies = np.random.default_rng(0), sources_of(2000), np.geomspace(5, 2048, 80)
    sources["mass_1"] = np.exp(rng.uniform(0, 10, 2000))
    sources["mass_2"] = sources["mass_1"] * np.exp(rng.uniform(-7.5, 1, 2000))
    sources["chi_1"], sources["chi_2"] = rng.uniform(-1.01, 1.01, (2, 2000))
    both = phenom_xas_without_phase(sources, frequencies), polarisations(sources, frequencies, "IMRPhenomXAS")
    quick, usual = (waves[:, :, None] * waves[:, None].conj() for waves in both)
    assert np.isnan(usual).any()
    np.testing.assert_allclose(quick, usual, rtol=1e-9)
