"""Marginalised information against a plain Fisher matrix, from finite differences of LAL's and PyCBC's signals."""

import lal
import numpy as np
import pytest
from physics.making import COHERENT, case_of, sources_of
from physics.test_summaries import events_of

from selfcal_sim.detectors.networks import presets
from selfcal_sim.simulation.pool import summaries_of, summarise

FREQUENCIES = np.arange(20, 600, 0.25) + 0.125
SKY = ("ra", "dec")
EVERYTHING = (*SKY, "psi", "theta_jn", "phase", "luminosity_distance", "time", "mass_1", "mass_2", "chi_1", "chi_2")


def recorded(source):
    """Return the response (D, 2, F) with its arrival times, and the signal (D, F)."""
    from pycbc.types import Array
    from pycbc.waveform import get_fd_waveform_sequence

    waves = get_fd_waveform_sequence(
        approximant="IMRPhenomXAS",
        **{f"mass{body}": source[f"mass_{body}"] for body in (1, 2)},
        **{f"spin{body}z": source[f"chi_{body}"] for body in (1, 2)},
        distance=source["luminosity_distance"],
        inclination=source["theta_jn"],
        coa_phase=source["phase"],
        f_ref=20,
        sample_points=Array(FREQUENCIES),
    )
    time, response = source["geocent_time"], []
    for name in presets()["A+"]:
        site, place = lal.cached_detector_by_prefix[name], (source["ra"], source["dec"])
        delay = lal.TimeDelayFromEarthCenter(site.location, *place, time) + source["time"] / 1000
        patterns = lal.ComputeDetAMResponse(site.response, *place, source["psi"], lal.GreenwichMeanSiderealTime(time))
        response.append(np.outer(patterns, np.exp(-2j * np.pi * FREQUENCIES * delay)))
    return np.array(response), np.einsum("dpf,pf->df", response, [wave.numpy() for wave in waves])


def information_left(source, free, whitening, *, null):
    """Return the information on L1's gain, phase and delay (at 100 Hz, in rad) with flat priors on `free`."""
    response, signal = recorded(source)
    vectors = [signal * [[0], [1], [0]] * shape for shape in (1, 1j, -1j * FREQUENCIES / 100)]
    vectors += [
        (recorded(source | {key: source[key] + 1e-4})[1] - recorded(source | {key: source[key] - 1e-4})[1]) / 2e-4
        for key in free
    ]
    vectors = np.array(vectors) * whitening
    if null:
        weights = np.cross(*(response * whitening[:, None]).swapaxes(0, 1), axis=0)
        vectors = (vectors * weights).sum(axis=1) / np.linalg.norm(weights, axis=0)
    errors, tangents = np.split(vectors.reshape(len(vectors), -1).view(float).T, [3], axis=1)
    return np.sum((errors - tangents @ np.linalg.lstsq(tangents, errors)[0]) ** 2, axis=0)


def whitening_of_a_plus():
    from pycbc.psd import from_string

    psds = [from_string(entry["noise"], 5000, 0.125, 19).numpy() for entry in presets()["A+"].values()]
    return np.array(psds)[:, (8 * FREQUENCIES).astype(int)] ** -0.5


@pytest.mark.parametrize(("settings", "free"), [({"sources": "marginalised"}, SKY), (COHERENT, EVERYTHING)])
def test_marginalising_leaves_what_a_plain_fisher_matrix_leaves(settings, free):
    case = case_of(response="long_wavelength", band=[20, 600], **settings)
    sources = sources_of(4, mass_1=40, mass_2=20, chi_1=0.3, chi_2=-0.1, luminosity_distance=0.1)  # priors play no part
    fishers = summaries_of(summarise(case.scene, events_of(case, sources)).roots).fisher
    first, whitening = 3 * case.problem.filtered.index(1), whitening_of_a_plus()
    for source, fisher in zip(sources, fishers, strict=True):
        named = {name: float(source[name]) for name in sources.dtype.names} | {"time": 0.0}
        theirs = information_left(named, free, whitening, null=case.scene.treatment.null)
        assert np.diag(fisher)[first : first + 3] == pytest.approx(theirs, rel=0.01)
