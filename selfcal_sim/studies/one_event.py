"""What would one loud event measure? The widths of its calibration's posterior, frequency by frequency.

The posterior is linearised: its precision is the prior's plus the Fisher matrix of all the data, with the source
marginalised. The prior is on absolute errors, and so are the widths.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.families import DEGREE
from selfcal_sim.calibration.priors import build_prior
from selfcal_sim.likelihood.filters import EventFilter
from selfcal_sim.likelihood.one_detector import AMPLITUDES
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.sources.derivatives import LocalModel, local_model
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.signals import SignalModel
from selfcal_sim.sources.waveforms import DOMINANT_MODE
from selfcal_sim.strain.correlation import NoiseCovariance
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.forecast import draw_sample

DEFAULT_NODES = 10
DEFAULT_SAMPLE = 500
KINDS = ("gain", "phase_deg")
_QUANTILES = {"median": 0.5, "lower_90": 0.05, "upper_90": 0.95}
_STEP = 1e-6  # rad
_CACHE_ELEMENTS = 25_000  # events x detectors x bins in one step


class Widths(NamedTuple):
    """Standard deviations of gain and of phase in degrees: the `prior` (D, 2, K), and each `posterior` (E, D, 2, K)."""

    prior: Array
    posterior: Array


def _prior_covariance(case: Case) -> Array:
    """Return the covariance (P, P), in full scales, of the study's prior. The broad one fills its gaps."""
    problem = case.problem
    prior = build_prior(case.study.prior, problem.detectors, problem.family, problem.band, tuning.BROAD_PRIOR)
    assert prior
    free = problem.free_directions().sum(axis=1) / problem.scales  # a perfect detector has no width
    return prior.covariance * np.outer(free, free)


def _free_source(model: SignalModel, events: Events) -> LocalModel:
    """Return the local model with every parameter free, and with a prior on the orientation for any waveform.

    The coherent estimator gives the dominant mode two unbounded amplitudes instead. A posterior knows that most
    detections are nearly circularly polarised, and without that the gains would come out up to a third wider.
    """
    whitening = events.on[..., None] * model.grid.whitening
    local = local_model(model, events.sources, whitening, "everything")
    if model.approximant not in DOMINANT_MODE:
        return local
    changes = [local.signal, 1j * local.signal]
    for angle in ("theta_jn", "psi"):
        moved = events.sources.copy()
        moved[angle] += np.where(moved[angle] > 1, -_STEP, _STEP)
        changes.append((local_model(model, moved, whitening, "nothing").signal - local.signal) / _STEP)
    tangents, widths = local.tangents.copy(), local.widths.copy()
    tangents[:, AMPLITUDES], widths[AMPLITUDES] = np.stack(changes, axis=1), [np.inf] * 2 + [tuning.ANGLE_WIDTH] * 2
    return replace(local, tangents=tangents, widths=widths)


def _fisher_matrices(case: Case, events: Events) -> Array:
    """Return each event's information (E, P, P) on the parameters, in full scales."""
    grid = case.model.grid
    covariance, step = (
        NoiseCovariance.of(case.assumed_noise, grid.frequencies),
        max(1, _CACHE_ELEMENTS // grid.whitening.size),
    )
    templates = replace(case.problem.templates(grid.frequencies), covariance=covariance)
    parts = (_free_source(case.model, events[start : start + step]) for start in range(0, len(events), step))
    joint = np.concatenate([EventFilter(local, templates, null=False).fisher for local in parts])
    return Summaries.without_noise(joint).fisher


def posterior_widths(case: Case, events: Events, frequencies: Array) -> Widths:
    """Return what each of some events alone says at `frequencies` (K,) in Hz, of detectors that have no error."""
    case = case.with_settings(sources="marginalised", estimator="coherent")
    prior, fisher = _prior_covariance(case), _fisher_matrices(case, events)
    posterior = np.linalg.solve(np.eye(len(prior)) + prior @ fisher, prior[None])
    basis = case.problem.templates(frequencies).basis
    gradients = np.stack([basis.real, basis.imag / DEGREE])

    def sigmas(covariance: Array) -> Array:
        own = np.einsum("edmdn->edmn", covariance.reshape(-1, *case.problem.shape, *case.problem.shape))
        return np.sqrt(np.maximum(np.sum(own[:, :, None] @ gradients * gradients, axis=-2), 0))

    return Widths(sigmas(prior)[0], sigmas(posterior))


@dataclass(frozen=True, eq=False)
class OneEvent:
    """The `widths` at `frequencies` (K,) in Hz, for events that all have one network SNR, and their `snrs` (E, D)."""

    case: Case
    frequencies: Array
    widths: Widths
    snrs: Array

    def _detector(self, index: int) -> dict[str, Any]:
        entry: dict[str, Any] = {"snr": float(np.median(self.snrs[:, index]))}
        for at, kind in enumerate(KINDS):
            posterior = self.widths.posterior[:, index, at]
            spread = {name: np.quantile(posterior, share, axis=0).tolist() for name, share in _QUANTILES.items()}
            entry[kind] = {"prior": self.widths.prior[index, at].tolist(), **spread}
        return entry

    def as_dict(self) -> dict[str, Any]:
        """Return what `selfcal forecast --one-event --json` prints."""
        case, study = self.case, self.case.study
        return {
            "network": case.network.name,
            "snr": study.fixed_snr,
            "family": study.model.family,
            "waveform": study.waveform,
            "band": list(case.band),
            "sample": len(self.snrs),
            "seed": study.seed,
            "frequencies": self.frequencies.tolist(),
            "detectors": {name: self._detector(index) for index, name in enumerate(case.network.names)},
        }


def forecast_one_event(case: Case, sample: int) -> tuple[OneEvent, list[str]]:
    """Work out the widths for `sample` detections, with every detector on. Also return the notes on a catalogue."""
    if case.bursts:
        raise InputError("--one-event trusts a binary's waveform, and the population is one of bursts")
    case = case.with_settings(fewest_detectors=len(case.network.names))
    blocks, _, notes = draw_sample(case, sample)
    nodes = case.problem.family.nodes
    frequencies = np.geomspace(*case.band, DEFAULT_NODES) if nodes is None else np.unique(nodes)
    parts = [posterior_widths(case, block, frequencies) for block in blocks]
    widths = Widths(parts[0].prior, np.concatenate([part.posterior for part in parts]))
    return OneEvent(case, frequencies, widths, Events.join(blocks).snrs), notes
