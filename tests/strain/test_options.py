"""Each setting of the `strain` block does what it says."""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import assert_share, assert_unit_scatter
from scipy import signal
from strain.recording import events_of, known_engine, observed, standardised, strain_case

from selfcal_sim import InputError
from selfcal_sim.base.arrays import as_real
from selfcal_sim.likelihood.kernels import null_part, signal_plane
from selfcal_sim.simulation.strain import stretch_of
from selfcal_sim.studies.engines import engine_agreement, recorder_of

SPLINE = {"family": "spline", "nodes": 8}


def aligned_draws(case, events, count, others=None):
    engine, rng = known_engine(case, others), np.random.default_rng(3)
    return [engine.align(events.sources, events.on[0], own) for own in rng.spawn(count)]


def all_scores(summaries):
    return np.column_stack([summaries.score, summaries.probe.score])


def extra(aligned):
    """Return what the data (D, N) hold besides the signal."""
    return (aligned.data - aligned.local.signal)[0]


def test_the_noise_has_the_detectors_psd():
    case = strain_case()
    maker = recorder_of(case, None).noise
    noise = maker.gaussian(256 * maker.sample_rate, np.ones(3, bool), np.random.default_rng(0))
    frequencies, psds = signal.welch(noise, maker.sample_rate, nperseg=4 * maker.sample_rate)
    for low, high in [(30, 55), (55, 110), (110, 200)]:
        inside = (frequencies >= low) & (frequencies < high)
        ratios = [
            np.mean(psd[inside] * curve.inverse_psd(frequencies[inside]))
            for psd, curve in zip(psds, case.curves, strict=True)
        ]
        assert_unit_scatter(np.sqrt(ratios), 256 * (high - low))


def test_a_pair_of_opposite_noise_averages_to_no_noise():
    noisy, quiet = (strain_case(errors={"L1": {"gain": 0.02}}, strain={"noise": noise}) for noise in (True, False))
    events = events_of(noisy)
    plus, minus = (all_scores(observed(noisy, events, sign=sign)) for sign in (1, -1))
    assert not np.allclose(plus, minus)
    np.testing.assert_allclose((plus + minus) / 2, all_scores(observed(quiet, events)), atol=1e-6 * np.abs(plus).max())


def test_welch_weights_keep_the_scores_variance_as_stated():
    case = strain_case(model=SPLINE, strain={"psd": "welch", "welch_segments": 5})
    found = observed(case, events_of(case), 60)
    pulls = np.concatenate([standardised(b, g) for b, g in zip(found.score, found.fisher, strict=True)])
    assert_unit_scatter(np.sqrt(np.mean(pulls**2)), pulls.size)


def test_welch_weights_near_the_true_ones_as_the_root_of_the_segments():
    def weights(**strain):
        case = strain_case(strain=strain)
        return np.array([np.abs(each.local.signal) for each in aligned_draws(case, events_of(case), 4)])

    true = weights()
    few, many = (np.log(weights(psd="welch", welch_segments=count) / true) for count in (8, 72))
    assert few.std() / many.std() == pytest.approx(3, rel=0.25)
    assert abs(many.mean()) < 0.01


@pytest.mark.parametrize("correlation", [-0.3, 0.5])
def test_correlated_noise_scales_the_triangles_null_stream(correlation):
    case = strain_case(networks=["ET"], strain={"correlation": correlation}, analysis_correlation=0, model=SPLINE)
    found = observed(case, events_of(case), 50)
    pulls = standardised(found.score, found.fisher[0])
    assert_unit_scatter(pulls.std() / np.sqrt(1 + 2 * correlation), pulls.size)


def test_only_interferometers_of_one_site_are_correlated():
    maker = recorder_of(strain_case(networks=["ET+CE"], strain={"correlation": 0.4}), None).noise
    noise = maker.gaussian(64 * maker.sample_rate, np.ones(4, bool), np.random.default_rng(0))
    expected = np.eye(4)
    expected[:3, :3] += 0.4 * (1 - np.eye(3))
    np.testing.assert_allclose(np.corrcoef(noise), expected, atol=4 / np.sqrt(64 * 200))


def test_glitches_come_with_their_chance_snr_frequency_and_time():
    glitches = {"chance": 0.3, "snr": 14, "frequency": [70, 90], "quality": 8, "within": 0.2}
    case = strain_case(strain={"noise": False, "glitches": glitches})
    draws = aligned_draws(case, events_of(case), 60)
    added = np.concatenate([extra(each) * each.local.arrival(each.frequencies)[0] for each in draws])
    frequencies, hit = draws[0].frequencies, np.linalg.norm(added, axis=1) > 1
    assert_share(hit.mean(), 0.3, len(hit))
    np.testing.assert_allclose(np.linalg.norm(added[hit], axis=1), 14, rtol=0.01)
    shares = np.abs(added[hit] / 14) ** 2
    centres = shares @ frequencies
    assert 68 < centres.min() < 75 < 85 < centres.max() < 93
    np.testing.assert_allclose(np.sqrt(shares @ frequencies**2 - centres**2), centres / 8, rtol=0.1)
    turn = np.angle(np.sum(added[hit, 1:] * added[hit, :-1].conj(), axis=1))
    times = -turn / (2 * np.pi * (frequencies[1] - frequencies[0]))
    assert -0.201 < times.min() < -0.15 < 0.15 < times.max() < 0.201


def test_the_veto_drops_glitches_and_spares_clean_events():
    def passing(**glitches):
        case = strain_case(networks=["ET"], strain={"veto": 0.05, "glitches": glitches})
        events = events_of(case, snr=30)[np.zeros(30, int)]
        return len(known_engine(case).observe(events, np.random.default_rng(0), 1).selected)

    assert passing(chance=1, snr=20, frequency=[50, 150], within=0.05) == 0
    assert passing() >= 24  # 7 or more false alarms have a chance of 6e-4


def test_an_overlapping_signal_comes_with_its_chance_time_and_snrs():
    case = strain_case(strain={"noise": False, "overlaps": {"chance": 0.5, "within": 0.2}})
    events, other = events_of(case), events_of(case, snr=25, seed=1)
    draws = aligned_draws(case, events, 40, other.sources)
    added = np.array([extra(each) * each.local.arrival(each.frequencies)[0] for each in draws])
    snrs = np.linalg.norm(added, axis=2)
    hit = snrs.max(axis=1) > 1
    assert_share(hit.mean(), 0.5, len(hit))
    np.testing.assert_allclose(snrs[hit] / other.snrs, 1, rtol=0.01)
    frequencies = draws[0].frequencies
    relative = added[hit, 0] * added[hit, 0][0].conj()
    turn = np.angle(np.sum(relative[:, 1:] * relative[:, :-1].conj(), axis=1))
    assert 0.25 < np.ptp(turn) / (2 * np.pi * (frequencies[1] - frequencies[0])) < 0.401


@pytest.mark.parametrize(("network", "least", "most"), [("ET", 0, 1e-3), ("A+", 0.1, 1)])
def test_an_overlapping_signal_cancels_only_in_the_triangle(network, least, most):
    case = strain_case(networks=[network], strain={"noise": False, "overlaps": {"chance": 1, "within": 0}})
    (aligned,) = aligned_draws(case, events_of(case), 1, events_of(case, seed=1).sources)
    left = null_part(signal_plane(aligned.local.patterns), aligned.data[None])
    assert least < np.linalg.norm(as_real(left)) / 100 < most


def test_another_waveform_in_the_analysis_fakes_an_error_only_in_the_coherent_estimator():
    def false_snr(**settings):
        case = strain_case(waveform="IMRPhenomXHM", strain={"noise": False}, **settings)
        found = observed(case, events_of(case, mass_1=60, mass_2=12, theta_jn=1.2))
        return np.linalg.norm(standardised(found.score[0], found.fisher[0]))

    assert false_snr(estimator="coherent") < 0.01
    assert false_snr(estimator="coherent", analysis_waveform="IMRPhenomD") > 10
    assert false_snr(analysis_waveform="IMRPhenomD") < 0.01


def test_compared_sets_the_number_of_events_that_both_engines_see():
    for count in (0, 2):
        case = strain_case(strain={"compared": count})
        assert len(engine_agreement(case, events_of(case, 3))) == count


def test_a_signal_that_is_asked_for_again_is_the_same():
    case = strain_case(strain={"noise": False})
    recorder, events = recorder_of(case, None), events_of(case)
    stretch = stretch_of(events.sources, case.band, case.study.waveform)
    first, again = (
        recorder.record(events.sources, events.on[0], each, np.random.default_rng(0), 1)[0]
        for each in (stretch, replace(stretch, before=stretch.before + 1))
    )
    assert first.values.any()
    np.testing.assert_array_equal(first.values, again.values[recorder.projector.sample_rate :])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"engine": "fast", "strain": {"psd": "welch"}}, "need `engine: strain`"),
        ({"strain": {"correlation": 0.2}}, "share a site"),
        ({"networks": ["ET"], "population": "bns", "band": [5, 1024]}, "Start the `band` at"),
        ({"sources": "fitted", "strain": {"noise": False}}, "use `naive`"),
        ({"strain": {"welch_segments": 30}}, "needs `psd: welch`"),
        ({"strain": {"glitches": {"snr": 30}}}, "needs a `chance`"),
        ({"strain": {"overlaps": {"within": 1}}}, "needs a `chance`"),
        ({"strain": {"glitches": {"chance": 1, "frequency": [300, 400]}}}, "outside the band"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        strain_case(**settings)
