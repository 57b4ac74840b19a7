"""One loud event that bilby injects, as bilby and as the joint posterior take it. Both read the same array."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import bilby
import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import SplineFamily, factor_of
from selfcal_sim.calibration.priors import Prior
from selfcal_sim.detectors.noise import Grid, named_curve
from selfcal_sim.detectors.response import geometry_of
from selfcal_sim.detectors.sites import known_sites
from selfcal_sim.likelihood.bayesian.posterior import JointPosterior, LoudEvent
from selfcal_sim.likelihood.bayesian.source_prior import SourcePrior
from selfcal_sim.sources.parameters import REFERENCE_FREQUENCY, SOURCE
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.strain.conditioning import Spectra
from selfcal_sim.strain.search import Region, search

logging.getLogger("bilby").setLevel("ERROR")

MERGER = 1422964623.25  # GPS
_CURVES = {"H1": "aLIGO175MpcT1800545", "L1": "aLIGO175MpcT1800545", "V1": "AdVO3LowT1800545"}


def mistuning(frequencies: Array) -> Array:
    """Return 1 + c for an error of up to 18% and 15 degrees."""
    gain, phase = 0.18 * np.tanh(3 * np.log(frequencies / 70)), 15 * np.exp(-(np.log(frequencies / 85) ** 2) / 0.4)
    return factor_of(gain + 1j * np.radians(phase))


@dataclass(frozen=True, eq=False)
class Injection:
    """A `source` in bilby's parameters, in `seconds` of Gaussian noise, with `mistuning` in the first detector.

    `widths` are each detector's prior on the gain and on the phase in degrees, at `nodes` across the `band` in Hz.
    """

    source: Mapping[str, float]
    prior: SourcePrior
    widths: Mapping[str, tuple[float, float]]
    nodes: int
    band: tuple[float, float]
    seconds: int

    def waveforms(self, **options: Any) -> bilby.gw.WaveformGenerator:
        """Return bilby's generator, with further `options` for LAL."""
        arguments = {
            "waveform_approximant": self.prior.waveform,
            "reference_frequency": REFERENCE_FREQUENCY,
            "minimum_frequency": self.band[0],
        }
        return bilby.gw.WaveformGenerator(
            duration=self.seconds,
            sampling_frequency=2 * self.band[1],
            frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
            waveform_arguments=arguments | options,
        )

    def interferometers(self) -> bilby.gw.detector.InterferometerList:
        """Return the data, with bilby's spline in each detector whose prior has a width."""
        detectors, waves = bilby.gw.detector.InterferometerList(list(self.widths)), self.waveforms()
        rng, frequencies = np.random.default_rng(5), waves.frequency_array
        within, source = np.clip(frequencies, *self.band), {**self.source, "geocent_time": MERGER}
        for index, detector in enumerate(detectors):
            psd = 1 / named_curve(_CURVES[detector.name]).inverse_psd(within)
            detector.minimum_frequency, detector.maximum_frequency = self.band
            detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(frequencies, psd_array=psd)
            times = 2 * self.band[1], self.seconds, MERGER + 0.5 - self.seconds
            detector.set_strain_data_from_zero_noise(*times)
            signal = detector.get_detector_response(waves.frequency_domain_strain(source), source)
            noise = np.sqrt(psd * self.seconds / 4) * (rng.normal(size=(len(psd), 2)) @ [1, 1j])
            strain = signal * (1 if index else mistuning(within)) + noise
            detector.set_strain_data_from_frequency_domain_strain(strain, *times)
            if any(self.widths[detector.name]):
                prefix = f"recalib_{detector.name}_"
                detector.calibration_model = bilby.gw.calibration.CubicSpline(prefix, *self.band, self.nodes)
        return detectors

    @cached_property
    def spectra(self) -> Spectra:
        """The same data, whitened."""
        detectors = self.interferometers()
        used, start = detectors[0].frequency_mask, detectors[0].start_time
        psds = np.array([each.power_spectral_density_array[used] for each in detectors])
        grid = Grid(detectors[0].frequency_array[used], np.sqrt(4 / self.seconds / psds))
        spectra = Spectra(grid.whitening * [each.frequency_domain_strain[used] for each in detectors], grid, start)
        return replace(spectra, data=spectra.at_time(MERGER), time=MERGER)

    def posterior(self) -> JointPosterior:
        """Search the data, and return the joint posterior for long-wavelength detectors."""
        geometry = geometry_of([known_sites()[name] for name in self.widths], finite_arms=False)
        rough, family = np.zeros(1, SOURCE), SplineFamily(self.band, self.nodes)
        rough["mass_1"], rough["mass_2"] = self.source["mass_1"], self.source["mass_2"]
        trigger = search(
            SignalModel(geometry, self.spectra.grid, "IMRPhenomXAS"), self.spectra, Region(rough, 0.2, 0.1)
        )
        widths = np.repeat(list(self.widths.values()), self.nodes)
        prior, perfect = (Prior(0.0 * widths, np.diag(each**2)) for each in (widths, 0.0 * widths))
        event = LoudEvent(self.spectra, 1e3, trigger, geometry)  # nothing was cut from the signal's start
        return JointPosterior(event, self.prior, family, prior, perfect, 3.0)
