"""The data of some events on coarse frequency bins, as a source fit takes them.

A bin of width df keeps sinc(pi df tau) of a signal that passes it tau later than the template, and that loss
would pass for a gain. So bins are narrow, and each detector's template arrives when its signal does.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, PerEvent
from selfcal_sim.detectors.noise import Grid
from selfcal_sim.detectors.response import Geometry
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.sources.waveforms import polarisations
from selfcal_sim.strain.conditioning import LATTICE, Spectra
from selfcal_sim.strain.search import Trigger

_NARROWEST_UP_TO = 128.0  # Hz; above it the bins' width doubles with each octave


@dataclass(frozen=True, eq=False)
class Observation(PerEvent):
    """Whitened `data` (E, D, K) on a grid's bins, with standard normal real and imaginary noise.

    A signal appears as whitening x (F+ h+ + Fx hx) x exp(-2 pi i f (delay + t)), where t is its merger's
    time after the trigger's. `whitening` (E, D, K) is zero for a detector that is off. `triggers` are SOURCE
    records of which only what a search hands over is read: a template's masses and aligned spins, and a
    `geocent_time` within 40 ms of the arrival in the loudest detector.
    """

    data: Array
    whitening: Array
    triggers: Array

    def corrected(self, factors: Array) -> Self:
        """Allow for known errors 1 + c (D, K). They go into the signal, since the noise curve is of the data."""
        return replace(self, whitening=self.whitening * factors)


def bin_edges(band: tuple[float, float]) -> Array:
    """Return the edges in Hz of the bins within a band. They are multiples of LATTICE."""
    edges, high = [np.ceil(band[0] / LATTICE) * LATTICE], np.floor(band[1] / LATTICE) * LATTICE
    while edges[-1] < high:
        octaves = max(np.floor(np.log2(edges[-1] / _NARROWEST_UP_TO)) + 1, 0)
        edges.append(min(edges[-1] + LATTICE * 2**octaves, high))
    return np.array(edges)


def bin_centres(edges: Array) -> Array:
    """Return the mean frequency of the dense points in each bin."""
    return (edges[1:] + edges[:-1]) / 2


def compress(spectra: Spectra, edges: Array, template: Array, arrivals: Array, approximant: str) -> tuple[Array, Array]:
    """Return data and whitening (D, K) on the bins, with time zero at the time of `template`.

    The template is a face-on SOURCE record (1,) that reaches each detector `arrivals` (D,) s after that.
    For it the binned model is exact, whatever lines the noise has, and the noise stays standard normal.
    """
    starts = np.searchsorted(spectra.grid.frequencies, edges)
    inside, starts = slice(starts[0], starts[-1]), starts - starts[0]
    frequencies, centres = spectra.grid.frequencies[inside], bin_centres(edges)
    bins = np.repeat(np.arange(len(centres)), np.diff(starts))
    dense, central = (polarisations(template, at, approximant)[0, 0] for at in (frequencies, centres))
    ended = np.logical_or.reduceat(dense == 0, starts[:-1]) | (central == 0)  # past the ringdown
    relative = np.divide(dense, central[bins], out=np.ones_like(dense), where=~ended[bins])
    later = np.exp(-2j * np.pi * (frequencies - centres[bins]) * arrivals[:, None])
    filters = spectra.grid.whitening[:, inside] * relative * later
    whitening = np.sqrt(np.add.reduceat(np.abs(filters) ** 2, starts[:-1], axis=1))
    data = spectra.at_time(template["geocent_time"][0])[:, inside]
    sums = np.add.reduceat(filters.conj() * data, starts[:-1], axis=1)
    return np.divide(sums, whitening, out=np.zeros_like(sums), where=whitening > 0), whitening


def observation_of(model: SignalModel, edges: Array, spectra: Spectra, trigger: Trigger) -> Observation:
    """Return what the fit takes of one event. For a peak that may be noise, the loudest's time serves."""
    arrivals = np.where(trigger.snrs > tuning.SNR_SURELY_SIGNAL, trigger.arrivals, 0.0)
    data, whitening = compress(spectra, edges, trigger.template, arrivals, model.approximant)
    return Observation(data[None], whitening[None].astype(complex), trigger.template)


def binned_model(geometry: Geometry, edges: Array, approximant: str) -> SignalModel:
    """Return the model to fit binned data with. Its whitening is 1, since each event brings its own."""
    centres = bin_centres(edges)
    return SignalModel(geometry, Grid(centres, np.ones((len(geometry.lengths), len(centres)))), approximant)
