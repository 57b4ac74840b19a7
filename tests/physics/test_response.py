import lal
import lalsimulation
import numpy as np
import pytest
from physics.making import case_of, sources_of

from selfcal_sim.detectors.networks import Network
from selfcal_sim.detectors.response import antenna_patterns, geometry_of, sidereal_angle
from selfcal_sim.detectors.sites import known_sites, site_at
from selfcal_sim.sources.signals import hour_angle
from selfcal_sim.sources.waveforms import time_to_merger

SKY = sources_of(20)


def respond(sites, sources=SKY, frequencies=(0.0,), lead=0.0, finite_arms=False):
    frequencies = np.array(frequencies, float)
    angles = hour_angle(sources), sources["dec"].copy(), sources["psi"].copy()
    lead = lead + np.zeros((len(sources), len(frequencies)))
    return antenna_patterns(geometry_of(sites, finite_arms=finite_arms), *angles, frequencies, lead)


def lal_patterns(detector, source, time):
    angles = source["ra"], source["dec"], source["psi"], lal.GreenwichMeanSiderealTime(time)
    return lal.ComputeDetAMResponse(detector.response, *angles)


def lal_delay(detector, source, time):
    return lal.TimeDelayFromEarthCenter(detector.location, source["ra"], source["dec"], time)


def test_sidereal_time_is_lals():
    times = np.random.default_rng(0).uniform(1.2e9, 1.5e9, 50)
    theirs = np.array([lal.GreenwichMeanSiderealTime(time) for time in times])
    assert np.abs(np.exp(1j * sidereal_angle(times)) - np.exp(1j * theirs)).max() < 1e-6


@pytest.mark.parametrize("name", ["H1", "L1", "V1", "K1", "I1", "G1", "E1", "E2", "E3"])
@pytest.mark.parametrize("lead", [0.0, 7200.0])
def test_patterns_and_delays_are_lals_at_the_time_of_emission(name, lead):
    patterns, delays = respond([known_sites()[name]], lead=lead)
    detector = lal.cached_detector_by_prefix[name]
    for source, ours, delay in zip(SKY, patterns[:, 0, :, 0], delays[:, 0, 0], strict=True):
        time = source["geocent_time"] - lead
        assert ours == pytest.approx(lal_patterns(detector, source, time), abs=1e-5)
        assert delay == pytest.approx(lal_delay(detector, source, time), abs=2e-8)


@pytest.mark.parametrize("name", ["H1", "L1", "V1", "K1"])
def test_patterns_and_delays_are_bilbys_and_pycbcs(name):
    from bilby.gw.detector import get_empty_interferometer
    from pycbc.detector import Detector

    patterns, delays = respond([known_sites()[name]])
    bilbys, pycbcs = get_empty_interferometer(name), Detector(name, reference_time=None)
    pycbcs.gmst_estimate = lal.GreenwichMeanSiderealTime  # astropy's may try a download
    for source, ours, delay in zip(SKY, patterns[:, 0, :, 0], delays[:, 0, 0], strict=True):
        ra, dec, psi, time = (float(source[key]) for key in ("ra", "dec", "psi", "geocent_time"))
        theirs = [bilbys.antenna_response(ra, dec, time, psi, mode) for mode in ("plus", "cross")]
        assert ours == pytest.approx(theirs, abs=1e-4)
        assert ours == pytest.approx(pycbcs.antenna_pattern(ra, dec, psi, time), abs=1e-5)
        assert delay == pytest.approx(bilbys.time_delay_from_geocenter(ra, dec, time), abs=1e-7)


def test_finite_arms_follow_a_photon_along_its_round_trip():
    site, frequency = known_sites()["CE1"], 2500.0
    patterns = respond([site], frequencies=[frequency], finite_arms=True)[0][:, 0, :, 0]
    crossing = site.length / lal.C_SI
    time = (np.arange(4000) + 0.5) / 2000 * crossing - crossing  # zero at the end mirror
    for source, ours in zip(SKY, patterns, strict=True):
        hour, dec = lal.GreenwichMeanSiderealTime(source["geocent_time"]) - source["ra"], source["dec"]
        to_source = np.array([np.cos(dec) * np.cos(hour), -np.cos(dec) * np.sin(hour), np.sin(dec)])
        expected = 0
        for sign, arm in zip((1, -1), site.arms, strict=True):
            one_arm = lal.Detector()
            one_arm.response = (sign * np.outer(arm, arm) / 2).astype(np.float32)
            wave_time = time + (crossing - abs(time)) * (arm @ to_source)
            static = np.array(lal_patterns(one_arm, source, source["geocent_time"]))
            expected = expected + static * np.exp(2j * np.pi * frequency * wave_time).mean()
        assert ours == pytest.approx(expected, abs=2e-6)


def test_finite_arms_have_lals_transfer_function():
    detector, frequency = lal.cached_detector_by_prefix["H1"], 8000.0
    patterns = respond([known_sites()["H1"]], frequencies=[frequency], finite_arms=True)[0][:, 0, :, 0]
    for source, ours in zip(SKY, patterns, strict=True):
        gmst = lal.GreenwichMeanSiderealTime(source["geocent_time"])
        length, x_cos, y_cos, x_plus, y_plus, x_cross, y_cross = lal.ComputeDetAMResponseParts(
            detector, source["ra"], source["dec"], source["psi"], gmst
        )
        beta = frequency * length / lal.C_SI
        x_arm, y_arm = (lal.ComputeDetArmTransferFunction(beta, cosine) for cosine in (x_cos, y_cos))
        theirs = np.array([x_arm * x_plus + y_arm * y_plus, x_arm * x_cross + y_arm * y_cross])
        assert ours == pytest.approx(theirs, abs=1e-4)


def test_a_long_signal_is_what_lal_projects_in_the_time_domain():
    """A chirp of an hour from 2 Hz; without the Earth's rotation, or with it reversed, it is far off."""
    source, rate, mass = SKY[3:4], 128, np.array([8.0])
    merger, detector = float(source["geocent_time"][0]), lal.cached_detector_by_prefix["L1"]
    sweep = np.geomspace(1.6, 8, 200_000)
    before = time_to_merger(mass, mass, sweep)[0]
    times = np.arange(-int(before[0]) * rate, -int(before[-1] + 1) * rate) / rate
    frequency = np.interp(times, -before, sweep)
    taper = np.sin(np.pi / 2 * np.clip(np.minimum((frequency - 1.6) / 0.2, (7.5 - frequency) / 2), 0, 1)) ** 2
    wave = taper * np.exp(2j * np.pi * np.cumsum(frequency) / rate)
    start = lal.LIGOTimeGPS(merger) + float(times[0])
    series = [lal.CreateREAL8TimeSeries("h", start, 0, 1 / rate, lal.StrainUnit, len(times)) for _ in "+x"]
    series[0].data.data, series[1].data.data = wave.real, 0.5 * wave.imag
    angles = (float(source[key][0]) for key in ("ra", "dec", "psi"))
    strain = lalsimulation.SimDetectorStrainREAL8TimeSeries(*series, *angles, detector)

    at = np.array([1.9, 2.2, 3.0, 5.0])

    def transform(data):
        elapsed = float(data.epoch - start) + np.arange(data.data.length) / rate
        return np.exp(-2j * np.pi * at[:, None] * elapsed) @ data.data.data

    def misfit(direction):
        lead = direction * time_to_merger(mass, mass, at)
        patterns, delays = respond([known_sites()["L1"]], source, at, lead, finite_arms=True)
        ours = sum(pattern * transform(part) for pattern, part in zip(patterns[0, 0], series, strict=True))
        return np.abs(ours * np.exp(-2j * np.pi * at * delays[0, 0]) / transform(strain) - 1).max()

    # LAL keeps its interpolating kernel until the delay has drifted by about 1/250 of a sample. That lag is the
    # misfit: it is a phase, and falls as the sample rate rises (2.1e-3, 7.6e-4, 4.9e-4 at 32, 64, 128 Hz).
    assert misfit(1) < 2 * np.pi * at.max() / rate / 250
    assert min(misfit(0), misfit(-1)) > 0.05


def test_the_full_response_looks_back_by_the_time_to_merger():
    case, star = case_of(networks=["ET"]), sources_of(3, mass_1=1.4, mass_2=1.4)
    frequency = case.model.grid.frequencies[0]
    lead = -lalsimulation.SimIMRPhenomXASDuration(*[1.4 * lal.MSUN_SI] * 2, 0, 0, frequency)
    patterns = case.model.response_to(star)[0][:, 0, :, 0]
    for source, ours in zip(star, patterns, strict=True):
        theirs = lal_patterns(lal.cached_detector_by_prefix["E1"], source, source["geocent_time"] - abs(lead))
        assert ours == pytest.approx(theirs, abs=2e-3)


def plain_sum(frequencies, finite_arms):
    """Return the root mean square of ET's plain sum over that of one interferometer."""
    sites = [known_sites()[name] for name in ("E1", "E2", "E3")]
    patterns, delays = respond(sites, sources_of(4000), frequencies, finite_arms=finite_arms)
    recorded = patterns * np.exp(-2j * np.pi * np.array(frequencies) * delays)[:, :, None]
    return np.linalg.norm(recorded.sum(axis=1), axis=(0, 1)) / np.linalg.norm(recorded[:, 0], axis=(0, 1))


def test_the_plain_sum_of_a_triangle_cancels_only_with_finite_arms():
    at_100_hz, at_200_hz = plain_sum([100, 200], finite_arms=True)
    assert plain_sum([100], finite_arms=False)[0] == pytest.approx(0.012, rel=0.15)
    assert at_100_hz == pytest.approx(4.5e-7, rel=0.15)
    assert at_200_hz / at_100_hz == pytest.approx(8, rel=1e-3)


def test_an_own_site_at_hanford_is_hanford():
    own, real = site_at(46.45514, -119.40766, 324.0006, 3995), known_sites()["H1"]
    assert np.linalg.norm(own.vertex - real.vertex) == pytest.approx(142.6, abs=1)  # its elevation
    assert own.arms == pytest.approx(real.arms, abs=1e-3)


def test_an_own_triangle_at_lals_place_is_lals_triangle():
    frame = lal.cached_detector_by_prefix["E1"].frDetector
    angles = np.degrees([frame.vertexLatitudeRadians, frame.vertexLongitudeRadians, frame.xArmAzimuthRadians])
    place = dict(zip(("latitude", "longitude", "azimuth"), angles.tolist(), strict=True))
    entry = {"noise": "EinsteinTelescopeP1600143", "length": 1e4, "shape": "triangle", **place}
    network = Network.model_validate({"name": "own", "detectors": {"T": entry}})
    assert network.names == ["T1", "T2", "T3"]
    for site, name in zip(network.sites, ("E1", "E2", "E3"), strict=True):
        x_arm, y_arm = site.arms
        tensor = (np.outer(x_arm, x_arm) - np.outer(y_arm, y_arm)) / 2
        assert tensor == pytest.approx(lal.cached_detector_by_prefix[name].response, abs=1e-5)


def test_the_two_l_shapes_are_45_degrees_apart_along_their_great_circle():
    sites = known_sites()["ET1"], known_sites()["ET2"]
    ups = [np.cross(*site.arms) for site in sites]
    pole = np.cross(*ups) / np.linalg.norm(np.cross(*ups))
    angles = [
        np.arctan2(site.arms[0] @ pole, site.arms[0] @ np.cross(pole, up)) for site, up in zip(sites, ups, strict=True)
    ]
    assert np.degrees(angles[1] - angles[0]) % 90 == pytest.approx(45, abs=0.05)
