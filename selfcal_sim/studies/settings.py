"""A study: every setting, with its default. docs/study.md describes them."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from selfcal_sim.base import limits
from selfcal_sim.base.faults import choose
from selfcal_sim.base.settings import (
    ONE_OR_MORE,
    Count,
    DetectorName,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Seed,
    Settings,
    one_of,
)
from selfcal_sim.calibration.families import ModelSettings
from selfcal_sim.calibration.groups import BY_DETECTOR, EVERY_DETECTOR
from selfcal_sim.calibration.injected import ErrorEntries
from selfcal_sim.calibration.priors import Priors
from selfcal_sim.detectors.networks import FEWEST_DETECTORS, Band, Duty, EstimatorName, Network
from selfcal_sim.detectors.response import Response
from selfcal_sim.inference.anchors import DistanceAnchor, HardwareAnchor
from selfcal_sim.inference.bank import BankSettings
from selfcal_sim.likelihood.treatments import TREATMENTS, Treatment
from selfcal_sim.simulation.recorder import StrainSettings
from selfcal_sim.sources.cosmology import NAMED
from selfcal_sim.sources.populations import BlackHoles, Population
from selfcal_sim.sources.waveforms import DOMINANT_MODE, approximant_name
from selfcal_sim.strain.correlation import Coefficient, Correlations

Waveform = Annotated[str, AfterValidator(approximant_name)]
Snr = Annotated[NonNegative, Field(le=limits.SNR)]
Sigmas = Annotated[Positive, Field(le=limits.SIGNIFICANCE)]
_SORTED = AfterValidator(lambda values: tuple(sorted(set(values))))
_SWEEP_LENGTH = Field(min_length=1, max_length=limits.SWEEP_POINTS)
_TARGETS_LENGTH = Field(max_length=limits.SWEEP_POINTS)
_DEFAULT_EVENTS = (50, 150, 600, 2000)


class Sweep(Settings):
    """Event counts or days of observing, and thresholds on the network SNR."""

    events: (
        Annotated[tuple[Annotated[Count, Field(le=limits.EVENTS)], ...], _SWEEP_LENGTH, _SORTED, ONE_OR_MORE] | None
    ) = None
    days: Annotated[tuple[Positive, ...], _SWEEP_LENGTH, _SORTED, ONE_OR_MORE] | None = None
    snr_threshold: Annotated[tuple[Snr, ...], _SWEEP_LENGTH, _SORTED, ONE_OR_MORE] = (12.0,)

    @model_validator(mode="after")
    def _events_or_days(self) -> Self:
        if self.events and self.days:
            raise ValueError("give `events` or `days`, not both")
        return self

    @property
    def counts(self) -> tuple[int, ...]:
        """The event counts, where no days are given."""
        return self.events or _DEFAULT_EVENTS


class Targets(Settings):
    """What requirements.csv answers. Accuracies are standard errors at `frequency`, in Hz."""

    significance: Annotated[tuple[Sigmas, ...], _TARGETS_LENGTH, ONE_OR_MORE] = (5.0,)
    gain: Annotated[tuple[Annotated[Fraction, Field(ge=1e-12, lt=1)], ...], _TARGETS_LENGTH, ONE_OR_MORE] = (0.01,)
    phase_deg: Annotated[tuple[Annotated[Number, Field(ge=1e-12, le=180)], ...], _TARGETS_LENGTH, ONE_OR_MORE] = (1.0,)
    frequency: Positive = 100.0


class Anchors(Settings):
    """Outside measurements that make the calibration absolute."""

    hardware: Annotated[tuple[HardwareAnchor, ...], ONE_OR_MORE] = ()
    distances: DistanceAnchor | None = None


class FlatUniverse(Settings):
    """Flat Lambda-CDM, with the Hubble constant in km/s/Mpc."""

    h0: Annotated[Number, Field(ge=10, le=200)]
    omega_m: Annotated[Number, Field(ge=0, le=1)]


def _cosmology(value: Any) -> Any:
    return FlatUniverse.model_validate(value) if isinstance(value, dict) else choose(str(value), NAMED, "cosmology")


class FitSettings(Settings):
    """How sources are fitted. `snr_slope` is k in the assumed N(> SNR) ~ SNR^-k; by default the population's."""

    snr_slope: Annotated[Number, Field(ge=0, le=10)] | None = None
    passes: Annotated[Count, Field(le=30)] | None = None  # at most; by default 8, or 1 for the naive estimator


class HubbleSettings(Settings):
    """What hubble.csv assumes. `errors` are the `injected` ones, or drawn from the `prior` anew in each run."""

    errors: Annotated[Literal["injected", "prior"], one_of("`errors`", "injected", "prior")] = "injected"
    correlation: Annotated[Fraction, Field(ge=0, le=0.999)] = 0.0  # of drawn errors, between any two detectors
    scatter: Annotated[Fraction, Field(ge=0, lt=1)] = 0.05  # each siren's error in distance, besides its noise


def _switched(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


def _count_of_epochs(value: Any) -> Any:
    if isinstance(value, list | tuple):
        raise ValueError("a study takes a number of equal spans, as in `epochs: 4`; times are for an events file")
    return value


class Study(Settings):
    """The settings of one run."""

    seed: Seed = 1
    networks: Annotated[tuple[Network, ...], Field(min_length=1, max_length=limits.NETWORKS), ONE_OR_MORE] = (
        Network.model_validate("A+"),
    )
    duty: Duty = 1.0
    fewest_detectors: Annotated[Count, Field(le=limits.DETECTORS)] = FEWEST_DETECTORS
    band: Band | None = None
    response: Response = "full"
    correlation: Correlations = Field(default_factory=dict)
    frequency_bins: Annotated[Count, Field(ge=32, le=limits.FREQUENCY_BINS)] | None = None

    population: Annotated[tuple[Population, ...], Field(min_length=1, max_length=limits.POPULATIONS), ONE_OR_MORE] = (
        BlackHoles(),
    )
    cosmology: Annotated[str | FlatUniverse, BeforeValidator(_cosmology)] = "Planck18"
    waveform: Waveform = "IMRPhenomXAS"
    fixed_snr: Annotated[Snr, Field(ge=0.01)] | None = None

    errors: Annotated[dict[str, ErrorEntries], BY_DETECTOR] = Field(default_factory=dict)
    model: ModelSettings = ModelSettings()
    reference: DetectorName | None = None
    prior: Priors = Field(default_factory=dict)
    anchors: Anchors = Anchors()

    engine: Annotated[Literal["fast", "strain"], one_of("engine", "fast", "strain")] = "fast"
    sources: Annotated[
        Literal["known", "marginalised", "fitted", "unmodelled"],
        one_of("`sources`", "known", "marginalised", "fitted", "unmodelled"),
        BeforeValidator(lambda word: word and str(word).lower().replace("ized", "ised").replace("modeled", "modelled")),
    ] = "known"
    estimator: EstimatorName = "null_stream"  # a list is spread over the networks as the file is read
    analysis_waveform: Waveform | None = None
    analysis_correlation: Correlations | None = None
    fit: FitSettings = FitSettings()
    strain: StrainSettings = StrainSettings()
    bank: BankSettings = BankSettings()

    sweep: Sweep = Sweep()
    epochs: Annotated[Annotated[Count, Field(le=limits.EPOCHS)] | None, BeforeValidator(_count_of_epochs)] = None
    hubble: Annotated[HubbleSettings | None, BeforeValidator(_switched)] = None
    targets: Targets = Targets()
    realisations: Annotated[Count, Field(le=limits.REALISATIONS)] = 200
    noise_pairs: bool = False
    pool: Annotated[Count, Field(ge=100, le=limits.POOL)] = 10_000
    chunk: Count = 20_000

    @property
    def treatment(self) -> Treatment:
        """How the sources are treated. The waveform is exact if the analysis has the injected one, and can fit it."""
        exact = self.waveform in DOMINANT_MODE and self.analysis_waveform in (None, self.waveform)
        return replace(TREATMENTS[self.sources, self.estimator], exact_waveform=exact)

    @property
    def noise_correlation(self) -> dict[str, Coefficient]:
        """The correlation of the simulated noise, under either of its keys."""
        shared = self.strain.correlation
        return {EVERY_DETECTOR: Coefficient(values=(shared,))} if shared else self.correlation

    @property
    def simulates_data(self) -> bool:
        """Whether every event gets noisy data of its own, rather than a draw of its summary."""
        return self.engine == "strain" or self.treatment.from_data
