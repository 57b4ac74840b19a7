"""What a network records around one event, and the hand-over of it to the conditioning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from selfcal_sim.analysis.conditioning import Spectra, Stretch, whiten
from selfcal_sim.analysis.welch import estimate_psd, inverse_psd_within, seconds_needed
from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.response import EARTH_ROTATION
from selfcal_sim.files.series import Strain
from selfcal_sim.simulation.strain_noise import NoiseMaker
from selfcal_sim.simulation.strain_settings import StrainSettings
from selfcal_sim.simulation.strain_signals import Projector


@dataclass(frozen=True, eq=False)
class Recorder:
    """Adds up signals, noise and glitches. Overlapping signals are drawn from the SOURCE records `others`."""

    projector: Projector
    noise: NoiseMaker
    settings: StrainSettings
    others: Array

    def _background(self, times: Array, on: Array, rng: np.random.Generator) -> Array:
        """Return noise and glitches (D, samples). Each has its own stream, so one never changes the other."""
        for_noise, for_glitches = rng.spawn(2)
        series = self.noise.glitches(self.settings.glitches, times, self.projector.band[1], for_glitches)
        return series + self.noise.gaussian(len(times), on, for_noise) if self.settings.noise else series

    def _overlapping(self, time: float, rng: np.random.Generator) -> list[Array]:
        """Return no source, or one that merges near `time` and stands where it did above the Earth."""
        if rng.random() >= self.settings.overlaps.chance:
            return []
        other = self.others[[rng.integers(len(self.others))]]
        time += self.settings.overlaps.within * rng.uniform(-1, 1)
        other["ra"] = (other["ra"] + EARTH_ROTATION * (time - other["geocent_time"])) % (2 * np.pi)
        other["geocent_time"] = time
        return [other]

    def record(
        self, source: Array, on: Array, stretch: Stretch, rng: np.random.Generator, noise_sign: int
    ) -> list[Strain | None]:
        """Return each detector's series over a stretch that holds a SOURCE record (1,); None if it is off."""
        rate = self.projector.sample_rate
        first, stop = np.floor(np.array(stretch.span) * rate) + np.array([0, 2])
        times = (first / rate - source["geocent_time"][0]) + np.arange(stop - first) / rate
        series = noise_sign * self._background(times, on, rng)
        strains = [
            Strain(values, first / rate, rate, None, "simulated") if is_on else None
            for values, is_on in zip(series, on, strict=True)
        ]
        for each in (source, *self._overlapping(source["geocent_time"][0], rng)):
            self.projector.add(each, strains)
        return strains

    def inverse_psds(self, stretch: Stretch, on: Array, rng: np.random.Generator) -> Array:
        """Return 1 / S (D, N): the true one, or an estimate from noise of another time."""
        curves, rate = list(self.noise.curves), self.projector.sample_rate
        if self.settings.psd == "welch":
            samples = int(seconds_needed(self.settings.welch_segments, stretch.band[0]) * rate)
            noise = self.noise.gaussian(samples, on, rng)
            for detector in np.flatnonzero(on):
                curves[detector] = estimate_psd([noise[detector]], rate, stretch.band)
        # Where a detector is deaf the simulated noise is silent, and an estimate would trust it without end.
        hears = [inverse_psd_within(curve, stretch.frequencies) > 0 for curve in self.noise.curves]
        return np.array([inverse_psd_within(curve, stretch.frequencies) for curve in curves]) * hears

    def spectra(
        self, source: Array, on: Array, stretch: Stretch, rng: np.random.Generator, noise_sign: int = 1
    ) -> Spectra:
        """Record a source, and condition the data."""
        strains: Sequence[Strain | None] = self.record(source, on, stretch, rng, noise_sign)
        return whiten(strains, self.inverse_psds(stretch, on, rng.spawn(1)[0]), stretch)
