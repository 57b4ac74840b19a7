"""Events files for bilby's own triangle, with bilby's signals in noise that may be correlated."""

import logging

import numpy as np
from measure.real_events import saved_strain

from selfcal_sim.files.documents import parse
from selfcal_sim.measurement.checks import Faults, check_events, check_measurement, completed
from selfcal_sim.measurement.event import EventAnalysis
from selfcal_sim.measurement.settings import Measurement
from selfcal_sim.measurement.strain_data import prepare

RATE, SECONDS, START, BAND = 1024, 40, 1_400_000_000, [20, 400]
NAMES, TIME = ("ET1", "ET2", "ET3"), START + 22.2
PRECESSING = {
    "mass_1": 42,
    "mass_2": 21,
    "a_1": 0.7,
    "a_2": 0.3,
    "tilt_1": 1.4,
    "tilt_2": 0.8,
    "phi_12": 1,
    "phi_jl": 2,
}
PRECESSING |= {"luminosity_distance": 1000, "theta_jn": 0.9, "phase": 1.3}
ALIGNED = PRECESSING | dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2"), 0.0) | {"mass_2": 36}
BURST = {"hrss": 1e-22, "Q": 9, "frequency": 150}


def _bilby():
    import bilby

    logging.getLogger("bilby").setLevel("ERROR")
    return bilby


def signals(source, snr, ra=2.9, dec=0.55):
    """Return the spectra (3, N) that bilby gives the corners, at a network SNR, and their ASD (N,)."""
    bilby = _bilby()
    triangle = bilby.gw.detector.InterferometerList(["ET"])
    triangle.set_strain_data_from_zero_noise(RATE, SECONDS, START)
    frequencies = triangle[0].frequency_array
    if "hrss" in source:
        waves = bilby.gw.source.sinegaussian(frequencies, **source)
    else:
        approximant = "IMRPhenomXPHM" if source["a_1"] else "IMRPhenomXAS"
        options = {"waveform_approximant": approximant, "reference_frequency": 20.0, "minimum_frequency": 12.0}
        waves = bilby.gw.source.lal_binary_black_hole(frequencies, **source, **options)
    place = {"ra": ra, "dec": dec, "psi": 0.6, "geocent_time": TIME}
    spectra = np.array([site.get_detector_response(waves, place) for site in triangle])
    asd = np.where(frequencies >= 10, triangle[0].amplitude_spectral_density_array, 0)
    heard = (frequencies >= BAND[0]) & (frequencies <= BAND[1])
    return spectra * snr / np.sqrt(4 / SECONDS * np.sum(np.abs(spectra[:, heard] / asd[heard]) ** 2)), asd


def event_in(folder, spectra, asd, seed, name="event", correlation=None, **keys):
    """Add noise, of a correlation (3, 3) or (N, 3, 3), and return the entry of an events file."""
    white = np.random.default_rng(seed).normal(size=(*spectra.shape, 2)).view(complex)[..., 0]
    if correlation is not None:
        white = (np.linalg.cholesky(correlation) @ white.T[..., None])[..., 0].T
    series = np.fft.irfft(spectra + white * asd * np.sqrt(SECONDS) / 2) * RATE
    files = [saved_strain(folder / f"{name}-{at}.h5", values, START, RATE) for at, values in enumerate(series)]
    return {"name": name, "geocent_time": TIME + 0.05, "strain": dict(zip(NAMES, files, strict=True)), **keys}


def analysed(events, **settings):
    """Return the checked settings and each event's record, without a run's folder."""
    faults, given = Faults(), parse(Measurement, {"events": events, "band": BAND, **settings}, None)
    check_events(given, faults)
    whole = completed(given, faults)[0]
    check_measurement(whole, faults)
    faults.refuse()
    prepared = [prepare(event, whole.analysis) for event in whole.events]
    analyses = [
        EventAnalysis(event, whole.analysis, own.detectors) for event, own in zip(whole.events, prepared, strict=True)
    ]
    return whole, [analysis.analyse(own) for analysis, own in zip(analyses, prepared, strict=True)]
