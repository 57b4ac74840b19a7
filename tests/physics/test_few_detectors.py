"""The coherent estimator with one or two detectors, and in the times when only so many are on."""

import numpy as np
import pytest
from physics.making import (
    COHERENT,
    THIRTY_THIRTY,
    assert_honest,
    assert_share,
    assert_unit_scatter,
    case_of,
    recovered,
    sigmas_allowed,
    sources_of,
)
from physics.test_fisher import EVERYTHING, FREQUENCIES, recorded, whitening_of_a_plus
from physics.test_summaries import events_of

from selfcal_sim import InputError, forecast, load_study, run_study
from selfcal_sim.calibration.families import spline_shapes
from selfcal_sim.detectors.networks import presets
from selfcal_sim.simulation.pool import summaries_of, summarise
from selfcal_sim.studies.events import pool_blocks

NETWORKS = [{"name": "few", "detectors": dict(list(presets()["A+"].items())[:count])} for count in (1, 2)]
SPLINE = {"model": {"family": "spline", "nodes": 5}, "band": [20, 600]}
each_network = pytest.mark.parametrize("network", NETWORKS, ids=["one", "two"])


def fishers_of(sources, **settings):
    case = case_of(**COHERENT, **SPLINE, **settings)
    return summaries_of(summarise(case.scene, events_of(case, sources)).roots).fisher


@each_network
def test_marginalising_leaves_what_a_plain_fisher_matrix_leaves(network):
    count = len(network["detectors"])
    sources = sources_of(3, mass_1=40, mass_2=20, chi_1=0.3, chi_2=-0.1, luminosity_distance=0.1)  # priors play no part
    shapes, whitening = spline_shapes(np.geomspace(20, 600, 5), FREQUENCIES), whitening_of_a_plus()[:count]
    for source, fisher in zip(sources, fishers_of(sources, networks=network, response="long_wavelength"), strict=True):
        at = {name: float(source[name]) for name in sources.dtype.names} | {"time": 0.0}
        vectors = [recorded(at)[1] * [[1], [0], [0]] * shape for shape in (*shapes, *1j * shapes)]
        vectors += [
            recorded(at | {key: at[key] + 1e-4})[1] - recorded(at | {key: at[key] - 1e-4})[1] for key in EVERYTHING
        ]
        real = np.ascontiguousarray(np.array(vectors)[:, :count] * whitening).reshape(len(vectors), -1).view(float)
        errors, tangents = np.split(real.T, [10], axis=1)
        tangents = tangents / np.linalg.norm(tangents, axis=0)
        left = errors - tangents @ np.linalg.lstsq(tangents, errors, rcond=1e-5)[0]
        assert np.diag(fisher)[:10] == pytest.approx(np.sum(left**2, axis=0), rel=0.03)


def test_finite_arms_hardly_change_what_one_detector_sees():
    """The polarisation that they let through at a thousandth must not pass for a free slope of the gain."""
    sources = sources_of(20, luminosity_distance=500)
    full, frozen = (fishers_of(sources, networks=NETWORKS[0], response=name) for name in ("full", "long_wavelength"))
    assert np.diag(full.sum(axis=0)) == pytest.approx(np.diag(frozen.sum(axis=0)), rel=0.02)


@each_network
def test_known_sources_show_a_flat_error(network):
    assert_honest(recovered(networks=network, estimator="coherent", errors={"H1": {"gain": 0.03}})[0])


@each_network
def test_fitted_sources_show_a_curve_with_honest_intervals(network):
    settings = {"errors": {"H1": {"spline": {"gain": 0.1, "nodes": 7}}}, "model": {"family": "spline", "nodes": 7}}
    settings |= {"fixed_snr": 80, "sweep": {"events": 8}, "realisations": 12, "pool": 100}
    study = load_study(networks=network, sources="fitted", estimator="coherent", bank={"max_templates": 1}, **settings)
    tables = run_study(study)
    gains = tables["recovery"].query("detector == 'H1' and parameter in ['gain_0', 'gain_1', 'gain_2', 'gain_3']")
    assert (abs(gains["mean"] - gains.truth) < sigmas_allowed(4) * gains.sigma / np.sqrt(12)).all()
    assert (abs(gains.truth) > 6 * gains.sigma / np.sqrt(12)).any()
    assert_unit_scatter(gains.scatter / gains.sigma, 12)
    assert len(tables["unobservable"]) == len(network["detectors"])


@each_network
@pytest.mark.parametrize("goal", [{}, {"accuracy": 0.01}])
def test_free_sources_hide_a_constant_gain(network, goal):
    errors = {} if goal else {"H1": {"gain": 0.02}}
    settings = {"population": THIRTY_THIRTY, "fixed_snr": 20, "response": "long_wavelength", "errors": errors}
    found = forecast(load_study(networks=network, estimator="coherent", **settings), sample=200, **goal)
    assert found.marginalised.events == np.inf
    if len(network["detectors"]) == 1 and not goal:
        assert found.known.events == np.ceil((5 / (20 * 0.02)) ** 2)


def test_rates_add_up_over_the_sets_of_detectors_that_are_on():
    def events(**settings):
        case = case_of(estimator="coherent", population=THIRTY_THIRTY, pool=3000, **settings)
        blocks = list(pool_blocks(case, range(6)))
        return 3000 / sum(block.years.sum() for block in blocks), np.concatenate([block.on for block in blocks])

    def rate_of(*names):
        return events(networks={"name": "part", "detectors": {name: presets()["A+"][name] for name in names}})[0]

    three = 0.6**3 * rate_of("H1", "L1", "V1")
    two = 0.6**2 * 0.4 * (rate_of("H1", "L1") + rate_of("H1", "V1") + rate_of("L1", "V1"))
    one = 0.6 * 0.4**2 * (rate_of("H1") + rate_of("L1") + rate_of("V1"))
    for fewest, expected in ((3, three), (2, three + two), (1, three + two + one)):
        rate, on = events(duty=0.6, fewest_detectors=fewest)
        assert rate == pytest.approx(expected, rel=sigmas_allowed(3) * np.sqrt(2 / 3000))
        assert on.sum(axis=1).min() == fewest
    assert_share(on[:500].all(axis=1).mean(), three / expected, 500)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"networks": "HL"}, "at least three detectors.*`estimator: coherent`.*`estimator: bayesian`"),
        ({"duty": 0.7, "fewest_detectors": 2}, "fewest_detectors: .*`estimator: coherent`"),
        ({"networks": NETWORKS[0], **COHERENT}, "a flat model is unobservable"),
        ({"networks": {"name": "none", "detectors": {}}}, "at least one detector"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        load_study(**settings)


def test_stored_settings_load_without_the_key():
    stored = load_study().model_dump(exclude={"fewest_detectors"})
    assert load_study(**stored).fewest_detectors == 3
