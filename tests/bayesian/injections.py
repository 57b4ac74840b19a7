"""Small studies of ranks, whose injections also serve the tests of the joint posterior."""

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.calibration.families import factor_of
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.studies.ranks import RankStudy

SMALL = {
    "networks": [["H1", "L1"], ["H1"]],
    "noise": dict.fromkeys(("H1", "L1"), "aLIGO175MpcT1800545"),
    "band": [20, 256],
    "response": "long_wavelength",
    "model": {"family": "spline", "nodes": 4},
    "prior": {"H1": {"gain": 0.2, "phase_deg": 20}, "L1": {"gain": 0.02, "phase_deg": 2}},
    "chirp_mass": [28, 36],
    "particles": 100,
}


def small_study(**changes):
    return RankStudy.model_validate(SMALL | changes)


def hurry(monkeypatch):
    """Make the sampler move less, where points near the posterior will do."""
    monkeypatch.setattr(tuning, "ROUNDS_PER_STAGE", 1)
    monkeypatch.setattr(tuning, "FINAL_ROUNDS", 3)


def dense_signals(posterior, sources):
    """Return the whitened signals (E, D, N) on the data's own grid, without errors."""
    spectra = posterior.event.spectra
    model = SignalModel(posterior.event.geometry, spectra.grid, posterior.source.waveform)
    delays = model.response_to(sources)[1] + (sources["geocent_time"] - spectra.time)[:, None, None]
    return model.aligned_signals(sources) * np.exp(-2j * np.pi * spectra.grid.frequencies * delays)


def dense_log_likelihood(posterior, samples):
    spectra = posterior.event.spectra
    factors = factor_of(posterior.family.polar(samples.parameters, spectra.grid.frequencies))
    signals = dense_signals(posterior, samples.sources) * factors
    return np.sum((spectra.data - signals / 2).conj() * signals, axis=(1, 2)).real
