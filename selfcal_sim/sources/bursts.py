"""Sine-Gaussian bursts, as LAL and bilby define them: their waveform, and the ones that a network detects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.detectors.response import antenna_patterns
from selfcal_sim.sources.detections import Events, draw_detectors_on, usable_share
from selfcal_sim.sources.parameters import SOURCE, isotropic_sources
from selfcal_sim.sources.populations import SineGaussians
from selfcal_sim.sources.signals import SignalModel, hour_angle

# A burst's record has its central `frequency` in Hz and its `quality` Q besides. Its masses are zero.
BURST = np.dtype([*SOURCE.descr, ("frequency", np.float64), ("quality", np.float64)])
HRSS_AT_1_MPC = 1e-21  # the root of the integral of h+^2 + hx^2 of a burst that is seen face-on, in 1/sqrt(Hz)
RATE_ABOVE_SNR = 12.0
_DENSE_SLOPE = 1.0  # k in N(> SNR) ~ SNR^-k of a dense draw, so that its weights go as 1 / SNR^2
_WIDTHS = 4.0  # of the envelope, on each side, that hold all of a burst


def are_bursts(sources: Array) -> bool:
    """Say whether records are those of bursts."""
    return sources.dtype == BURST


def half_length(frequency: float, quality: float) -> float:
    """Return the seconds for which a burst lasts on each side of its peak."""
    return _WIDTHS * quality / (np.sqrt(2) * np.pi * frequency)


def sine_gaussians(bursts: Array, frequencies: Array) -> Array:
    """Return h+ and hx (E, 2, K) in 1/Hz of BURST records, with their peaks at time zero.

    They are polarised like a binary's signal at the inclination `theta_jn`.
    """
    centre, phase = bursts["frequency"][:, None], np.exp(1j * bursts["phase"])[:, None]
    width = bursts["quality"][:, None] / (np.sqrt(2) * np.pi * centre)
    near, far = (np.exp(-((np.pi * width * (frequencies - sign * centre)) ** 2)) for sign in (1, -1))
    size = HRSS_AT_1_MPC / bursts["luminosity_distance"][:, None] * np.sqrt(width * np.sqrt(np.pi / 8))
    cosine = np.cos(bursts["theta_jn"])[:, None]
    plus, cross = (1 + cosine**2) / 2 * (near * phase + far / phase), -1j * cosine * (near * phase - far / phase)
    return np.stack([size * plus, size * cross], axis=1)


@dataclass(frozen=True, eq=False)
class BurstModel(SignalModel):
    """The signals of BURST records. The Earth does not turn while one lasts."""

    def waves(self, sources: Array) -> Array:
        """Return h+ and hx (E, 2, K)."""
        return sine_gaussians(sources, self.grid.frequencies)

    def lead(self, sources: Array) -> Array:
        """Return zeros, (E, K) or (E, 1)."""
        return np.zeros((len(sources), len(self.grid.frequencies) if self.full_response else 1))


@dataclass(frozen=True, eq=False)
class BurstSurvey:
    """The bursts that a network detects above an optimal SNR, when `fewest` detectors or more are on."""

    population: SineGaussians
    model: SignalModel
    duties: Sequence[float]
    fewest: int
    threshold: float

    def _heard(self, count: int, rng: np.random.Generator) -> Array:
        """Return BURST records (count,) whose directions and orientations are weighted by the volume that is heard."""
        geometry = self.model.geometry._replace(lengths=0 * self.model.geometry.lengths)
        kept = np.zeros(0, SOURCE)
        while len(kept) < count:
            sources = isotropic_sources(10 * count, rng)
            angles, frozen = (hour_angle(sources), sources["dec"].copy(), sources["psi"].copy()), (len(sources), 1)
            patterns = antenna_patterns(geometry, *angles, np.zeros(1), np.zeros(frozen))[0][..., 0].real
            cosine = np.cos(sources["theta_jn"])[:, None]
            share = np.mean((patterns[..., 0] * (1 + cosine**2) / 2) ** 2 + (patterns[..., 1] * cosine) ** 2, axis=1)
            kept = np.append(kept, sources[rng.random(len(sources)) < share ** (tuning.EUCLIDEAN_SLOPE / 2)])
        bursts = np.zeros(count, BURST)
        bursts[list(SOURCE.names or ())] = kept[:count]
        return bursts

    @property
    def _lowest(self) -> float:
        """The least SNR. Flat space has endless bursts above none."""
        return max(self.threshold, 1.0)

    def _dense_weights(self, snrs: Array) -> Array:
        """Return the number of detections that each burst of a dense draw stands for, given their network SNRs."""
        return tuning.EUCLIDEAN_SLOPE / _DENSE_SLOPE * (snrs / self._lowest) ** (_DENSE_SLOPE - tuning.EUCLIDEAN_SLOPE)

    def draw(self, count: int, rng: np.random.Generator, *, dense: bool = False) -> Events:
        """Return the next `count` detections. A `dense` draw has more loud ones, and weights."""
        population = self.population
        bursts, on = self._heard(count, rng), draw_detectors_on(self.duties, self.fewest, count, rng)
        for name in ("frequency", "quality"):
            least, most = getattr(population, name)
            bursts[name] = least * (most / least) ** rng.random(count)
        bursts["luminosity_distance"] = 1.0
        snrs = self.model.detector_snrs(bursts) * on
        if not snrs.any(axis=1).all():
            raise InputError("some of the bursts lie where the detectors hear nothing; narrow their `frequency`")
        wanted = self._lowest * (1 - rng.random(count)) ** (-1 / (_DENSE_SLOPE if dense else tuning.EUCLIDEAN_SLOPE))
        scale, weight = wanted / np.linalg.norm(snrs, axis=1), self._dense_weights(wanted) if dense else np.ones(count)
        bursts["luminosity_distance"] /= scale
        rate = population.rate * (self._lowest / RATE_ABOVE_SNR) ** -tuning.EUCLIDEAN_SLOPE
        years = weight / (rate * usable_share(self.duties, self.fewest))
        return Events(bursts, on, snrs * scale[:, None], np.zeros(count, int), years, weight, np.full(count, dense))

    def with_extra(self, plain: Events, count: int, rng: np.random.Generator) -> Events:
        """Add `count` events of a dense draw to a plain one. Weighted, all stand for the plain one's time."""
        both = Events.join([plain, replace(self.draw(count, rng, dense=True), years=np.zeros(count))])
        return replace(both, weight=1 / (1 + count / len(plain) / self._dense_weights(both.network_snr)))

    def check_waveforms(self) -> None:
        """Do nothing: unlike a binary's, a burst's waveform cannot fail."""
