"""Strain that bilby made for its own triangle, whose second and third tensors are exchanged against LAL's."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
from measure.real_events import measured, saved_strain

pytestmark = pytest.mark.usefixtures("without_figures")
RATE, SECONDS, START = 1024, 32, 1_400_000_000
SOURCE = {"mass_1": 36, "mass_2": 31, "luminosity_distance": 600, "theta_jn": 0.8, "psi": 0.6, "phase": 1.3}
SOURCE |= {"ra": 2.9, "dec": 0.55, "geocent_time": START + 20.2}
SOURCE |= dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"), 0.0)


def bilby_event(folder, gains):
    import bilby

    logging.getLogger("bilby").setLevel("ERROR")
    bilby.core.utils.random.seed(1)
    triangle = bilby.gw.detector.InterferometerList(["ET"])
    triangle.set_strain_data_from_power_spectral_densities(RATE, SECONDS, START)
    options = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20.0, "minimum_frequency": 10.0}
    model = bilby.gw.source.lal_binary_black_hole
    waves = bilby.gw.WaveformGenerator(SECONDS, RATE, frequency_domain_source_model=model, waveform_arguments=options)
    strain = {}
    for site in triangle:
        signal = site.get_detector_response(waves.frequency_domain_strain(SOURCE), SOURCE)
        values = np.fft.irfft(site.frequency_domain_strain + (1 + gains.get(site.name, 0)) * signal) * RATE
        strain[site.name] = saved_strain(folder / f"{site.name}.h5", values, START, RATE)
    return {"name": "loud", "strain": strain} | {key: SOURCE[key] for key in ("geocent_time", "mass_1", "mass_2")}


@pytest.mark.parametrize("estimator", ["null_stream", "coherent"])
def test_perfect_data_show_no_error(tmp_path, estimator):
    events = measured(tmp_path, [bilby_event(tmp_path, {})], band=[20, 400], estimator=estimator)["events"]
    assert events.snr_network[0] > 500 and events.fit_chance[0] > 1e-3
    assert not json.loads((tmp_path / "out/provenance.json").read_text())["result"]["shows_error"]


def test_a_gain_is_found_in_the_right_corner_with_the_interferometer_file(tmp_path):
    import bilby

    sites = {"ET": str(Path(bilby.gw.detector.__file__).parent / "detectors" / "ET.interferometer")}
    event, model = bilby_event(tmp_path, {"ET3": 0.05}), {"parameters": "gain", "detectors": "ET3"}
    (row,) = measured(tmp_path, [event], band=[20, 400], sites=sites, model=model)["calibration"].itertuples()
    assert row.estimate == pytest.approx(0.05, abs=3 * row.sigma)
    assert row.sigma < 0.01
