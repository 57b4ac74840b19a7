"""One network of a study at one SNR threshold, with the objects that its settings stand for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from selfcal_sim.base.arrays import Array, stream
from selfcal_sim.calibration.injected import InjectedErrors
from selfcal_sim.detectors.networks import Network
from selfcal_sim.detectors.noise import NoiseCurve, log_edges, make_grid
from selfcal_sim.detectors.response import geometry_of
from selfcal_sim.inference.problem import Problem
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.sources.beats import AveragedModel
from selfcal_sim.sources.bursts import BurstModel
from selfcal_sim.sources.cosmology import Cosmology, cosmology
from selfcal_sim.sources.populations import Binaries, CatalogueFile, SineGaussians
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.sources.waveforms import DOMINANT_MODE
from selfcal_sim.strain.correlation import CorrelatedNoise
from selfcal_sim.studies.settings import Study

# Bin widths in ln f. The dominant mode's amplitude is smooth; other modes beat against it.
SMOOTH_STEP = 0.03
BEATING_STEP = 0.002
# Bins over which beats are averaged, with the fastest beat that is kept in rad per unit of ln f: for G, and for the
# SNR alone. Check: the benchmark `modes`, and physics/test_beats.py.
_FOR_FISHER, _FOR_SNR = (SMOOTH_STEP, 300.0), (0.1, 60.0)


@dataclass(frozen=True, eq=False)
class Case:
    """The unit of work of a study."""

    study: Study
    network: Network
    threshold: float

    def __post_init__(self) -> None:
        """Make a network's own estimator that of its case's study."""
        if estimator := self.network.estimator:
            object.__setattr__(self, "study", self.study.model_copy(update={"estimator": estimator}))
            object.__setattr__(self, "network", self.network.model_copy(update={"estimator": None}))

    def stream(self, *purpose: str | float) -> np.random.Generator:
        """Return a random stream that no other case shares."""
        return stream(self.study.seed, self.network.name, self.threshold, *purpose)

    @cached_property
    def curves(self) -> list[NoiseCurve]:
        """The detectors' noise curves."""
        return self.network.curves()

    @cached_property
    def band(self) -> tuple[float, float]:
        """The band in Hz: the network's if it states one, else the study's, else the network's default."""
        return self.network.band or self.study.band or self.network.own_band()

    @property
    def duties(self) -> list[float]:
        """The share of the time for which each detector is on."""
        return self.network.duties(self.study.duty)

    @property
    def fewest_detectors(self) -> int:
        """The detectors that must be on for an event to count: the study's number, or all of a smaller network."""
        return min(self.study.fewest_detectors, len(self.network.names))

    @property
    def duty_in_words(self) -> str:
        """The duty cycles as tables state them: one number, or one for each detector."""
        if len(set(self.duties)) == 1:
            return f"{self.duties[0]:g}"
        return ", ".join(f"{name} {duty:g}" for name, duty in zip(self.network.names, self.duties, strict=True))

    @property
    def catalogue(self) -> CatalogueFile | None:
        """The catalogue, if the population is one."""
        return next((entry for entry in self.study.population if isinstance(entry, CatalogueFile)), None)

    @property
    def populations(self) -> list[Binaries]:
        """The population models."""
        return [entry for entry in self.study.population if isinstance(entry, Binaries)]

    @property
    def bursts(self) -> SineGaussians | None:
        """The bursts, if those are the population."""
        return next((entry for entry in self.study.population if isinstance(entry, SineGaussians)), None)

    @cached_property
    def noise(self) -> CorrelatedNoise | None:
        """The correlation of the detectors' noise, if it has any."""
        return CorrelatedNoise.given(self.study.noise_correlation, self.network.names, self.network.sites)

    @cached_property
    def assumed_noise(self) -> CorrelatedNoise | None:
        """The same as the analysis takes it."""
        told = self.study.analysis_correlation
        return self.noise if told is None else CorrelatedNoise.given(told, self.network.names, self.network.sites)

    def universe(self) -> Cosmology:
        """Return the cosmology."""
        model = self.study.cosmology
        return cosmology(model if isinstance(model, str) else (model.h0, model.omega_m))

    def model_on(self, edges: Array) -> SignalModel:
        """Return the signal model on the bins with these edges in Hz."""
        geometry = geometry_of(self.network.sites, finite_arms=self.study.response == "full")
        grid = make_grid(self.curves, edges)
        if self.assumed_noise:
            grid = replace(grid, whitening=grid.whitening * self.assumed_noise.scale(grid.frequencies))
        return (BurstModel if self.bursts else SignalModel)(geometry, grid, self.study.waveform)

    @cached_property
    def coarse_model(self) -> SignalModel:
        """The signal model on a grid that resolves the dominant mode, or a burst."""
        return self.model_on(log_edges(self.band, min(SMOOTH_STEP, self.bursts.widest_bins if self.bursts else 1)))

    @cached_property
    def model(self) -> SignalModel:
        """The signal model on a grid that resolves the study's waveform."""
        if self.study.frequency_bins:
            return self.model_on(np.geomspace(*self.band, self.study.frequency_bins + 1))
        if self.study.waveform in DOMINANT_MODE:
            return self.coarse_model
        return replace(self.model_on(log_edges(self.band, BEATING_STEP)), averaged=self._averaged(*_FOR_FISHER))

    def _averaged(self, step: float, fastest_beat: float) -> SignalModel:
        edges = log_edges(self.band, step)
        return AveragedModel.of(self.model_on(edges), edges, fastest_beat)

    @cached_property
    def survey_models(self) -> tuple[SignalModel, SignalModel]:
        """The quickest models that give the SNR by which an event is selected, and a rough one to screen with."""
        if self.study.waveform in DOMINANT_MODE:
            return self.model, self.coarse_model
        selecting = self.model if self.study.frequency_bins else self._averaged(*_FOR_SNR)
        return selecting, self.model_on(log_edges(self.band, _FOR_SNR[0]))

    @cached_property
    def problem(self) -> Problem:
        """What is to be measured."""
        study, pivot = self.study, self.study.targets.frequency
        return Problem.of(self.network.names, study.model, study.treatment.view, study.reference, self.band, pivot)

    @cached_property
    def scene(self) -> Scene:
        """What the engines take."""
        errors = InjectedErrors(self.study.errors, self.network.names, self.band, self.study.seed)
        return Scene(self.model, errors, self.problem, self.study.treatment, self.noise, self.assumed_noise)

    def with_settings(self, **changes: object) -> "Case":
        """Return the same case of a study that differs in some settings, which are not checked again."""
        return replace(self, study=self.study.model_copy(update=changes))


def cases_of(study: Study) -> list[Case]:
    """Return the cases of a study, network by network and with rising thresholds."""
    return [Case(study, network, threshold) for network in study.networks for threshold in study.sweep.snr_threshold]
