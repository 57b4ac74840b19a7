from dataclasses import replace

import numpy as np
import pytest
from shared_inputs import DATA, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.envelopes import (
    Envelope,
    bilby_spline_parameters,
    format_envelope,
    read_envelope,
)

BAND = (20.0, 1024.0)
FREQUENCIES = np.geomspace(*BAND, 50)


def curve(frequencies):
    x = np.log(frequencies / 100)
    return (1.05 + 0.02 * np.sin(x)) * np.exp(1j * (0.04 + 0.01 * x))


@pytest.fixture
def envelope():
    grid = np.geomspace(10, 2000, 60)
    return Envelope(grid, abs(curve(grid)), np.angle(curve(grid)), np.full(60, 0.02), 0.01 + grid / 1e5, "mine")


def saved(folder, text):
    (folder / "envelope.txt").write_text(text)
    return folder / "envelope.txt"


def bilby_prior(path, detector):
    from bilby.gw.prior import CalibrationPriorDict

    correction = "template" if detector == "V1" else "data"  # bilby_pipe's defaults
    return CalibrationPriorDict.from_envelope_file(str(path), *BAND, 10, detector, correction_type=correction)


def bilby_curve(parameters, detector):
    from bilby.gw.detector.calibration import CubicSpline

    return CubicSpline(f"recalib_{detector}_", *BAND, 10).get_calibration_factor(FREQUENCIES, **parameters)


@pytest.mark.parametrize("detector", ["H1", "V1"])
def test_bilby_reads_back_the_curve_we_meant(tmp_path, envelope, detector):
    prior = bilby_prior(saved(tmp_path, format_envelope(envelope, detector)), detector)
    means = {name: prior[name].mu for name in prior if "frequency" not in name}
    # The wrong direction would be off by 0.1.
    np.testing.assert_allclose(bilby_curve(means, detector), curve(FREQUENCIES), atol=1e-4)
    assert prior[f"recalib_{detector}_amplitude_3"].sigma == pytest.approx(0.02)
    assert prior[f"recalib_{detector}_phase_9"].sigma == pytest.approx(0.01 + 1024 / 1e5, rel=1e-4)


def test_spline_parameters_give_our_curve_in_bilby_even_at_a_large_phase(envelope):
    parameters = bilby_spline_parameters(replace(envelope, phase=envelope.phase + 0.5), "L1", BAND, 10)
    np.testing.assert_allclose(bilby_curve(parameters, "L1"), curve(FREQUENCIES) * np.exp(0.5j), atol=1e-4)
    assert parameters["recalib_L1_frequency_9"] == 1024
    assert parameters["recalib_L1_amplitude_0_sigma"] == pytest.approx(0.02)


@needs_shared
@pytest.mark.parametrize("name", ["O2_GW170814/{}_CalEnv.txt", "O3a_GW190412/IMRPhenomPv3HM_{}_cal.txt"])
@pytest.mark.parametrize("detector", ["H1", "L1", "V1"])
def test_real_envelopes_agree_with_bilby(name, detector):
    path = DATA / "calibration" / name.format(detector)
    prior, ours = bilby_prior(path, detector), read_envelope(path, detector)
    nodes = np.geomspace(*BAND, 10)
    median = ours.median(nodes)
    means = abs(median) - 1, np.angle(median)
    for part, mean, sigma in zip(("amplitude", "phase"), means, ours.sigmas(nodes), strict=True):
        theirs = [prior[f"recalib_{detector}_{part}_{node}"] for node in range(10)]
        np.testing.assert_allclose(mean, [node.mu for node in theirs], atol=1e-9)
        np.testing.assert_allclose(sigma, [node.sigma for node in theirs], atol=1e-9)


@pytest.mark.parametrize("convention", ["inverse", "direct"])
@pytest.mark.parametrize("sigma", [0.0, 0.02, 3.0])
def test_round_trip(tmp_path, envelope, convention, sigma):
    envelope = replace(envelope, magnitude_sigma=np.full(60, sigma), phase_sigma=np.full(60, sigma))
    back = read_envelope(saved(tmp_path, format_envelope(envelope, "H1", convention)), "H1", convention)
    np.testing.assert_allclose(back.median(FREQUENCIES), curve(FREQUENCIES), atol=1e-6)
    np.testing.assert_allclose(back.sigmas(FREQUENCIES), sigma, atol=1e-9)


def test_a_file_that_declares_the_other_convention_needs_a_choice(tmp_path, envelope):
    with pytest.raises(InputError, match="declares the direct convention"):
        read_envelope(saved(tmp_path, format_envelope(envelope, "v1")), "H1")


def test_a_draw_is_one_curve_whatever_is_asked(envelope):
    whole = envelope.draw(FREQUENCIES, np.random.default_rng(3))
    np.testing.assert_allclose(envelope.draw(FREQUENCIES[7:9], np.random.default_rng(3)), whole[7:9])


def test_draws_have_the_median_and_sigma_of_the_envelope(envelope):
    rng = np.random.default_rng(1)
    draws = np.array([envelope.draw(FREQUENCIES, rng) for _ in range(600)])
    np.testing.assert_allclose(draws.mean(axis=0), curve(FREQUENCIES), atol=0.004)
    scatter = abs(draws).std(axis=0), np.angle(draws).std(axis=0)
    np.testing.assert_allclose(scatter, envelope.sigmas(FREQUENCIES), rtol=0.12)


def test_no_extrapolation(envelope):
    with pytest.raises(InputError, match="mine, which covers 10 to 2000 Hz"):
        envelope.median(np.array([5.0, 100.0]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 0.9 -0.1 1.1", "6 columns"),
        ("1 0 -0.1 -0.1 0.1 0.1", "not offsets"),
        ("1 0 0.9 1.1 -0.1 0.1", "outside its bounds"),
        ("0.01 0 -0.1 -0.1 0.1 0.1", "factor near 1"),
        ("1 0 0.9 -2 1.1 2", "degrees"),
        ("1 nan 0.9 -0.1 1.1 0.1", "line 1.*not finite"),
        ("1 0 0.9 -0.1 1.1 0.1\n10 1 0 0.8 -0.1 1.1 0.1", "line 2.*repeats"),
    ],
)
def test_refusals(tmp_path, row, message):
    with pytest.raises(InputError, match=rf"envelope\.txt.*{message}"):
        read_envelope(saved(tmp_path, f"10 {row}\n20 {row}\n"), "H1")
