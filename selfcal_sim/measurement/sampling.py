"""One loud event's full posterior: its priors as the events file gives them, a run of the sampler, and its checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, PerEvent, stream
from selfcal_sim.calibration.families import Family, WithClock, factor_of
from selfcal_sim.calibration.groups import members
from selfcal_sim.calibration.priors import Prior, PriorSettings, completed_prior, entry_for, joined
from selfcal_sim.detectors.response import geometry_of
from selfcal_sim.likelihood.bayesian.posterior import JointPosterior, LoudEvent, Samples
from selfcal_sim.likelihood.bayesian.sampler import Run, stages
from selfcal_sim.likelihood.bayesian.source_prior import SourcePrior
from selfcal_sim.measurement.event import EventRecord
from selfcal_sim.measurement.settings import Analysis, Event, Sampling
from selfcal_sim.measurement.strain_data import prepare
from selfcal_sim.sources.derivatives import local_model
from selfcal_sim.sources.parameters import chirp_mass
from selfcal_sim.sources.signals import SignalModel, power
from selfcal_sim.strain.fit_check import check_whole_band
from selfcal_sim.strain.glitches import check_residual
from selfcal_sim.strain.search import Trigger

_CHECKED_SAMPLES = 16
_PICTURE_POINTS = 500
_PICTURE_CYCLES = 24  # of the signal's mean frequency
_PICTURE_SHARE = 0.995  # of SNR^2; the noise above the frequency that holds it is left out of the picture


def family_of(sampling: Sampling, band: tuple[float, float]) -> Family:
    """Return the model's family, with a clock error added if a prior gives one a width and the family has none."""
    family = sampling.model.build(band)
    return WithClock(family) if sampling.has_clock_errors and "delay_us" not in family.names else family


def detector_priors(
    sampling: Sampling, detector: str, band: tuple[float, float], event: Event | None = None
) -> tuple[Prior, Prior]:
    """Return one detector's prior and its nominal calibration, in an event or in all that share them.

    The nominal one is the observatory's if that is given, else the prior's envelope, else no error.
    """
    family = family_of(sampling, band)
    own, own_nominal = (event.prior, event.observatory) if event else ({}, {})
    entry = entry_for(own, detector) or entry_for(sampling.prior, detector) or PriorSettings()
    nominal = entry_for(own_nominal, detector) or entry_for(sampling.observatory, detector)
    prior, perfect = completed_prior(entry, detector, family, band, tuning.BROAD_PRIOR), Prior.exact(len(family.names))
    if sampling.model.detectors and detector not in sampling.model.detectors:
        return perfect, perfect
    if nominal:
        return prior, completed_prior(nominal, detector, family, band, {})
    if entry.envelope and not sampling.tests_a_wider_prior(event):  # the envelope is then tested against its median
        return prior, Prior(prior.mean, perfect.covariance)
    return prior, prior if entry.envelope else perfect


def has_own_prior(event: Event, detector: str) -> bool:
    """Say whether an event gives a detector a prior, and so a calibration that the other events do not share."""
    return any(members(key, [detector]) for key in event.prior)


@dataclass(frozen=True, eq=False)
class Checks(PerEvent):
    """What the dense data say of a run (1, ...).

    `binning_error` is the scatter of its ln L about the exact one, `fit` and `glitch` hold the fields of a `FitCheck`
    and a `GlitchCheck`, and `at_edge` is the share of samples at a limit of the masses. The rest is of the best sample:
    its `source`, its matched-filter `snrs` (D,), and its whitened `fit_series` and `data_series` (D, T) at `times` (T,)
    in s after its merger, in units of the noise's standard deviation.
    """

    binning_error: Array
    fit: Array
    glitch: Array
    at_edge: Array
    source: Array
    snrs: Array
    times: Array
    data_series: Array
    fit_series: Array


class EventSampler:
    """Samples one event whose `record` holds its trigger."""

    def __init__(self, event: Event, analysis: Analysis, sampling: Sampling, record: EventRecord) -> None:
        prepared, template = prepare(event, analysis), record.kept.source
        self._spectra, self._particles, self._seed = prepared.spectra, sampling.sampler.particles, analysis.seed
        geometry = geometry_of(analysis.sites_of(record.detectors), finite_arms=analysis.response == "full")
        self._model = SignalModel(geometry, self._spectra.grid, str(event.waveform))
        source = SourcePrior.around(template, replace(self._model, approximant="IMRPhenomXAS"), str(event.waveform))
        pairs = [detector_priors(sampling, name, analysis.band, event) for name in record.detectors]
        prior, nominal = (joined(part) for part in zip(*pairs, strict=True))
        trigger = Trigger(template, record.kept.snrs[0], np.zeros(len(record.detectors)))
        loud, family = LoudEvent(self._spectra, prepared.before, trigger, geometry), family_of(sampling, analysis.band)
        self._posterior = JointPosterior(loud, source, family, prior, nominal, analysis.snr_slope)

    def run(self, number: int, resumed: Mapping[str, Array] | None, tell: Callable[[Run], None]) -> dict[str, Array]:
        """Do the run of this number, or the rest of it, and `tell` of each stage. Return its results and `Checks`."""
        time = self._posterior.event.trigger.template["geocent_time"][0]
        run = Run.from_arrays(resumed) if resumed else Run(stream(self._seed, "sampler", time, number))
        for _ in stages(self._posterior, run, self._particles):
            tell(run)
        assert run.posterior
        return replace(run, particles=None).to_arrays() | self._checks(run.posterior).to_arrays("checks.")

    def _aligned(self, sample: Samples) -> tuple[Array, Array, Array]:
        """Return the dense data and a sample's signal (D, N) without its arrival times, and the factor with them."""
        spectra, frequencies = self._spectra, self._spectra.grid.frequencies
        errors = factor_of(self._posterior.family.polar(sample.parameters[0], frequencies))
        local = local_model(self._model, sample.sources, (spectra.grid.whitening * errors)[None], "nothing")
        arrival = local.arrival(frequencies)[0]
        return spectra.at_time(sample.sources["geocent_time"][0]) * arrival.conj(), local.signal[0], arrival

    def _checks(self, samples: Samples) -> Checks:
        errors, fits = [], []
        for row in np.linspace(0, len(samples) - 1, _CHECKED_SAMPLES).astype(int):
            data, signal, _ = self._aligned(samples[row : row + 1])
            errors.append(np.vdot(signal, data - signal / 2).real - samples.log_likelihood[row])
            fits.append(check_whole_band(data - signal, signal))
        best, frequencies = samples[np.argmax(samples.log_likelihood, keepdims=True)], self._spectra.grid.frequencies
        data, signal, arrival = self._aligned(best)
        glitch = check_residual(data, signal * (data != 0), best.sources, frequencies)
        snrs = np.abs(np.sum(signal.conj() * data, axis=1)) / np.sqrt(power(signal) + 1e-100)
        scalars = np.std(errors), np.mean(fits, axis=0), np.array(glitch), self._at_edge(samples.sources)
        series = _time_series(frequencies, data * arrival, signal * arrival)
        return Checks(*(np.asarray(part)[None] for part in (*scalars, best.sources[0], snrs, *series)))

    def _at_edge(self, sources: Array) -> float:
        (low, lowest_ratio), (high, _) = self._posterior.source.bounds[:, :2]
        position = (np.log(chirp_mass(sources["mass_1"], sources["mass_2"])) - low) / (high - low)
        unequal = np.log(sources["mass_2"] / sources["mass_1"]) < 0.98 * lowest_ratio
        return float(np.mean((np.abs(position - 0.5) > 0.48) | unequal))


def _time_series(frequencies: Array, data: Array, signal: Array) -> Sequence[Array]:
    """Return times (T,) in s about the merger, and whitened spectra (D, N) at those times (D, T)."""
    per_bin = np.sum(np.abs(signal) ** 2, axis=0)
    kept = np.cumsum(per_bin) < _PICTURE_SHARE * per_bin.sum()
    times = np.linspace(-0.8, 0.2, _PICTURE_POINTS) * _PICTURE_CYCLES * per_bin.sum() / (per_bin @ frequencies)
    times += np.linspace(0, 0.025, _PICTURE_POINTS)  # the detectors see the merger up to an Earth's radius later
    noise = np.sqrt(np.maximum(np.count_nonzero(data[:, kept], axis=1), 1))
    spectra = np.stack([data, signal])[..., kept] / noise[:, None]
    series = np.stack([(spectra @ np.exp(2j * np.pi * frequencies[kept] * time)).real for time in times], axis=-1)
    return times, *series
