import numpy as np
import pytest
from features.small_studies import SNR, assert_normal, et_case, et_design

from selfcal_sim.claims.toolkit.designs import design_of
from selfcal_sim.claims.toolkit.sampling import ratio_of
from selfcal_sim.inference.anchors import distance_response
from selfcal_sim.studies.hubble import correct, sirens_of

WIDTH, HARDWARE = 0.02, 0.003
ANCHOR = {"hardware": {"detector": "E1", "frequency": 100, "gain_sigma": HARDWARE}}


def anchored_design(events, **settings):
    return et_design(**({"prior": {"gain": WIDTH}, "anchors": ANCHOR, "sweep": {"events": events}} | settings))


@pytest.fixture(scope="module")
def response():
    return sirens_of(et_design(), 0.05).response


def test_a_common_gain_raises_the_hubble_constant_by_itself(response):
    everywhere = np.ones(response.weights.shape)
    assert response.reading(0.01 * everywhere) == pytest.approx(0.01)
    assert response.reading(0.01j * everywhere) == pytest.approx(0, abs=1e-9)


def test_one_interferometer_of_et_has_a_third_of_the_effect(response):
    design = et_design()
    each, variances = distance_response(design.case.coarse_model, design.pool.sample.sources, design.pool.sample.on)
    weights = 1 / (variances + 0.05**2)
    error = ratio_of(weights * each[:, 0].real.sum(axis=1), weights).error
    assert error < 0.05
    assert abs(response.reading(np.ones(response.weights.shape) * [[1], [0], [0]]) - 1 / 3) < 4 * error


def test_the_sirens_come_from_all_of_a_sorted_catalogue(tmp_path):
    def weights(masses):
        path = tmp_path / f"{len(masses)}.csv"
        heading = "mass_1,mass_2,luminosity_distance,ra,dec,psi,iota,phase,geocent_time\n"
        path.write_text(heading + "".join(f"{mass},{mass},1000,1,0.5,0.3,0.8,0,1400000000\n" for mass in masses))
        return sirens_of(design_of(et_case(population={"catalog": str(path)})), 0.05).response.weights

    np.testing.assert_allclose(weights([20] * 500 + [60] * 500), weights([20, 60]), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_null_streams_leave_the_mean_of_the_errors(response, correlation):
    corrected = correct(anchored_design(10**6), correlation, anchored=False)
    bias = response.reading(corrected.after(response.frequencies))
    assert_normal(bias, 0, WIDTH * np.sqrt(correlation + (1 - correlation) / 3))
    assert np.abs(bias - corrected.truth.mean(axis=1)).max() < 1e-3
    assert np.isinf(corrected.data_covariance.sigma(np.eye(3))).all()


def test_an_anchor_and_the_null_stream_combine_as_gaussians(response):
    """In ET each event's information on the gains is SNR^2 (I - 1/3) / 6 on average, whose diagonal is SNR^2 / 9."""
    corrected = correct(anchored_design(500))
    precision = 500 * SNR**2 * (np.eye(3) - 1 / 3) / 6 + np.eye(3) / WIDTH**2 + np.diag([HARDWARE**-2, 0, 0])
    covariance = np.linalg.inv(precision)
    assert corrected.covariance.sigma(np.eye(3)) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)
    assert_normal(response.reading(corrected.after(response.frequencies)), 0, np.sqrt(covariance.mean()))


def test_null_streams_carry_an_anchor_to_other_detectors_but_not_to_other_frequencies():
    design = anchored_design(
        10**6,
        model={"family": "spline", "nodes": 2},
        prior={"gain": WIDTH, "phase_deg": 1},
        anchors={"hardware": ANCHOR["hardware"] | {"frequency": 10}},
    )
    remaining = correct(design).after(np.array([10.0, 300.0])).real
    assert_normal(remaining[:, 2, 0], 0, (HARDWARE**-2 + 3 / WIDTH**2) ** -0.5)
    assert_normal(remaining[:, 2, 1], 0, WIDTH / np.sqrt(3))
