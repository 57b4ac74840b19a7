import astropy.cosmology
import numpy as np
import pytest
from physics.by_quadrature import bns_ranges, mergers_per_year, primary_density, taper, yearly_rates
from physics.making import CHANCE, assert_share, case_of, sigmas_allowed, sources_of
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad

from selfcal_sim.base.faults import InputError
from selfcal_sim.claims.trials.validation import NAMED_RANGES, named_ranges
from selfcal_sim.detectors.networks import presets
from selfcal_sim.sources.cosmology import NAMED, cosmology
from selfcal_sim.sources.detections import draw_detectors_on, usable_share
from selfcal_sim.sources.parameters import isotropic_sources
from selfcal_sim.sources.populations import BlackHoles
from selfcal_sim.studies.events import survey_of

PLANCK = astropy.cosmology.Planck18
SPINLESS = {"model": "bbh", "spin_max": 0}


def shrinkage_jacobian(sample, points, density):
    below = cumulative_trapezoid(density, points, initial=0)
    return stats.kstest(sample, lambda x: np.interp(x, points, below / below[-1])).pvalue > CHANCE


def drawn(count, threshold, **settings):
    survey = survey_of(case_of(**settings), threshold)
    return survey, survey.draw(count, np.random.default_rng(1))


@pytest.mark.parametrize("model", [*NAMED, (73.0, 0.25)])
def test_cosmology_is_astropys(model):
    theirs = getattr(astropy.cosmology, model) if model in NAMED else astropy.cosmology.FlatLambdaCDM(*model)
    ours, z = cosmology(model), np.geomspace(1e-4, 50, 12)
    distances = theirs.luminosity_distance(z).value
    assert ours.distance(z) == pytest.approx(distances, rel=2e-5)
    assert ours.redshift(distances) == pytest.approx(z, rel=2e-5)
    volumes = 4 * np.pi * theirs.differential_comoving_volume(z).to_value("Gpc3/sr")
    assert np.interp(z, ours.redshifts, ours.volumes) == pytest.approx(volumes, rel=1e-4)


def test_black_holes_follow_power_law_plus_peak_and_star_formation():
    events = drawn(8000, 0, networks=["ET"], response="long_wavelength")[1]
    z = events.sources["redshift"]
    primary, secondary = (events.sources[f"mass_{body}"] / (1 + z) for body in (1, 2))
    masses, redshifts = np.linspace(5.1, 87, 5000), np.geomspace(1e-3, 20, 400)
    assert shrinkage_jacobian(primary, masses, primary_density(masses))
    below = cumulative_trapezoid(masses**1.1 * taper(masses), masses, initial=0)
    assert (
        stats.kstest(np.interp(secondary, masses, below) / np.interp(primary, masses, below), "uniform").pvalue > CHANCE
    )
    assert shrinkage_jacobian(z, redshifts, mergers_per_year(redshifts))
    assert len(events) / events.years.sum() == pytest.approx(quad(mergers_per_year, 0, 20)[0], rel=1e-3)
    assert events.sources["luminosity_distance"][:5] == pytest.approx(PLANCK.luminosity_distance(z[:5]).value, rel=1e-4)


def test_neutron_stars_are_uniform_and_mixed_binaries_follow_their_power_law():
    events = drawn(4000, 0, population=["bns", "nsbh"], response="long_wavelength")[1]
    assert_share(events.origin.mean(), 30 / 130, len(events))
    masses = np.array([events.sources[f"mass_{body}"] / (1 + events.sources["redshift"]) for body in (1, 2)])
    stars, (holes, companions) = masses[:, events.origin == 0], masses[:, events.origin == 1]
    for sample in (stars.ravel(), companions):
        assert stats.kstest(sample, stats.uniform(1.1, 0.9).cdf).pvalue > CHANCE
    assert stats.kstest(holes, stats.truncpareto(1, 5, scale=4).cdf).pvalue > CHANCE
    assert events.sources["lambda_2"][events.origin == 0] == pytest.approx(400 * (1.4 / stars[1]) ** 6)


def test_spins_have_beta_sizes_and_a_mixture_of_tilts():
    sources = sources_of(5000)
    BlackHoles(aligned_fraction=0.6, tilt_width=0.5).add_spins_and_tides(sources, np.random.default_rng(0))
    size, cosines = np.hypot(sources["chi_2"], sources["chi_2_in_plane"]), np.linspace(-1, 1, 500)
    assert stats.kstest(size, stats.beta(1.6, 4.1, scale=0.99).cdf).pvalue > CHANCE
    assert shrinkage_jacobian(sources["chi_2"] / size, cosines, 0.2 + 0.6 * stats.truncnorm.pdf(cosines, -4, 0, 1, 0.5))


def test_detectors_are_on_independently():
    duties, rng = [0.9, 0.5, 0.7, 0.3], np.random.default_rng(0)
    plain = rng.random((1_000_000, 4)) < duties
    enough = plain.sum(axis=1) >= 3
    assert_share(enough.mean(), usable_share(duties, 3), len(plain))
    assert_share(draw_detectors_on(duties, 3, 10_000, rng).mean(axis=0), plain[enough].mean(axis=0), 10_000)


def brute_force(case, count):
    """Make the waveform of every merger, whatever its chances. Return those detected and the years that passed."""
    rng, parts, redshifts = np.random.default_rng(2), [], np.geomspace(1e-4, case.populations[0].z_max, 300)
    nearer = cumulative_trapezoid(mergers_per_year(redshifts, 1), redshifts, initial=0)
    total = sum(population.rate for population in case.populations)
    for population in case.populations:
        sources = isotropic_sources(round(count * population.rate / total), rng)
        masses, density = population.primary_density()
        primary = rng.choice(masses, len(sources), p=(mass := density * np.gradient(masses)) / mass.sum())
        z = sources["redshift"] = np.interp(rng.random(len(sources)) * nearer[-1], nearer, redshifts)
        sources["luminosity_distance"] = case.universe().distance(z)
        sources["mass_1"], sources["mass_2"] = (
            primary * (1 + z),
            population.draw_secondary(primary, rng) * (1 + z),
        )
        population.add_spins_and_tides(sources, rng)
        parts.append(sources)
    sources = np.concatenate(parts)
    on = rng.random((len(sources), len(case.duties))) < case.duties
    snrs = np.linalg.norm(case.model.detector_snrs(sources) * on, axis=1) * (on.sum(axis=1) >= 3)
    return sources, on, snrs, count / (total * nearer[-1])


SURVEYS = {
    "black holes": {"population": {"model": "bbh", "z_max": 0.6}},
    "precession": {
        "population": {"model": "nsbh", "z_max": 0.2, "spin_max": 0.9},
        "waveform": "IMRPhenomXPHM",
        "frequency_bins": 100,
    },
    "rotation": {"networks": ["ET"], "population": {"model": "bns", "z_max": 0.8}},
    "duty and a list": {
        "networks": ["HLVKI"],
        "duty": 0.7,
        "population": [{"model": "bbh", "z_max": 0.2}, {"model": "nsbh", "z_max": 0.2}],
    },
}


@pytest.mark.parametrize("name", SURVEYS)
def test_screening_changes_neither_the_rate_nor_the_events(name):
    case = case_of(**SURVEYS[name])
    sources, on, snrs, years = brute_force(case, 3000 if name == "precession" else 8000)
    survey, events = drawn(len(kept := np.flatnonzero(snrs >= 12)), 12, **SURVEYS[name])
    error = np.sqrt(2 / len(kept))
    assert len(events) / events.years.sum() == pytest.approx(len(kept) / years, rel=sigmas_allowed() * error)
    for key in ("mass_1", "mass_2", "redshift", "theta_jn", "chi_1"):
        assert stats.ks_2samp(events.sources[key], sources[key][kept]).pvalue > CHANCE / 5, key
    assert stats.ks_2samp(events.network_snr, snrs[kept]).pvalue > CHANCE
    # Sharper than any comparison of two samples: the screen must let these very events through.
    assert np.mean(survey._rough(sources[kept], on[kept]) < survey._rough_threshold) < 2e-3


@pytest.mark.parametrize(
    ("network", "band", "threshold"), [("HLV", (20, 1024), 12), ("A+", (20, 1024), 8), ("ET", (5.05, 1024), 20)]
)
def test_yearly_rates_of_black_holes(network, band, threshold):
    curves = {name: entry["noise"] for name, entry in presets()[network].items()}
    rate = yearly_rates(curves, band, [threshold])[0]  # scatters by 0.7% with its seed
    events = drawn(5000, threshold, networks=[network], population=SPINLESS, response="long_wavelength")[1]
    assert len(events) / events.years.sum() == pytest.approx(rate, rel=sigmas_allowed() * np.hypot(0.007, 5000**-0.5))


def test_neutron_star_ranges_are_those_that_the_curves_are_named_for():
    table = named_ranges(events=1000)
    exact = {curve: bns_ranges(curve, (10.3, 2048)) for curve in NAMED_RANGES}
    for row in table.itertuples():
        assert abs(row.mpc - exact[row.curve][row.convention]) < sigmas_allowed(len(table)) * row.error, row
    for curve, named in NAMED_RANGES.items():
        convention = {80: "newtonian", 128: "cosmological", 140: "newtonian", 175: "euclidean"}[named]
        assert exact[curve][convention] == pytest.approx(named, rel=0.011)


@pytest.mark.parametrize("population", ["bbh", "bns"])
def test_a_high_threshold_wastes_few_waveforms(population):
    survey, events = drawn(500, 200, population=population)
    assert events.network_snr.min() >= 200
    assert survey.waveforms_made < 2 * len(events)
    assert stats.kstest(events.network_snr, stats.pareto(3, scale=200).cdf).pvalue > CHANCE


def test_a_population_outside_the_band_is_refused():
    with pytest.raises(InputError, match="no source of this population"):
        drawn(10, 12, population={"model": "fixed", "mass_1": 2000, "mass_2": 2000}, band=[100, 1024])
