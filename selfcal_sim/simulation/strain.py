"""The strain engine: time series go through the same conditioning, search and filters as real data."""

from dataclasses import dataclass, replace

import lal
import numpy as np

from selfcal_sim.analysis.binning import bin_edges, observation_of
from selfcal_sim.analysis.conditioning import Spectra, Stretch, inspiral_seconds
from selfcal_sim.analysis.dense import Aligned
from selfcal_sim.analysis.fitting.description import best_fit_sources
from selfcal_sim.analysis.fitting.fitter import Fitter
from selfcal_sim.analysis.fitting.observation import Observation
from selfcal_sim.analysis.fitting.scores import FittedEvents, Method
from selfcal_sim.analysis.iteration import Correction
from selfcal_sim.analysis.local_model import Freedom
from selfcal_sim.analysis.search import Region, face_on, search
from selfcal_sim.analysis.summaries import Summaries
from selfcal_sim.base.arrays import Array
from selfcal_sim.simulation.fitted import Searched
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.simulation.strain_recorder import Recorder
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.parameters import chirp_mass
from selfcal_sim.sources.signals import SignalModel

_BATCH = 8
_MASS_ERROR = 0.1  # of each rough mass, at most
_PHASE_ERROR = 10.0  # rad of inspiral that a rough chirp mass may be off by; a long signal pins it down
_TIME_ERROR = 0.05  # s
_SEARCH_MARGIN = 1.5


def stretch_of(source: Array, band: tuple[float, float], approximant: str) -> Stretch:
    """Return the stretch that holds a known SOURCE record (1,)."""
    seconds = inspiral_seconds(source["mass_1"][0], source["mass_2"][0], band[0], approximant)
    return Stretch.around(source["geocent_time"][0], seconds, band)


def rough_region(source: Array, low: float, rng: np.random.Generator) -> Region:
    """Return what an alert says of a SOURCE record (1,): wrong masses, a wrong time, and no spin or tides."""
    chirp = chirp_mass(source["mass_1"], source["mass_2"])[0]
    error = min(_MASS_ERROR, _PHASE_ERROR * 128 / 3 * (np.pi * lal.MTSUN_SI * chirp * low) ** (5 / 3))
    masses = np.array([source["mass_1"][0], source["mass_2"][0]]) * np.exp(_MASS_ERROR * rng.uniform(-1, 1, 2))
    masses *= chirp * np.exp(error * rng.uniform(-1, 1)) / chirp_mass(*masses)
    rough = np.zeros(1, source.dtype)
    rough["mass_2"], rough["mass_1"] = np.sort(masses)
    rough["geocent_time"] = source["geocent_time"] + _TIME_ERROR * rng.uniform(-1, 1)
    return Region(face_on(rough), _SEARCH_MARGIN * error, _SEARCH_MARGIN * _TIME_ERROR)


@dataclass(frozen=True, eq=False)
class Filtered:
    """Events whose sources needed no fit, with the summaries of the `selected` ones."""

    selected: Array
    failed: Array
    parts: list[Summaries]

    def summaries(self, count: int, correction: Correction | None) -> Summaries:
        """Return the first `count` summaries. A correction would change no source, so none is taken."""
        assert correction is None
        return Summaries.join(self.parts[:count])


class KnownStrainEngine:
    """Filters the dense data with each true source, less what a marginalised one's parameters mimic."""

    batch = _BATCH

    def __init__(self, scene: Scene, recorder: Recorder, model: SignalModel, *, marginalised: bool) -> None:
        self._scene, self._recorder, self._model = scene, recorder, model
        self._freedom: Freedom = "nothing" if not marginalised else "sky" if scene.null else "everything"

    def align(self, source: Array, on: Array, rng: np.random.Generator, noise_sign: int = 1) -> Aligned:
        """Return the data of a SOURCE record (1,), which is known as the reference detector records it."""
        projector = self._recorder.projector
        stretch = stretch_of(source, projector.band, projector.approximant)
        spectra = self._recorder.spectra(source, on, stretch, rng, noise_sign)
        return Aligned.on(self._model, spectra, source, self._freedom, self._scene.common(stretch.frequencies))

    def _off_centre(self, aligned: Aligned, rng: np.random.Generator, noise_sign: int) -> Aligned:
        """Move the source, to first order, by a draw from the prior that it is marginalised over."""
        widths = np.nan_to_num(aligned.local.widths, posinf=0.0) * self._recorder.settings.noise
        offsets = noise_sign * widths * rng.normal(size=len(widths))
        return replace(aligned, data=aligned.data + np.tensordot(offsets, aligned.local.tangents, (0, 1)))

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Filtered:
        """Simulate and filter events, and drop those that the glitch check vetoes."""
        veto, rows, parts = self._recorder.settings.veto, [], []
        for row, own in enumerate(rng.spawn(len(events))):
            aligned = self.align(events.sources[[row]], events.on[row], own, noise_sign)
            if not (veto and aligned.glitch_check().chance < veto):
                templates = self._scene.templates(aligned.frequencies)
                rows.append(row)
                parts.append(self._off_centre(aligned, own, noise_sign).summaries(templates, null=self._scene.null))
        return Filtered(np.array(rows, int), np.zeros(0, int), parts)


@dataclass(frozen=True, eq=False)
class Vetoed:
    """Fitted events of which only some were `kept` by the glitch check, counted among the fit's selected."""

    selected: Array
    failed: Array
    fitted: FittedEvents
    kept: Array

    def summaries(self, count: int, correction: Correction | None) -> Summaries:
        """Sum up the first `count` events that were kept."""
        return self.fitted.summaries(self.kept[count - 1] + 1, correction)[self.kept[:count]]


class FittedStrainEngine:
    """Searches the dense data around rough values, compresses them, fits, and selects on the measured SNR."""

    batch = _BATCH

    def __init__(self, scene: Scene, recorder: Recorder, fitter: Fitter, method: Method, threshold: float) -> None:
        self._recorder, self._fitter, self._method, self._threshold = recorder, fitter, method, threshold
        self._templates = scene.templates(fitter.model.grid.frequencies)

    def _search(
        self, source: Array, on: Array, rng: np.random.Generator, noise_sign: int
    ) -> tuple[Spectra, Observation]:
        projector, model = self._recorder.projector, self._fitter.model
        region = rough_region(source, projector.band[0], rng)
        seconds = region.longest_inspiral(projector.band[0], model.approximant)
        stretch = Stretch.around(region.rough["geocent_time"][0], seconds, projector.band, region.window)
        spectra = self._recorder.spectra(source, on, stretch, rng, noise_sign)
        return spectra, observation_of(model, bin_edges(projector.band), spectra, search(model, spectra, region))

    def _clean(self, fitted: FittedEvents, spectra: list[Spectra]) -> Array:
        """Return which of the selected events pass the glitch check, as indices among them."""
        model, veto = self._fitter.model, self._recorder.settings.veto
        if not veto:
            return np.arange(len(fitted.selected))
        sources = best_fit_sources(model, fitted.observation, fitted.fits.best)
        checks = [
            Aligned.on(model, spectra[row], sources[[at]]).glitch_check() for at, row in enumerate(fitted.selected)
        ]
        return np.flatnonzero([check.chance >= veto for check in checks])

    def observe(self, events: Events, rng: np.random.Generator, noise_sign: int) -> Searched | Vetoed:
        """Simulate, search, fit and select."""
        searched = [
            self._search(events.sources[[row]], events.on[row], own, noise_sign)
            for row, own in enumerate(rng.spawn(len(events)))
        ]
        observation = Observation(
            *map(np.concatenate, zip(*(vars(each).values() for _, each in searched), strict=True))
        )
        fitted = FittedEvents(self._fitter, observation, self._templates, self._method, self._threshold, rng)
        if not len(fitted.selected):
            return Searched(fitted.selected, fitted.failed, None)
        kept = self._clean(fitted, [spectra for spectra, _ in searched])
        return Vetoed(fitted.selected[kept], fitted.failed, fitted, kept)
