"""The engine that simulates a case's data."""

from dataclasses import replace

import numpy as np

from selfcal_sim.analysis.binning import bin_edges, binned_model
from selfcal_sim.analysis.fitting.fitter import EUCLIDEAN_SLOPE, Fitter
from selfcal_sim.detectors.grid import timing_edges
from selfcal_sim.simulation.engine import Engine
from selfcal_sim.simulation.fitted import FastFittedEngine
from selfcal_sim.simulation.strain import FittedStrainEngine, KnownStrainEngine
from selfcal_sim.sources.waveforms import DOMINANT_MODE
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.strain import recorder_of

_FITTING_STEP = 0.04  # in ln f
_FITTING_STEP_WITH_OTHER_MODES = 0.005


def measured_threshold(case: Case) -> float:
    """Return the threshold on the measured SNR; zero where events are selected on the optimal one."""
    return case.threshold if case.study.sources == "fitted" and not case.study.fixed_snr else 0.0


def analysis_waveform(case: Case) -> str:
    """Return the waveform that the analysis assumes. A fit needs one with the dominant mode only."""
    study = case.study
    usable = study.sources != "fitted" or study.waveform in DOMINANT_MODE
    return study.analysis_waveform or (study.waveform if usable else DOMINANT_MODE[0])


def assumed_snr_slope(design: Design) -> float:
    """Return k in N(> SNR) ~ SNR^-k: the study's, or the power law that best fits its population."""
    case = design.case
    if case.study.fit.snr_slope is not None:
        return case.study.fit.snr_slope
    if case.catalogue or not measured_threshold(case):
        return EUCLIDEAN_SLOPE
    return float(1 / np.mean(np.log(design.pool.sample.network_snr / case.threshold)))


def _strain_engine(design: Design) -> Engine:
    case, waveform = design.case, analysis_waveform(design.case)
    recorder = recorder_of(case, design.pool.sample.sources)
    if case.study.sources != "fitted":
        model = replace(case.model, approximant=waveform)
        return KnownStrainEngine(case.scene, recorder, model, marginalised=case.study.sources != "known")
    fitter = Fitter(binned_model(case.model.geometry, bin_edges(case.band), waveform), assumed_snr_slope(design))
    return FittedStrainEngine(case.scene, recorder, fitter, case.study.estimator, measured_threshold(case))


def engine_for(design: Design) -> Engine:
    """Return the engine of a case in which every event gets data of its own."""
    case = design.case
    if case.study.engine == "strain":
        return _strain_engine(design)
    step = _FITTING_STEP if case.study.waveform in DOMINANT_MODE else _FITTING_STEP_WITH_OTHER_MODES
    model = replace(case.model_on(timing_edges(case.band, step)), approximant=analysis_waveform(case))
    fitter = Fitter(model, assumed_snr_slope(design))
    return FastFittedEngine(case.scene, fitter, case.study.estimator, measured_threshold(case))
