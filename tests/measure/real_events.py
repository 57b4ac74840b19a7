"""Events files for the real strain, and signals made with PyCBC to add to its noise."""

import h5py
import numpy as np
import yaml
from scipy.signal.windows import tukey
from shared_inputs import DATA

from selfcal_sim import read_results
from selfcal_sim.commands.measure import measure

DETECTORS = ("H1", "L1", "V1")
RATE, START, MERGER = 4096, 1186741846, 1186741861.53
FILES = {name: DATA / f"strain/GW170814/{name[0]}-{name}_GWOSC_4KHZ_R1-{START}-32.hdf5" for name in DETECTORS}
ASDS = {name: {"asd": str(DATA / f"psd/event_GW170814/{name}_ASD.txt")} for name in DETECTORS}
GW170814 = {
    "name": "GW170814",
    "geocent_time": MERGER,
    "mass_1": 1.1 * 33,
    "mass_2": 1.1 * 31,
    "strain": {name: str(path) for name, path in FILES.items()},
}
GW190521 = {
    "name": "GW190521",
    "geocent_time": 1242442967.4,
    "mass_1": 0.9 * 150,
    "mass_2": 0.9 * 100,
    "strain": {name: str(DATA / f"strain/GW190521/{name}_data_32s.hdf5") for name in DETECTORS},
}


def real_strain(detector):
    with h5py.File(FILES[detector]) as file:
        return file["strain/Strain"][()]


def saved_strain(path, values, start=START, rate=RATE):
    """Write gwpy's layout."""
    with h5py.File(path, "w") as file:
        file.create_dataset("Strain", data=values).attrs.update(x0=start, dx=1 / rate)
    return str(path)


def with_strain(event, **files):
    return event | {"strain": event["strain"] | files}


def events_file(folder, events, **settings):
    path = folder / "events.yaml"
    path.write_text(yaml.safe_dump({"events": events, **settings}, sort_keys=False))
    return path


def measured(folder, events, **settings):
    """Do the command's jobs in this process, into folder/out, and return its tables."""
    measure(events_file(folder, events, **settings), folder / "out")
    return read_results(folder / "out")


def polarisations(source, frequencies_apart):
    """Return PyCBC's h+ and hx as frequency series up to half the sample rate, merging at time zero."""
    from pycbc.waveform import get_fd_waveform

    return get_fd_waveform(
        approximant="IMRPhenomXAS",
        mass1=source["mass_1"],
        mass2=source["mass_2"],
        spin1z=source.get("chi_1", 0),
        spin2z=source.get("chi_2", 0),
        distance=source["luminosity_distance"],
        inclination=source["theta_jn"],
        coa_phase=source["phase"],
        delta_f=frequencies_apart,
        f_lower=12,
        f_final=RATE / 2,
        f_ref=20,
    )


def recorded_signal(source, detector):
    """Return a signal on the samples of the real strain, projected by PyCBC in the time domain."""
    from pycbc.detector import Detector
    from pycbc.types import TimeSeries

    waves = []
    for wave in polarisations(source, 1 / 8):
        frequencies = wave.sample_frequencies.numpy()
        spectrum = wave.numpy() * np.sin(np.pi / 2 * np.clip((frequencies - 12) / 5, 0, 1)) ** 2
        values = np.roll(np.fft.irfft(spectrum) * RATE, 7 * RATE) * tukey(8 * RATE, 0.1)
        waves.append(TimeSeries(values, 1 / RATE, epoch=source["geocent_time"] - 7))
    signal = Detector(detector).project_wave(*waves, source["ra"], source["dec"], source["psi"], method="lal")
    first = float(signal.start_time - START) * RATE
    assert abs(first - round(first)) < 1e-3
    samples, series = round(first) + np.arange(len(signal)), np.zeros(32 * RATE)
    inside = (samples >= 0) & (samples < len(series))
    series[samples[inside]] = signal.numpy()[inside]
    return series


def random_source(rng, time, distance):
    return {
        "geocent_time": float(time),
        "mass_1": rng.uniform(30, 40),
        "mass_2": rng.uniform(24, 30),
        "luminosity_distance": distance,
        "ra": rng.uniform(0, 2 * np.pi),
        "dec": float(np.arcsin(rng.uniform(-1, 1))),
        "psi": rng.uniform(0, np.pi),
        "theta_jn": float(np.arccos(rng.uniform(-1, 1))),
        "phase": rng.uniform(0, 2 * np.pi),
    }


def injected(folder, name, source, gains, noise_of=None):
    """Return an event whose strain is real noise plus (1 + gain) x signal, with masses that are 10% off.

    `noise_of` says, for each detector of the event, whose real noise it gets.
    """
    strain = {}
    for detector, lender in (noise_of or {name: name for name in DETECTORS}).items():
        values = real_strain(lender) + (1 + gains.get(detector, 0)) * recorded_signal(source, detector)
        strain[detector] = saved_strain(folder / f"{name}-{detector}.h5", values)
    rough = {"mass_1": 0.9 * source["mass_1"], "mass_2": 0.9 * source["mass_2"]}
    return {"name": name, "geocent_time": round(source["geocent_time"], 1), **rough, "strain": strain}
