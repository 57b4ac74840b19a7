"""Both engines for sources that are analysed without a waveform. Events are selected on their optimal SNR."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.detectors.noise import Grid, NoiseCurve, log_edges
from selfcal_sim.detectors.triangle import NullSum
from selfcal_sim.likelihood.unmodelled.events import Excess, TriangleData, UnmodelledEvents, sub_band_edges, sub_bands
from selfcal_sim.simulation.projector import seconds_above
from selfcal_sim.simulation.recorder import Recorder
from selfcal_sim.simulation.scene import Observed, Scene
from selfcal_sim.simulation.strain import stretch_of
from selfcal_sim.sources.derivatives import local_model
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.strain.conditioning import Spectra, taper_seconds

# A SOURCE record (1,), which detectors are on (D,), a stream and the noise's sign -> the data in sub-bands.
Recording = Callable[[Array, Array, np.random.Generator, int], list[Spectra]]
_STEP = 0.03  # in ln f, of the bins on which errors are resolved
_SIZES_PER_OCTAVE = 2  # few sizes, so that their grids can be kept


class SpectrumMaker:
    """The fast engine's data: each sub-band is drawn as a spectrum, and only for as long as its signal lasts."""

    def __init__(self, scene: Scene, curves: Sequence[NoiseCurve]) -> None:
        self._scene, self._curves = scene, curves
        self._model_on = lru_cache(maxsize=64)(self._new_model)

    def _new_model(self, low: float, high: float, size: int) -> tuple[SignalModel, Array]:
        """Return the model on so many even frequencies within a sub-band, and the errors 1 + c (D, N) there."""
        frequencies = low + (np.arange(size) + 0.5) * (high - low) / size
        whitening = np.sqrt([4 * (high - low) / size * curve.inverse_psd(frequencies) for curve in self._curves])
        grid = Grid(frequencies, whitening * self._scene.noise_scale(frequencies))
        return replace(self._scene.model, grid=grid), self._scene.errors.factors(frequencies)

    def _sub_band(self, source: Array, low: float, high: float, rng: np.random.Generator, noise_sign: int) -> Spectra:
        scene = self._scene
        seconds = sum(seconds_above(source, low, scene.model.approximant)) + taper_seconds(low)
        size = 2 ** (np.ceil(_SIZES_PER_OCTAVE * np.log2(seconds * (high - low))) / _SIZES_PER_OCTAVE)
        model, factors = self._model_on(low, high, round(size))
        frequencies = model.grid.frequencies
        local = local_model(model, source, (model.grid.whitening * factors)[None], "nothing")
        noise = scene.correlate(rng.normal(size=(*factors.shape, 2)).view(complex)[..., 0], frequencies)
        data = (local.signal * local.arrival(frequencies))[0] + noise_sign * noise
        return Spectra(data, model.grid, source["geocent_time"][0], scene.assumed_noise)

    def __call__(self, source: Array, on: Array, rng: np.random.Generator, noise_sign: int) -> list[Spectra]:
        """Return a `Recording`. The whole triangle is on."""
        edges = sub_band_edges(self._scene.problem.band).tolist()
        return [self._sub_band(source, *ends, rng, noise_sign) for ends in itertools.pairwise(edges)]


def strain_recording(recorder: Recorder) -> Recording:
    """Return the strain engine's data: time series that hold all of a signal, conditioned as recorded ones are."""
    band = recorder.projector.band

    def record(source: Array, on: Array, rng: np.random.Generator, noise_sign: int) -> list[Spectra]:
        stretch = stretch_of(source, band, recorder.projector.approximant)
        return sub_bands(recorder.spectra(source, on, stretch, rng, noise_sign), band)

    return record


class UnmodelledEngine:
    """Estimates each signal from a `recording` of a triangle, and drops those that fail the glitch `veto`."""

    batch = 16

    def __init__(self, scene: Scene, recording: Recording, veto: float = 0.0) -> None:
        self._recording, self._veto, self._treatment = recording, veto, scene.treatment
        self._edges = log_edges(scene.problem.band, _STEP)
        self._null_sum = NullSum.of(scene.model.geometry, [0, 1, 2], np.sqrt(self._edges[1:] * self._edges[:-1]))
        self._templates = scene.templates(self._null_sum.frequencies)

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Observed:
        """Simulate events, and sum up their excess."""
        kept = {}
        for row, own in enumerate(rng.spawn(len(events))):
            parts = self._recording(events.sources[[row]], events.on[row], own, noise_sign)
            data = TriangleData(parts, self._null_sum, self._edges, own)
            if not (self._veto and data.glitch_check(self._templates.basis).p_value < self._veto):
                kept[row] = data.excess
        if not kept:
            return Observed(np.zeros(0, int), np.zeros(0, int))
        found = UnmodelledEvents(self._null_sum, self._templates, self._treatment, Excess.join([*kept.values()]))
        return Observed(np.array([*kept]), np.zeros(0, int), found)
