"""Sites from bilby's .interferometer files, against bilby's own reading of them."""

from pathlib import Path

import bilby
import numpy as np
import pytest
import yaml

from selfcal_sim import InputError, load_study
from selfcal_sim.detectors.response import antenna_patterns, geometry_of, sidereal_angle
from selfcal_sim.detectors.sites import known_sites, read_sites, sites_named

STOCK = Path(bilby.gw.detector.__file__).with_name("detectors")
OWN = """# A tilted triangle in the south
name = 'S'
power_spectral_density = PowerSpectralDensity(asd_file='Aplus_asd.txt')
minimum_frequency = 12
maximum_frequency = 2**9
length = 15  # km
latitude = -(31 + 20. / 60)
longitude = 179.99
elevation = -2e2
xarm_azimuth = np.degrees(0.3)
yarm_azimuth = 0.3 * 180 / np.pi + 60
xarm_tilt = 2e-3
yarm_tilt = -1e-3
shape = "triangular"
"""


def tensor(site):
    x, y = site.arms
    return (np.outer(x, x) - np.outer(y, y)) / 2


def assert_as_in_bilby(sites, path):
    loaded = bilby.gw.detector.load_interferometer(str(path))
    theirs = loaded if isinstance(loaded, list) else [loaded]
    assert list(sites) == [detector.name for detector in theirs]
    for site, detector in zip(sites.values(), theirs, strict=True):
        np.testing.assert_allclose(tensor(site), detector.detector_tensor, atol=1e-12, rtol=0)
        np.testing.assert_allclose(site.vertex, detector.vertex, atol=1e-3, rtol=0)
        assert site.length == 1e3 * detector.length


def network_of(folder, **detectors):
    (folder / "study.yaml").write_text(yaml.safe_dump({"networks": [{"name": "own", "detectors": detectors}]}))
    return load_study(folder / "study.yaml").networks[0]


@pytest.fixture
def own(tmp_path):
    (tmp_path / "S.interferometer").write_text(OWN)
    return tmp_path / "S.interferometer"


@pytest.mark.parametrize("path", sorted(STOCK.glob("*.interferometer")), ids=lambda path: path.stem)
def test_every_file_that_bilby_ships(path):
    assert_as_in_bilby(read_sites(path), path)


def test_a_users_own_triangle(own):
    assert_as_in_bilby(read_sites(own), own)


def test_et3_makes_the_names_bilbys_triangle():
    triangle = sites_named(["ET1", "et2", "ET3"])
    assert_as_in_bilby(triangle, STOCK / "ET.interferometer")
    for theirs, lals in [("ET1", "E1"), ("ET2", "E3"), ("ET3", "E2")]:
        np.testing.assert_allclose(tensor(triangle[theirs]), tensor(known_sites()[lals]), atol=3e-3)
    assert sites_named(["ET1", "ET2", "CE1"]) == {name: known_sites()[name] for name in ("ET1", "ET2", "CE1")}
    with pytest.raises(InputError, match="ET3 belongs to bilby's triangle and E1 to LAL's"):
        sites_named(["E1", "E2", "ET3"])


def test_bilbys_triangle_responds_as_ours_does_at_long_wavelengths():
    ra, dec, psi, time = 2.9, 0.55, 0.6, 1422964623.2
    geometry = geometry_of(list(sites_named(["ET1", "ET2", "ET3"]).values()), finite_arms=False)
    angles = sidereal_angle(np.array([time])) - ra, np.array([dec]), np.array([psi])
    patterns, delays = antenna_patterns(geometry, *angles, np.array([500.0]), np.zeros((1, 1)))
    for index, detector in enumerate(bilby.gw.detector.InterferometerList(["ET"])):
        expected = [detector.antenna_response(ra, dec, time, psi, mode) for mode in ("plus", "cross")]
        np.testing.assert_allclose(patterns[0, index, :, 0], expected, atol=1e-7, rtol=0)
        assert delays[0, index, 0] == pytest.approx(detector.time_delay_from_geocenter(ra, dec, time), abs=1e-9)


def test_a_study_takes_site_noise_and_band_from_the_file(tmp_path):
    path = STOCK / "ET.interferometer"
    network = network_of(tmp_path, ET={"interferometer": str(path)})
    assert_as_in_bilby(dict(zip(network.names, network.sites, strict=True)), path)
    psd = bilby.gw.detector.load_interferometer(str(path))[0].power_spectral_density
    frequencies, expected = psd.frequency_array[500:2000:100], psd.psd_array[500:2000:100]
    np.testing.assert_allclose(1 / network.curves()[2].inverse_psd(frequencies), expected, rtol=1e-9)
    assert network.own_band() == (10, 1024)


def test_the_curve_is_looked_for_beside_the_file_unless_noise_is_given(own):
    entry = {"interferometer": own.name}
    with pytest.raises(InputError, match=r"Aplus_asd\.txt is not beside it"):
        network_of(own.parent, X=entry)
    assert network_of(own.parent, X=entry | {"noise": "AdvVirgo"}).names == ["X1", "X2", "X3"]
    own.with_name("Aplus_asd.txt").write_text("".join(f"{f} 2e-23\n" for f in range(5, 2000, 5)))
    network = network_of(own.parent, X=entry)
    assert network.curves()[0].inverse_psd(np.array([50.0])) == pytest.approx(2e-23**-2)
    assert network.own_band() == (20, 512)


def test_a_study_explains_et3_and_refuses_two_positions(own):
    with pytest.raises(InputError, match=r"two distant L shapes.*bilby.*E1, E2 and E3"):
        network_of(own.parent, **{name: {"noise": "AdvVirgo"} for name in ("ET1", "ET2", "ET3")})
    with pytest.raises(InputError, match="gives the position"):
        network_of(own.parent, X={"interferometer": own.name, "noise": "AdvVirgo", "azimuth": 3})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length = 15", "length = 15000", "line 6: `length`: it is in km"),
        ("179.99", "179,99", "line 8: `longitude`: write a number"),
        ("179.99", "float('17')", "line 8: `longitude`: write a number"),
        ("179.99", "1 / 0", "line 8: `longitude`: cannot read"),
        ("179.99", "", "line 8: `longitude`: cannot read"),
        ("179.99", "1\nlongitude = 2", "line 9: `longitude` is given a second time"),
        ("elevation = -2e2", "", "also needs elevation"),
        ("elevation =", "elevaton =", "line 9: unknown key 'elevaton'. Did you mean 'elevation'"),
        ("+ 60", "+ 90", "90 degrees apart, and those of a triangle are 60"),
        ("triangular", "square", "line 14: `shape`: unknown shape"),
    ],
)
def test_faults_are_named_with_their_line(own, old, new, message):
    own.write_text(OWN.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_sites(own)
