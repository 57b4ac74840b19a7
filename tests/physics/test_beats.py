"""Higher modes and precession averaged over wide bins, against plain sums over very narrow ones."""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import case_of, sources_of

from selfcal_sim.detectors.noise import log_edges
from selfcal_sim.simulation.pool import summaries_of, summarise, summarise_each, transfer_frequencies
from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.events import survey_of

SPINS = {"chi_1": 0.3, "chi_2": -0.2, "chi_1_in_plane": 0.5, "chi_2_in_plane": 0.3}
SPLINE = {"model": {"family": "spline", "nodes": 4}, "errors": {"all": {"gain": 0.01}, "V1": {"delay_us": 20}}}


def events_of(masses, count=2):
    sources = sources_of(count, mass_1=masses[0], mass_2=masses[1], **SPINS)
    return Events(sources, np.ones((count, 3), bool), np.ones((count, 3)), np.zeros(count, int), np.ones(count))


def narrow(case):
    return case.model_on(log_edges(case.band, 5e-4))


@pytest.mark.parametrize("approximant", ["IMRPhenomXPHM", "IMRPhenomHM", "IMRPhenomPv2"])
@pytest.mark.parametrize("masses", [(90, 25), (25, 9), (8, 1.5)])
@pytest.mark.parametrize("treatment", [{}, {"sources": "marginalised"}, {"estimator": "coherent"}])
def test_every_element_of_g_is_that_of_narrow_bins(approximant, masses, treatment):
    case, events = case_of(waveform=approximant, **SPLINE, **treatment), events_of(masses)
    blocks = [summarise(scene, events) for scene in (case.scene, replace(case.scene, model=narrow(case)))]
    ours, theirs = (block.roots @ block.roots.swapaxes(1, 2) for block in blocks)
    roots = np.sqrt(np.einsum("eii->ei", theirs))
    assert np.abs((ours - theirs) / roots[:, None] / roots[:, :, None]).max() < 0.01
    assert blocks[0].snr_residual == pytest.approx(blocks[1].snr_residual, rel=0.005)


@pytest.mark.parametrize("sources", ["known", "marginalised"])
def test_the_transfer_of_a_template_is_its_row_of_g(sources):
    case = case_of(waveform="IMRPhenomXPHM", sources=sources, **SPLINE)
    block, templates = summarise(case.scene, events_of((25, 9))), case.scene.templates(transfer_frequencies(case.scene))
    row = (block.transfer[:, templates.detectors[0]] @ templates.basis[1].conj()).real
    assert row == pytest.approx(summaries_of(block.roots).fisher.sum(axis=0)[1], abs=1e-9 * row.max())


def test_scenes_that_share_waveforms_give_what_each_gives_alone():
    known, events = case_of(waveform="IMRPhenomXPHM", **SPLINE), events_of((25, 9))
    scenes = [known.scene, replace(known.with_settings(sources="marginalised").scene, model=known.model)]
    for scene, block in zip(scenes, summarise_each(scenes, events), strict=True):
        assert np.array_equal(block.roots, summarise(scene, events).roots)


def test_a_source_without_a_waveform_has_no_snr_and_one_below_the_band_has_zero():
    sources = sources_of(3, **SPINS)
    sources["mass_1"], sources["mass_2"] = [30, 2000, 9000], [20, 1, 8000]
    snrs = case_of(waveform="IMRPhenomXPHM").model.averaged.detector_snrs(sources)
    assert (snrs[0] > 0).all() and np.isnan(snrs[1]).all() and not snrs[2].any()


def test_a_survey_has_the_snrs_of_narrow_bins_and_its_screen_loses_no_event():
    case = case_of(waveform="IMRPhenomXPHM", population=["bbh", {"model": "nsbh", "rate": 1000}])
    survey = survey_of(case, 12)
    events = survey.draw(300, np.random.default_rng(3))
    exact = np.linalg.norm(narrow(case).detector_snrs(events.sources[:20]), axis=1)
    assert events.network_snr[:20] == pytest.approx(exact, rel=0.003)
    survey._screen = None
    assert np.array_equal(survey.draw(300, np.random.default_rng(3)).sources, events.sources)
