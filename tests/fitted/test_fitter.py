"""Single fits: do they find the peak, both mirror positions, and their own failures?"""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import assert_share, case_of, sigmas_allowed, sources_of
from scipy.stats import chi2

from selfcal_sim.base.tuning import INTRINSIC_WIDTHS
from selfcal_sim.detectors.noise import timing_edges
from selfcal_sim.likelihood.fitted.best_fit import best_fit_sources
from selfcal_sim.likelihood.fitted.events import FittedEvents, fit_and_select
from selfcal_sim.likelihood.fitted.expansion import expansion_point
from selfcal_sim.likelihood.fitted.fitter import Fitter
from selfcal_sim.likelihood.fitted.masses import face_on_sources, physical
from selfcal_sim.likelihood.treatments import TREATMENTS
from selfcal_sim.simulation.fitted import draw_triggers
from selfcal_sim.sources.derivatives import coordinates_of, local_model
from selfcal_sim.sources.signals import hour_angle, power
from selfcal_sim.strain.binning import Observation

FITTED_PARAMETERS = 11  # sky, time, two complex amplitudes, masses and aligned spins


@pytest.fixture(scope="module")
def model():
    case = case_of(networks=["HLV"], response="long_wavelength")
    return case.model_on(timing_edges(case.band, 0.04))


def recorded(model, sources, triggers):
    whitening = np.tile(model.grid.whitening.astype(complex), (len(sources), 1, 1))
    local = local_model(model, sources, whitening, "nothing")
    return local.signal * local.arrival(model.grid.frequencies, sources["geocent_time"] - triggers["geocent_time"])


def observed(model, count, snr, seed, **values):
    """Return sources of one SNR, their signals, and an observation of them in noise."""
    rng, sources = np.random.default_rng(seed), sources_of(count, seed, **values)
    sources["luminosity_distance"] *= np.linalg.norm(model.detector_snrs(sources), axis=1) / snr
    whitening = np.tile(model.grid.whitening.astype(complex), (count, 1, 1))
    triggers = draw_triggers(model, sources, whitening, rng)
    signals = recorded(model, sources, triggers)
    noise = rng.normal(size=(*signals.shape, 2)).view(complex)[..., 0]
    return sources, signals, Observation(signals + noise, whitening, triggers)


def fit(model, observation):
    return Fitter(model).fit(observation, np.random.default_rng(0))[1]


def towards(hour, dec):
    return np.stack([np.cos(dec) * np.cos(hour), -np.cos(dec) * np.sin(hour), np.sin(dec)], axis=-1)


def fitted_events(model, observation, threshold):
    """Return the rows that are selected, and their events."""
    templates = case_of(networks=["HLV"], model={"parameters": "gain"}).problem.templates(model.grid.frequencies)
    fitter, rng = Fitter(model), np.random.default_rng(0)
    selected, _, data = fit_and_select(fitter, observation, threshold, rng)
    return selected, FittedEvents(fitter, templates, TREATMENTS["fitted", "null_stream"], rng, data)


def test_the_selection_term_undoes_what_a_threshold_adds_along_the_signal(model):
    _, signals, observation = observed(model, 2000, np.linspace(4.5, 11.5, 2000), seed=8)
    selected, events = fitted_events(model, observation, 9)
    signals = signals[selected]
    units = signals / np.sqrt(power(signals).sum(axis=1))[:, None, None]

    def significance(noise):
        along = np.sum(units.conj() * noise, axis=(1, 2)).real
        return along.mean() / along.std() * np.sqrt(len(along))

    assert significance(events.data.observation.data - signals) > 2 * sigmas_allowed()
    assert abs(significance(events.data.observation.data - signals - events.data.selection)) < sigmas_allowed()


def test_the_selection_term_is_taken_off_the_data_that_are_filtered(model):
    """Given 1% of L1's signal in its place, the outputs fall as for a gain of -1% there."""
    _, signals, observation = observed(model, 20, 100, seed=9)
    plain, lowered = (fitted_events(model, observation, 0)[1] for _ in range(2))
    lowered.data.selection[:, 1] = 0.01 * signals[:, 1]
    before, after = (events.summaries() for events in (plain, lowered))
    assert (after.score - before.score)[:, 0].sum() == pytest.approx(
        -0.01 * before.fisher_upper_bound[:, 0, 0].sum(), rel=0.1
    )


def test_a_refit_that_fails_adds_nothing_to_the_sums(model):
    """A correction by long delays often leaves data that no one source explains."""
    sources, _, observation = observed(model, 40, 60, seed=6)
    _, events = fitted_events(model, observation[model.detector_snrs(sources).min(axis=1) > 20], 0)
    assert not events.summaries().failed.any()
    summaries = events.summaries(lambda f: np.exp(-2j * np.pi * np.outer([0, 0.02, -0.03], f)))
    assert summaries.failed.any() and summaries.score[~summaries.failed].all()
    for part in (summaries.score, summaries.fisher, summaries.fisher_upper_bound, summaries.response):
        assert not part[summaries.failed].any()


def test_a_trigger_gives_away_neither_the_sky_nor_the_true_masses(model):
    sources, _, observation = observed(model, 50, 15, seed=1)
    for name in ("ra", "dec", "psi", "theta_jn", "phase", "luminosity_distance"):
        assert np.ptp(observation.triggers[name]) == 0
    assert np.median(abs(observation.triggers["mass_1"] / sources["mass_1"] - 1)) > 0.02
    assert np.median(abs(observation.triggers["geocent_time"] - sources["geocent_time"])) > 2e-3


@pytest.mark.parametrize("snr", [12, 60])
def test_the_best_fit_beats_the_truth_by_what_its_freedom_allows(model, snr):
    _, signals, observation = observed(model, 100, snr, seed=2)
    fits = fit(model, observation)
    gained = (power(observation.data - signals) - power(observation.data - fits.best.signal)).sum(axis=1)
    assert not fits.failed.any()
    assert gained.min() > 0
    assert gained.max() < chi2.isf(1e-5, FITTED_PARAMETERS)


def test_the_described_source_gives_the_fitted_signal(model):
    _, _, observation = observed(model, 30, 30, seed=3)
    best = fit(model, observation).best
    again = recorded(model, best_fit_sources(model, observation, best), observation.triggers)
    assert np.median(power(again - best.signal).sum(axis=1)) < 1


def test_mirror_positions_are_weighed_as_often_as_they_are_true(model):
    """Three sites cannot tell by timing on which side of their plane a source is."""
    sources, _, observation = observed(model, 300, 12, seed=4)
    samples = Fitter(model, snr_slope=0).fit(observation, np.random.default_rng(0))[1].samples
    normal = np.cross(*(model.geometry.vertices[1:] - model.geometry.vertices[0]))
    sampled = towards(samples.hour, samples.dec) @ normal > 0
    true = towards(hour_angle(sources), sources["dec"]) @ normal > 0
    # For an exact posterior the truth is one more sample: it agrees with a sample as often as two samples do.
    share, count = sampled.mean(axis=1), sampled.shape[1]
    among = 1 - 2 * share * (1 - share) * count / (count - 1)
    difference = (sampled == true[:, None]).mean(axis=1) - among
    assert 0.55 < among.mean() < 0.95
    assert abs(difference.mean()) < sigmas_allowed() * difference.std() / np.sqrt(len(difference))


def test_the_true_declination_ranks_evenly_among_the_samples(model):
    sources, _, observation = observed(model, 300, 20, seed=5)
    fits = Fitter(model, snr_slope=0).fit(observation, np.random.default_rng(0))[1]
    true = np.sin(sources["dec"])[:, None]
    below = (np.sin(fits.samples.dec) < true).sum(axis=1)
    count = fits.samples.dec.shape[1]
    assert_share(np.mean((below == 0) | (below == count)), 2 / (count + 1), len(below))


def test_data_that_no_single_source_explains_count_as_a_failed_fit(model):
    sources, _, observation = observed(model, 40, 60, seed=6)
    snrs = model.detector_snrs(sources)
    rows = np.flatnonzero(snrs.min(axis=1) > 25)
    scrambled = observation.data[rows]
    # Each delay is possible alone, but no direction gives both.
    for detector, delay in ((1, 0.011), (2, -0.029)):
        local = local_model(model, sources[rows], observation.whitening[rows], "nothing")
        lag = delay - (local.delays[:, detector] - local.delays[:, 0])
        scrambled[:, detector] *= np.exp(-2j * np.pi * model.grid.frequencies * lag)
    fits = fit(model, replace(observation[rows], data=scrambled))
    assert len(rows) > 3
    assert fits.failed.mean() > 0.5


@pytest.mark.parametrize(("masses", "snr"), [((36, 24), 25), ((10, 6), 200)])
def test_coherent_filters_expand_about_a_real_waveform_nearer_to_the_truth_than_the_fit(model, masses, snr):
    """Also for a loud, long signal, whose fit lies far along a bent valley."""
    sources, _, observation = observed(model, 60, snr, seed=7, mass_1=masses[0], mass_2=masses[1])
    fits = fit(model, observation)
    chosen = expansion_point(model, fits.sampled_with, fits.best.per_bin)
    true, widths = coordinates_of(sources)[:, 1:], INTRINSIC_WIDTHS[1:]
    distances = [np.mean(((each.coordinates[:, 1:] - true) / widths) ** 2) for each in (chosen, fits.sampled_with)]
    assert distances[0] < distances[1]
    sensitivity = fits.best.per_bin / (np.abs(fits.sampled_with.shape) ** 2 + 1e-100)
    real = model.waves(face_on_sources(physical(chosen.coordinates)))[:, 0]
    amplitudes = np.sqrt(sensitivity) * np.abs([real, chosen.shape])
    units = amplitudes / np.linalg.norm(amplitudes, axis=2, keepdims=True)
    assert np.median(snr**2 * np.sum((units[0] - units[1]) ** 2, axis=1)) < 0.01
