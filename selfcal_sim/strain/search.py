"""A matched-filter search around rough values, which hands a template and a time to the source fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from selfcal_sim.base.arrays import Array, as_real
from selfcal_sim.detectors.noise import Grid
from selfcal_sim.sources.derivatives import at_coordinates, coordinates_of, log_slopes
from selfcal_sim.sources.parameters import SOURCE
from selfcal_sim.sources.signals import SignalModel, power
from selfcal_sim.strain.conditioning import Spectra, inspiral_seconds, taper_seconds

_MISMATCH = 0.03  # at most, in each of the lattice's two directions
_BLOCK = 0.3  # range of ln(chirp mass) that shares one metric
_LARGEST_STEP = 0.06  # in ln(chirp mass)
_SPIN_RANGE = {"black holes": 0.6, "neutron stars": 0.05}  # of the effective spin, about the rough one
_HEAVIEST_NEUTRON_STAR = 3.0
_RINGING = 0.25  # of a window's ramp: how far a template reaches beyond its own ends
_SIGNAL_KEPT = 0.985  # share of an inspiral's SNR^2 below the highest frequency that is searched
_ELEMENTS = 2**19  # templates x samples in one step
_METRIC_BINS = 400


class Region(NamedTuple):
    """Where to search: around the SOURCE record `rough` (1,), by `spread` in ln(chirp mass) and `window` s.

    `ratios` are symmetric mass ratios to try in place of the rough one. A signal that has no masses lasts `seconds`.
    """

    rough: Array
    spread: float
    window: float
    ratios: tuple[float, ...] = ()
    seconds: float | None = None

    def longest_inspiral(self, low: float, approximant: str) -> float:
        """Return the seconds for which the lightest template is above `low` Hz."""
        if self.seconds is not None:
            return self.seconds
        lightest = at_coordinates(self.rough, coordinates_of(self.rough) - [self.spread, 0, 0, 0])[0]
        return inspiral_seconds(lightest["mass_1"], lightest["mass_2"], low, approximant)


@dataclass(frozen=True, eq=False)
class Trigger:
    """The best `template`, a SOURCE record (1,) whose time is its arrival in the loudest detector.

    `snrs` (D,) are its peaks, and `arrivals` (D,) their times in s after the template's.
    """

    template: Array
    snrs: Array
    arrivals: Array


def face_on(sources: Array) -> Array:
    """Return SOURCE records with only the masses, aligned spins, tides and times of `sources`."""
    templates = np.zeros(len(sources), SOURCE)
    for name in ("mass_1", "mass_2", "chi_1", "chi_2", "lambda_1", "lambda_2", "geocent_time"):
        templates[name] = sources[name]
    templates["luminosity_distance"] = 1000.0
    return templates


def _coarse(model: SignalModel) -> SignalModel:
    """Return the model on a few bins, for one detector that is as sensitive as the network."""
    frequencies = model.grid.frequencies
    starts = np.unique(np.searchsorted(frequencies, np.geomspace(frequencies[0], frequencies[-1], _METRIC_BINS)[:-1]))
    weights = np.add.reduceat(np.sum(model.grid.whitening**2, axis=0), starts)
    return replace(model, grid=Grid(frequencies[starts], np.sqrt(weights)[None]))


def _metric(coarse: SignalModel, template: Array) -> Array:
    """Return g (2, 2) in ln(chirp mass) and effective spin: the mismatch at the best time is x.g.x / 2."""
    waves = coarse.waves(template)
    whitened = np.abs(waves[0, 0]) * coarse.grid.whitening[0]
    if not whitened.max() > 0:
        return np.eye(2)
    whitened /= np.linalg.norm(whitened)
    slopes = as_real(log_slopes(coarse, template, waves)[0, [0, 2], 0] * whitened)
    free = as_real(np.array([whitened, 1j * whitened, 1j * coarse.grid.frequencies * whitened]))
    slopes -= np.linalg.lstsq(free.T, slopes.T)[0].T @ free
    return slopes @ slopes.T + 1e-9 * np.eye(2)


def _centres(middle: float, reach: float, step: float) -> Array:
    """Return an odd number of points, at most `step` apart, whose cells cover `middle` +- `reach`."""
    each_side = max(int(np.ceil(reach / step - 0.5)), 0)
    return middle + np.arange(-each_side, each_side + 1) * reach / (each_side + 0.5)


def _block(coarse: SignalModel, rough: Array, centre: Array, reach: float) -> Array:
    """Return the coordinates (T, 4) of a lattice within `reach` of `centre` (4,) in ln(chirp mass)."""
    lightest = at_coordinates(rough, centre[None] - [reach, 0, 0, 0])
    (by_mass, mixed), (_, by_spin) = _metric(coarse, lightest)
    kind = "neutron stars" if rough["mass_1"][0] < _HEAVIEST_NEUTRON_STAR else "black holes"
    masses = _centres(centre[0], reach, min(np.sqrt(8 * _MISMATCH / by_mass), _LARGEST_STEP))
    spin_step = np.sqrt(8 * _MISMATCH / max(by_spin - mixed**2 / by_mass, 1e-9))
    spins = np.unique(np.clip(_centres(centre[2], _SPIN_RANGE[kind], spin_step), -0.95, 0.95))
    return np.array([[mass, centre[1], spin, 0.0] for mass in masses for spin in spins])


def template_bank(model: SignalModel, region: Region) -> Array:
    """Return SOURCE records (T,) that cover a region for the noise of a model's grid."""
    rough, coarse = face_on(region.rough), _coarse(model)
    log_chirp, ratio, spin, _ = coordinates_of(rough)[0]
    middles = _centres(log_chirp, region.spread, _BLOCK)
    blocks = [
        _block(coarse, rough, np.array([middle, each, spin, 0]), region.spread / len(middles))
        for middle in middles
        for each in region.ratios or [ratio]
    ]
    coordinates = np.concatenate(blocks)
    return at_coordinates(np.repeat(rough, len(coordinates)), coordinates)


class _Filter:
    """The SNR time series of templates in one event's data, within `window` s of its time zero."""

    def __init__(self, model: SignalModel, spectra: Spectra, window: float) -> None:
        frequencies, whitening = spectra.grid.frequencies, spectra.grid.whitening
        below = np.cumsum(np.sum(whitening**2, axis=0) * frequencies ** (-7 / 3))
        kept = slice(np.searchsorted(below, _SIGNAL_KEPT * below[-1]) + 2)
        self.model = replace(model, grid=Grid(frequencies[kept], whitening[:, kept]))
        self._weighted = (spectra.data * whitening)[:, kept] / whitening.max()
        self._weights = (whitening[:, kept] / whitening.max()) ** 2
        self.length = fft.next_fast_len(int(1.5 * self._weights.shape[1]))
        step = 1 / (self.length * (frequencies[1] - frequencies[0]))
        vertices = model.geometry.vertices[whitening.any(axis=1)]
        offsets = np.linalg.norm(model.geometry.vertices - vertices.mean(axis=0), axis=1)
        self.reaches = np.ceil(offsets / step).astype(int) + 1  # samples from the middle of the network
        each_side = int(window / step) + self.reaches.max()
        self._lags = np.arange(-each_side, each_side + 1)
        self.times = self._lags * step

    def powers(self, templates: Array) -> Array:
        """Return SNR^2 (T, D, lags)."""
        waves = np.nan_to_num(self.model.waves(templates)[:, 0])
        norms = np.sqrt(np.abs(waves) ** 2 @ self._weights.T)
        products = waves.conj()[:, None] * self._weighted / np.where(norms > 0, norms, 1)[..., None]
        series = fft.ifft(products.astype(np.complex64), self.length, norm="forward")
        return power(series[..., self._lags, None])

    def coincident(self, powers: Array) -> Array:
        """Sum the detectors' peaks within the light's travel time of each lag (T, lags)."""
        return np.sum(
            [ndimage.maximum_filter1d(powers[:, d], 2 * reach + 1) for d, reach in enumerate(self.reaches)],
            axis=0,
        )

    def loudness(self, templates: Array) -> Array:
        """Return each template's best network SNR^2 (T,)."""
        parts = np.array_split(templates, 1 + len(templates) * self.length // _ELEMENTS)
        return np.concatenate([self.coincident(self.powers(part)).max(axis=1) for part in parts if len(part)])

    def trigger(self, template: Array, time: float) -> Trigger:
        """Return the trigger of one template (1,) in data whose time zero is the GPS `time`."""
        powers = self.powers(template)
        middle = self.coincident(powers)[0].argmax()
        near = np.abs(np.arange(len(self.times)) - middle) <= self.reaches[:, None]
        peaks = (powers[0] * near).argmax(axis=1)
        snrs = np.sqrt(powers[0, np.arange(len(peaks)), peaks])
        loudest = self.times[peaks[snrs.argmax()]]
        template = template.copy()
        template["geocent_time"] = time + loudest
        return Trigger(template, snrs, self.times[peaks] - loudest)


def _shortened(spectra: Spectra, seconds: float) -> Spectra:
    """Return the data of a longer stretch on the coarser grid that suffices for short templates.

    Each detector's data are weighted by 1 / S before they are cut, so that lines stay notched out.
    """
    frequencies, whitening = spectra.grid.frequencies, spectra.grid.whitening
    duration, edge = 1 / (frequencies[1] - frequencies[0]), _RINGING * taper_seconds(frequencies[0])
    factor = int(duration / (seconds + 2 * edge))
    if factor < 2:
        return spectra
    length = factor * fft.next_fast_len(-(-len(frequencies) // factor))
    series = fft.ifft(spectra.data * whitening, length)
    times = fft.fftfreq(length) * duration
    series[:, (times < -seconds - edge) | (times > edge)] = 0
    middles = np.arange(factor // 2, len(frequencies), factor)
    weighted = fft.fft(series)[:, middles] * factor
    coarse = np.sqrt(np.add.reduceat(whitening**2, middles - factor // 2, axis=1))
    data = np.divide(weighted, coarse, out=np.zeros_like(weighted), where=coarse > 0)
    return Spectra(data, Grid(frequencies[middles], coarse), spectra.time)


def _by_length(bank: Array, low: float, approximant: str) -> Iterator[tuple[Array, float]]:
    """Yield the rows of templates that last about as long, with the longest of their lengths in s."""
    seconds = np.array([inspiral_seconds(each["mass_1"], each["mass_2"], low, approximant) for each in bank])
    groups = np.log2(np.maximum(2 * seconds, 1)).astype(int)
    for group in np.unique(groups):
        yield np.flatnonzero(groups == group), seconds[groups == group].max()


def search(model: SignalModel, spectra: Spectra, region: Region) -> Trigger:
    """Return the loudest coincident trigger in a region, for data whose time zero is the rough time."""
    bank = template_bank(spectra.model(model), region)
    loudness = np.zeros(len(bank))
    for rows, seconds in _by_length(bank, spectra.grid.frequencies[0], model.approximant):
        shortened = _shortened(spectra, seconds + region.window)
        loudness[rows] = _Filter(model, shortened, region.window).loudness(bank[rows])
    return _Filter(model, spectra, region.window).trigger(bank[[loudness.argmax()]], spectra.time)
