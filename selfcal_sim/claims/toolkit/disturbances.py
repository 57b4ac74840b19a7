"""What disturbs one event's filter: other signals, noise and glitches, each taken apart from the rest.

By Campbell's theorem that is the rate times the squared output, integrated over the other merger's time. By
Parseval's the integral needs no phase of either waveform, so a coarse grid serves even for signals of hours.
"""

from dataclasses import dataclass, replace

import numpy as np

from selfcal_sim.base.arrays import Array
from selfcal_sim.likelihood.kernels import null_part, signal_plane
from selfcal_sim.likelihood.known import Aligned
from selfcal_sim.simulation.recorder import Glitches, Recorder
from selfcal_sim.sources.derivatives import LocalModel
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.strain.conditioning import Spectra, Stretch, whiten

_SLIDE = 0.3  # s; the window is flat for at least 0.5 s on either side of a signal


def confusion_spectrum(others: LocalModel, rates: Array, frequencies: Array) -> Array:
    """Return the covariance (D, D, K) that signals with `rates` (E,) in Hz add to the whitened noise's identity."""
    recorded = others.signal * others.arrival(frequencies)
    return np.einsum("eak,ebk->abk", rates[:, None, None] * recorded, recorded.conj()) / (2 * np.gradient(frequencies))


def null_filters(local: LocalModel, probe: Array, frequencies: Array) -> Array:
    """Return the filters (E, D, K) for an error `probe` (D, K), as they apply to data that are not aligned."""
    return null_part(signal_plane(local.patterns), (probe * local.signal)[:, None])[:, 0] * local.arrival(frequencies)


def added_variance(filters: Array, spectrum: Array) -> Array:
    """Return what a `confusion_spectrum` adds to the variance (E,) of each filter's output."""
    return np.einsum("eak,eak->e", filters.conj(), np.einsum("abk,ebk->eak", spectrum, filters)).real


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
