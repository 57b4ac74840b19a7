import lal
import numpy as np
import pytest
from features.small_studies import SNR, assert_normal, et_case, et_design

from selfcal_sim.claims.trials.standards import (
    Ensemble,
    Lisa,
    draw_pulsars,
    expected_information,
    gains_from_lisa,
    gains_from_pulsars,
)
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.response import geometry_of
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.sources.parameters import isotropic_sources

SHARED = {"errors": {"all": {"gain": 0.01}}}
FLAT_NOISE = NoiseCurve("flat", np.array([1.0, 1e4]), np.array([4.0, 4.0]))


def lisa_design():
    return et_design(estimator="coherent", sweep={"events": 225}, **SHARED)


def test_exact_amplitudes_give_one_over_the_total_snr():
    result = gains_from_lisa(lisa_design(), None)
    assert result.sigmas == pytest.approx(0.01 / 3, rel=1e-3)
    assert_normal(result.gains[:, 0], 0.01, 0.01 / 3)


def test_lisa_adds_its_variance_and_no_bias():
    """The plain ratio of amplitudes would be off by 1 / 8^2, which is thirty times the mean's standard error."""
    result = gains_from_lisa(lisa_design(), Lisa(snr=16, degeneracy=2))
    sigma = np.sqrt((SNR**-2 + 8.0**-2) / 225)
    assert result.sigmas.mean() == pytest.approx(sigma, rel=0.02)
    assert_normal(result.gains[:, 0], 0.01, sigma)


def test_sources_that_fill_space_follow_the_integral():
    design, lisa = lisa_design(), Lisa(snr=8, slope=3)
    information = 3 * 8**3 * (1 / 8 - np.arctan(SNR / 8) / SNR)
    assert expected_information(design, lisa) == pytest.approx(information, rel=2e-3)
    assert_normal(gains_from_lisa(design, lisa).gains[:, 0], 0.01, (225 * information) ** -0.5)


def test_null_streams_cannot_make_the_transfer():
    with pytest.raises(ValueError, match="coherent"):
        gains_from_lisa(et_design(**SHARED), None)


def pulsars_at_hanford(count):
    geometry = geometry_of([known_sites()["H1"]], finite_arms=False)
    return draw_pulsars(count, geometry, [FLAT_NOISE], (20, 500), np.random.default_rng(1))


def test_the_mean_power_of_a_pulsar_is_four_twenty_fifths():
    powers = 4.0 * pulsars_at_hanford(2000).powers
    assert abs(powers.mean() - 4 / 25) < 4 * powers.std() / np.sqrt(len(powers))


def test_a_pulsars_power_is_that_of_lals_patterns_over_a_day():
    tensor = lal.cached_detector_by_prefix["H1"].response
    for source, power in zip(isotropic_sources(3, np.random.default_rng(1)), pulsars_at_hanford(3).powers, strict=True):
        angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        plus, cross = np.transpose(
            [lal.ComputeDetAMResponse(tensor, source["ra"], source["dec"], source["psi"], at) for at in angles]
        )
        cosine = np.cos(source["theta_jn"])
        mean_square = np.mean((plus * (1 + cosine**2) / 2) ** 2 + (cross * cosine) ** 2) / 2
        assert power == pytest.approx(2 * mean_square / 4.0, rel=1e-5)


@pytest.mark.parametrize(("first_days", "inherited", "duty"), [(None, 0, 1), (100, 0, 0.5), (365.25, 0.01, 1)], ids=str)
def test_both_measurements_and_the_inherited_error_add_in_quadrature(first_days, inherited, duty):
    ensemble = Ensemble(snr=SNR, days=200, first_days=first_days, inherited=inherited)
    errors, sigmas = gains_from_pulsars(et_case(duty=duty, **SHARED), ensemble, [50])
    per_day = 50 * SNR**2 * duty / 365.25
    first, later = (1 / (per_day * first_days) if first_days else 0), 1 / (per_day * 200)
    common = np.sqrt(first + later + inherited**2)
    assert sigmas[:, 0, 0].mean() == pytest.approx(common, rel=0.03)
    assert_normal(errors[:, 0, 0], 0, common)
    for own in range(1, 4):
        assert_normal(errors[:, 0, own] / sigmas[:, 0, own], 0, 1)
    if not first_days:  # each interferometer has a third of the power
        assert sigmas[:, 0, 1:].mean() == pytest.approx(np.sqrt(3 * later), rel=0.01)


def test_pulsars_tell_which_detector_is_wrong():
    case = et_case(errors={"E2": {"gain": 0.02}}, realisations=20, pool=100)
    errors, _ = gains_from_pulsars(case, Ensemble(snr=1000, first_days=365), [100])
    assert np.abs(errors[..., 1:]).max() < 1e-3
