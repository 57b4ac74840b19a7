"""One event's conditioned data taken apart. Conditioning is linear, so the parts can be scaled and recombined."""

from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.analysis.conditioning import Spectra, Stretch, whiten
from selfcal_sim.analysis.dense import Aligned
from selfcal_sim.base.arrays import Array
from selfcal_sim.simulation.strain_recorder import Recorder
from selfcal_sim.simulation.strain_settings import Glitches
from selfcal_sim.sources.signals import SignalModel

_SLIDE = 0.3  # s; the window is flat for at least 0.5 s on either side of a signal


@dataclass(frozen=True, eq=False)
class Layers:
    """The `quiet` data, with signals alone, and the Gaussian `noise` and `glitches` (1, D, N) aligned like them."""

    quiet: Aligned
    noise: Array
    glitches: Array

    def adding(self, extra: Array) -> Aligned:
        """Return the quiet data with something (1, D, N) added."""
        return replace(self.quiet, data=self.quiet.data + extra)

    def slid_noise(self, count: int) -> Array:
        """Return the noise (count, 1, D, N) at other times, which a filter of wide band finds nearly independent."""
        times = np.linspace(-_SLIDE, _SLIDE, count)[:, None, None, None]
        return self.noise * np.exp(2j * np.pi * times * self.quiet.frequencies)


def layers_of(recorder: Recorder, model: SignalModel, source: Array, on: Array, stretch: Stretch, seed: int) -> Layers:
    """Record a known SOURCE record (1,). Recorders that are given one `seed` and `stretch` share their noise."""
    inverse_psds = recorder.inverse_psds(stretch, on, np.random.default_rng([seed, 1]))

    def spectra(*, noise: bool, glitches: bool) -> Spectra:
        changes = {"noise": noise} | ({} if glitches else {"glitches": Glitches()})
        partial = replace(recorder, settings=recorder.settings.model_copy(update=changes))
        return whiten(partial.record(source, on, stretch, np.random.default_rng([seed, 2]), 1), inverse_psds, stretch)

    signals = spectra(noise=False, glitches=False)
    quiet = Aligned.on(model, signals, source)

    def added_in(more: Spectra) -> Array:
        extra = replace(more, data=more.data - signals.data).at_time(source["geocent_time"][0])
        return extra * quiet.local.arrival(quiet.frequencies).conj()

    with_glitches = spectra(noise=False, glitches=True) if recorder.settings.glitches.chance else signals
    return Layers(quiet, added_in(spectra(noise=True, glitches=False)), added_in(with_glitches))
