"""A signal estimated from the time-frequency pixels in which whitened data stand out from their noise.

The data are those of a triangle's signal plane: three series that hold two independent ones. Nothing here bears on a
bias. A poor estimate only costs information.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import expit, softmax

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array

NOISE_ENERGY = 4.0  # of a pixel, on average: two polarisations, each with a real and an imaginary part
_NARROWEST, _WIDTH_STEP = 8, 3  # frequencies in a pixel, and the factor from one resolution to the next
_UNUSED = 1e-4  # weight of a resolution that is not worth transforming back


@dataclass(frozen=True)
class Tiling:
    """Pixels that are `width` adjacent frequencies wide, of `size` evenly spaced ones: a tight Gabor frame.

    Neighbours in frequency overlap by half, so the pixels hold twice the data's energy. Their noise is the data's.
    """

    size: int
    width: int

    @property
    def _window(self) -> Array:
        return np.sin(np.pi * (np.arange(self.width) + 0.5) / self.width)

    def pixels(self, spectra: Array) -> Array:
        """Return the pixels (..., frequencies, times) of spectra (..., size)."""
        hop = self.width // 2
        padded = np.zeros((*spectra.shape[:-1], (-(-self.size // hop) + 2) * hop), complex)
        padded[..., hop : hop + self.size] = spectra
        halves = padded.reshape(*spectra.shape[:-1], -1, hop)
        blocks = np.concatenate([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)
        return fft.ifft(blocks * (np.sqrt(2) * self._window), norm="ortho", overwrite_x=True)

    def spectra(self, pixels: Array) -> Array:
        """Undo `pixels`."""
        blocks, hop = fft.fft(pixels, norm="ortho") * (self._window / np.sqrt(2)), self.width // 2
        return (blocks[..., :-1, hop:] + blocks[..., 1:, :hop]).reshape(*pixels.shape[:-2], -1)[..., : self.size]


def tilings_of(size: int) -> list[Tiling]:
    """Return resolutions that run from a few times in all, to a pixel as wide as all `size` frequencies."""
    count = 1 + max(int(np.log(2 * size / _NARROWEST) / np.log(_WIDTH_STEP)), 0)
    return [Tiling(size, _NARROWEST * _WIDTH_STEP**step) for step in range(count)]


def energy_of(pixels: Array) -> Array:
    """Return the energy (..., F, T) of three series' pixels (..., 3, F, T)."""
    return np.sum(pixels.real**2 + pixels.imag**2, axis=-3)


def pixel_gains(energy: Array) -> Array:
    """Return the share (..., F, T) of each pixel that is taken for signal, given their energies.

    It is Wiener's gain for the energy around the pixel, faded out where noise alone would give that among so many.
    """
    around = (2 * energy + np.roll(energy, 1, -1) + np.roll(energy, -1, -1)) / 4
    local = around / 2
    local[..., 1:, :] += around[..., :-1, :] / 4
    local[..., :-1, :] += around[..., 1:, :] / 4
    base, growth = tuning.EXCESS_THRESHOLD
    threshold = base + growth * np.log(energy.shape[-1] * energy.shape[-2])
    return expit((local - threshold) / tuning.EXCESS_FADE) * (1 - NOISE_ENERGY / np.maximum(local, NOISE_ENERGY))


def _polarised(pixels: Array, gains: Array) -> Array:
    """Return the matrices (S, 3, 3) that take out a polarisation in which the chosen pixels hold only noise."""
    flat, weights = pixels.reshape(*pixels.shape[:2], -1), gains.reshape(len(gains), 1, -1)
    values, vectors = np.linalg.eigh((flat * weights) @ flat.conj().swapaxes(1, 2))
    noise = NOISE_ENERGY / 2 * (weights.sum(axis=2) + tuning.POLARISATION_MARGIN * np.sqrt(np.sum(weights**2, axis=2)))
    kept = 1 - noise / np.maximum(values, noise + 1e-100)
    kept /= kept[:, -1:] + 1e-100  # the pixels' own gains have already allowed for the noise in the stronger one
    return (vectors * kept[:, None]) @ vectors.conj().swapaxes(1, 2)


def estimate_signal(spectra: Array) -> Array:
    """Return the signal (S, 3, N) in each of S sets of whitened spectra, as a smooth function of them.

    The resolutions that gather it into the fewest pixels count most.
    """
    tilings = tilings_of(spectra.shape[-1])
    energies = (energy_of(tiling.pixels(spectra)) for tiling in tilings)  # one at a time, for a signal may be long
    merits = [np.sum(pixel_gains(energy) * (energy - tuning.PIXEL_COST), axis=(1, 2)) / 2 for energy in energies]
    signal = np.zeros(spectra.shape, complex)
    for tiling, weight in zip(tilings, softmax(np.array(merits) / tuning.RESOLUTION_BLEND, axis=0), strict=True):
        if weight.max() > _UNUSED:
            gains = pixel_gains(energy_of(pixels := tiling.pixels(spectra)))
            signal += weight[:, None, None] * _polarised(pixels, gains) @ tiling.spectra(pixels * gains[:, None])
    return signal
