"""The current designs of networks, and the GWTC-4 population."""

import subprocess
import sys

import numpy as np
import pytest
from physics.by_quadrature import yearly_rates
from physics.making import CHANCE, case_of, sigmas_allowed, sources_of
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad
from shared_inputs import DATA, needs_shared

from selfcal_sim import InputError, load_study
from selfcal_sim.detectors import noise
from selfcal_sim.detectors.networks import Network
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.sources.parameters import effective_spin
from selfcal_sim.sources.populations import Gwtc4BlackHoles
from selfcal_sim.studies.events import survey_of

FROM_GWBENCH = [name for name in noise.curve_ranges() if noise.curve_source(name).endswith("gwbench")]


@needs_shared
@pytest.mark.parametrize(
    ("name", "file", "power", "within"),
    [
        ("A#", "Asharp_strain_psd.txt", 1, 1e-3),
        ("ET-10km", "18213_ET10kmcolumns.txt", 1, 1e-3),
        ("ET-15km", "ETLength15km.txt", 2, 0.02),  # another release of the curve
        ("CE40", "cosmic_explorer.txt", 2, 1e-3),
    ],
)
def test_design_curves_agree_with_other_copies(name, file, power, within):
    table, at = np.loadtxt(DATA / "psd/next_gen" / file), np.geomspace(5.1, 1024, 200)
    ratios = np.interp(at, table[:, 0], table[:, -1] ** power) * noise.named_curve(name).inverse_psd(at)
    assert np.median(np.abs(ratios - 1)) < within


@pytest.mark.parametrize("name", FROM_GWBENCH)
def test_a_design_curve_has_the_range_that_is_listed(name):
    assert noise.named_curve(name).band == noise.curve_ranges()[name]


def test_the_curves_are_read_without_importing_their_package():
    code = "import sys; from selfcal_sim.detectors.noise import *; named_curve('CE20'); exit('gwbench' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_missing_package_of_curves_is_named(monkeypatch):
    monkeypatch.setattr(noise, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install -U gwbench"):
        noise.named_curve.__wrapped__("CE40")


@pytest.mark.parametrize(("preset", "angle"), [("ET-2L-15km", 45), ("ET-2L-15km-aligned", 0)])
def test_two_l_shapes_are_turned_along_their_great_circle(preset, angle):
    first, second = Network.model_validate(preset).sites
    ups = [np.cross(*site.arms) for site in (first, second)]
    pole = np.cross(*ups) / np.linalg.norm(np.cross(*ups))
    bearings = [
        np.arctan2(site.arms[0] @ pole, site.arms[0] @ np.cross(pole, up))
        for site, up in zip((first, second), ups, strict=True)
    ]
    assert abs(np.degrees(bearings[1] - bearings[0])) == pytest.approx(angle, abs=0.05)


def test_arms_are_as_long_as_the_names_say():
    triangle, pair = (Network.model_validate(f"{name}+CE40+CE20") for name in ("ET-10km", "ET-2L-15km"))
    assert [site.length for site in triangle.sites] == [10e3, 10e3, 10e3, 40e3, 20e3]
    assert [site.length for site in pair.sites] == [15e3, 15e3, 40e3, 20e3]
    np.testing.assert_allclose(pair.sites[-1].arms, known_sites()["L1"].arms, atol=1e-3)


@pytest.mark.parametrize("typed", ["[A#, O5]  # comment", '["a#", O5]', "[Asharp, O5]", "[A\N{MUSIC SHARP SIGN}, o5]"])
def test_a_sharp_as_people_type_it(tmp_path, typed):
    (tmp_path / "study.yaml").write_text(f"networks: {typed}", "utf-8")
    assert [network.name for network in load_study(tmp_path / "study.yaml").networks] == ["A#", "O5"]


def test_o4s_yearly_rate_is_that_of_a_quadrature():
    curves = {"H1": "aLIGO175MpcT1800545", "L1": "aLIGO175MpcT1800545", "V1": "AdVO4IntermediateT1800545"}
    case = case_of(networks="O4", population={"model": "bbh", "spin_max": 0}, response="long_wavelength")
    events = survey_of(case, 12).draw(3000, np.random.default_rng(4))
    allowed = sigmas_allowed() * np.hypot(0.007, 3000**-0.5)
    assert len(events) / events.years.sum() == pytest.approx(yearly_rates(curves, (20, 1024), [12])[0], rel=allowed)


def smoothing(mass, least, width):
    above = np.clip(mass - least, 0.01, width - 0.01)
    return 1 / (1 + np.exp(width / above + width / (above - width)))


def test_gwtc4_masses_follow_the_broken_power_law_and_two_peaks():
    events = survey_of(case_of(networks="ET-10km", population="bbh_gwtc4"), 0).draw(8000, np.random.default_rng(2))
    primary, secondary = (events.sources[f"mass_{body}"] / (1 + events.sources["redshift"]) for body in (1, 2))

    def broken(mass):
        return np.minimum((mass / 35.622) ** -1.728, (mass / 35.622) ** -4.512)

    masses = np.linspace(5.059, 300, 60_000)
    density = 0.361 * broken(masses) / quad(broken, 5.059, 300, points=[35.622])[0]
    density += 0.586 * stats.norm.pdf(masses, 9.764, 0.649) + 0.053 * stats.norm.pdf(masses, 32.763, 3.918)
    below = cumulative_trapezoid(density * smoothing(masses, 5.059, 4.321), masses, initial=0)
    assert stats.kstest(primary, lambda mass: np.interp(mass, masses, below / below[-1])).pvalue > CHANCE
    masses = np.linspace(3.551, 300, 60_000)
    below = cumulative_trapezoid(masses**1.171 * smoothing(masses, 3.551, 4.91), masses, initial=0)
    ranks = np.interp(secondary, masses, below) / np.interp(primary, masses, below)
    assert stats.kstest(ranks, "uniform").pvalue > CHANCE


def test_gwtc4_has_the_published_spins_and_rate():
    population, sources = Gwtc4BlackHoles(), sources_of(20_000, mass_1=10, mass_2=8)
    population.add_spins_and_tides(sources, np.random.default_rng(0))
    assert np.quantile(np.hypot(sources["chi_1"], sources["chi_1_in_plane"]), 0.9) == pytest.approx(0.57, abs=0.02)
    assert 0.24 < np.mean(effective_spin(sources) < 0) < 0.42
    local, further = population.rate_density(np.array([0, 0.3]))
    assert 14 < local < 26
    assert np.log(further / local) / np.log(1.3) == pytest.approx(3.2, abs=0.05)


@pytest.mark.parametrize(("keys", "cause"), [({"peak_2_weight": 0.5}, "more than 1"), ({"m2_min": 6}, "lighter")])
def test_an_impossible_gwtc4_population_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_study(population={"model": "bbh_gwtc4", **keys})
