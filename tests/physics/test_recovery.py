"""Estimates against the truth, over many realisations."""

import numpy as np
import pytest
from physics.making import (
    COHERENT,
    assert_honest,
    assert_share,
    assert_unit_scatter,
    design_of,
    outcomes_of,
    recovered,
    sigmas_allowed,
)
from scipy.optimize import least_squares

from selfcal_sim.base.arrays import as_real
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.studies.recovery import recovery_tables, unobservable_table

FLAT = {"H1": {"gain": 0.01}, "L1": {"gain": 0.02, "phase_deg": 1, "delay_us": 10}, "V1": {"gain": -0.03}}
SPLINE = {"all": {"spline": {"gain": 0.03, "phase_deg": 2, "nodes": 4, "correlation": 0.5}}}
LOOP = {"optical_gain": 0.03, "cavity_pole": -0.05, "actuation": 0.02, "delay_us": 10}
PHYSICAL = {"L1": {"physical": LOOP}, "V1": {"physical": {"optical_gain": -0.02, "actuation": 0.03}}}
FAMILIES = {
    "flat": {"model": "flat", "errors": FLAT},
    "spline": {"model": {"family": "spline", "nodes": 4}, "errors": SPLINE},
    "physical": {"model": "physical", "errors": PHYSICAL},
}
MANY = {"events": [40_000]}


@pytest.mark.parametrize("analysis", [{}, COHERENT], ids=["null stream", "coherent"])
@pytest.mark.parametrize("family", FAMILIES)
def test_estimates_are_unbiased_and_cover(family, analysis):
    parameters, curves = recovered(**FAMILIES[family], **analysis, sweep=MANY)
    assert_honest(parameters[parameters.status == "measured"])
    assert_honest(curves[(curves.status == "measured") & curves.frequency.between(30, 300) & (curves.sigma > 1e-6)])
    assert (abs(parameters.truth) > 3 * parameters.sigma).any()


def test_the_truth_is_the_injected_error_against_the_reference():
    few = {"realisations": 2, "sweep": MANY}
    flat = recovered(errors=FLAT, **few)[0]
    assert flat.truth.tolist() == pytest.approx([1.02 / 1.01 - 1, 1, 10, 0.97 / 1.01 - 1, 0, 0], abs=1e-8)
    physical = recovered(**FAMILIES["physical"], **few)[0]
    assert physical.truth.tolist() == pytest.approx([*LOOP.values(), -0.02, 0, 0.03, 0], abs=1e-7)


def test_widths_fall_as_the_root_of_the_count():
    rows = recovered(errors=FLAT, fixed_snr=20, sweep={"events": [400, 6400]})[0]
    few, many = (rows[rows.events == count] for count in (400, 6400))
    assert few.sigma.to_numpy() / many.sigma.to_numpy() == pytest.approx(4, rel=0.02)
    assert_honest(rows)


def test_large_errors_are_recovered_with_duty_cycles():
    errors = {"L1": {"gain": 0.2, "phase_deg": 15, "delay_us": 100}, "H1+K1": {"gain": -0.1, "phase_deg": -5}}
    rows = recovered(networks=["HLVK"], duty=0.7, errors=errors)[0]
    assert rows.truth.tolist() == pytest.approx([1.2 / 0.9 - 1, 20, 100, 1 / 0.9 - 1, 5, 0, 0, 0, 0], abs=1e-7)
    assert_honest(rows)


@pytest.mark.parametrize("family", ["flat", "spline"])
def test_a_phase_beyond_a_quarter_turn_is_not_taken_for_a_negative_gain(family):
    errors = {"L1": {"gain": -0.1, "phase_deg": 170}, "V1": {"delay_us": 300}}
    curves = recovered(model=FAMILIES[family]["model"], band=[20, 200], errors=errors, realisations=100, sweep=MANY)[1]
    rows = curves[curves.detector == "L1"]
    assert rows.truth.to_numpy() == pytest.approx(np.where(rows.parameter == "gain", -0.1, 170), rel=0.01)
    assert_honest(rows, 100)


def test_higher_modes_and_precession_leave_estimates_honest():
    assert_honest(recovered(errors=FLAT, waveform="IMRPhenomXPHM", frequency_bins=200, pool=100)[0])


def test_a_truth_outside_the_family_gives_the_nearest_member():
    design = design_of(errors={"L1": {"bump": {"gain": 0.05}}}, model={"parameters": "gain", "detectors": "L1"})
    rows = recovery_tables(design, outcomes_of(design))[0]
    events, size = design.pool.summaries, design.case.scene.error_size
    assert rows.truth.item() == pytest.approx(
        size * events.probe.overlap[:, 0].sum() / events.fisher[:, 0, 0].sum(), rel=1e-5
    )
    assert 0.01 < rows.truth.item() < 0.04
    assert_honest(rows)


def test_an_error_shared_by_all_is_reported_as_unobservable():
    design = design_of(errors={"all": {"gain": 0.05, "phase_deg": 3}})
    rows, curves = recovery_tables(design, outcomes_of(design))
    assert (rows.truth == 0).all()
    assert_honest(rows)
    unseen = unobservable_table(design, curves).iloc[0]
    assert (unseen.injected_gain, unseen.injected_phase_deg) == pytest.approx((0.05, 3))


@pytest.mark.parametrize("prior", [{}, {"gain": 0.1, "phase_deg": 5}], ids=["no prior", "prior"])
def test_a_band_without_signal_is_not_called_measured(prior):
    heavy = {"model": "fixed", "mass_1": 200, "mass_2": 200}  # the waveform ends at 150 Hz
    settings = {"model": {"family": "spline", "nodes": 12}, "errors": {"L1": {"gain": 0.02}}, "realisations": 20}
    curves = recovered(population=heavy, prior=prior, pool=100, **settings)[1]
    assert (curves[curves.frequency > 400].status != "measured").all()
    assert (curves[curves.frequency.between(25, 50)].status == "measured").all()


def noisy_scores(design, factors, events, rng):
    """Return summed b and G of data sets whose true errors are `factors` (R, D, K)."""
    fisher, frequencies = design.pool.transfer.fisher * events / design.pool.size, design.case.model.grid.frequencies
    visible = design.case.problem.visible(factors, frequencies)
    means = as_real(visible, 2) @ as_real(design.pool.transfer.vectors, 2).T * events / design.pool.size
    return means + rng.multivariate_normal(np.zeros(len(fisher)), fisher, len(means)), np.tile(
        fisher, (len(means), 1, 1)
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_with_a_prior_intervals_cover_truths_drawn_from_it(family):
    widths, trials, rng = {"gain": 0.01, "phase_deg": 0.5, "delay_us": 10}, 1000, np.random.default_rng(0)
    design = design_of(model=FAMILIES[family]["model"], prior=widths)
    quantities, problem = design.frames["gauged"], design.case.problem
    truths = rng.normal(size=(trials, *problem.shape)) * [widths[kind] for kind in problem.family.kinds]
    factors = factor_of(problem.family.polar(truths, quantities.estimator.frequencies))
    found = quantities.of(quantities.estimator.solve(*noisy_scores(design, factors, 1000, rng)))
    wanted = quantities.is_free & quantities.is_parameter
    pulls = (found.values[:, wanted] - (truths[:, 1:] - truths[:, :1]).reshape(trials, -1)) / found.sigmas[:, wanted]
    assert np.abs(pulls.mean(axis=0)).max() < sigmas_allowed(wanted.sum()) / np.sqrt(trials)
    assert_unit_scatter(pulls.std(axis=0), trials)
    assert_share((np.abs(pulls) < 1.645).mean(axis=0), 0.9, trials)
    assert (found.sigmas[:, wanted] < 0.97 * found.data_sigmas[:, wanted]).all()


def test_the_physical_estimate_is_that_of_a_general_least_squares_fit():
    design = design_of(model="physical", errors={"L1": {"physical": {key: 5 * value for key, value in LOOP.items()}}})
    estimator, problem = design.estimator(None, []), design.case.problem
    scores, fishers = noisy_scores(design, design.case.scene.factors[None], 1e5, np.random.default_rng(0))
    root, transfer = np.linalg.cholesky(fishers[0]), as_real(design.pool.transfer.vectors, 2) * 1e5 / design.pool.size

    def misfit(values):
        loops = np.vstack([np.zeros(4), values.reshape(2, 4) * problem.family.scales])
        errors = factor_of(problem.family.polar(loops, estimator.frequencies)) - 1
        return np.linalg.solve(root, transfer @ as_real(errors, 2) - scores[0])

    fit, estimate = least_squares(misfit, np.zeros(8), xtol=1e-12), estimator.solve(scores, fishers)
    sigmas = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    assert np.abs((estimate.values[0, 4:] - fit.x) / sigmas).max() < 0.02
    assert estimate.covariance.sigma(np.eye(12)[4:])[0] == pytest.approx(sigmas, rel=0.01)
