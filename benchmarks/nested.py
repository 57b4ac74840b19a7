"""The joint posterior and its cost, against bilby and dynesty on a problem that they can finish."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest import mock

import bilby
import dynesty.utils
import numpy as np
import pandas as pd
from bilby.core import prior as priors

from benchmarks.findings import Finding
from benchmarks.loud_event import MERGER, Injection
from benchmarks.metropolis import Chains
from selfcal_sim.base.arrays import Array
from selfcal_sim.likelihood.bayesian.sampler import Run, stages
from selfcal_sim.likelihood.bayesian.source_prior import SourcePrior
from selfcal_sim.sources.parameters import chirp_mass, effective_spin

_SOURCE = {"mass_1": 42.0, "mass_2": 32.0, "a_1": 0.2, "a_2": 0.1, "luminosity_distance": 1300.0}
_ANGLES = {"theta_jn": 0.8, "psi": 0.6, "phase": 1.3, "ra": 2.9, "dec": 0.55}
_ALIGNED = dict.fromkeys(("tilt_1", "tilt_2", "phi_12", "phi_jl"), 0.0)
EVENT = Injection(
    _SOURCE | _ANGLES | _ALIGNED,
    SourcePrior("IMRPhenomXAS", (25.0, 40.0), lowest_mass_ratio=0.25, largest_spin=0.8),
    widths={"H1": (0.15, 12.0), "L1": (0.0, 0.0)},
    nodes=4,
    band=(20.0, 256.0),
    seconds=2,
)
_DYNESTY = {"nlive": 200, "sample": "acceptance-walk", "naccept": 10, "dlogz": 0.1}
_PARTICLES, _OUR_RUNS, _THEIR_RUNS = 300, 6, 2
_CHAINS, _GROUPS, _STEPS = 400, 10, 600  # so many steps are dropped, and as many kept
_NODES = [f"recalib_H1_{kind}_{node}" for kind in ("amplitude", "phase") for node in range(EVENT.nodes)]
QUANTITIES = (*_NODES, "chirp mass", "mass ratio", "effective spin", "distance", "|cos inclination|", "declination")


class Result(NamedTuple):
    """One run's `samples` (N, Q) of QUANTITIES, and its CPU `seconds`."""

    samples: Array
    seconds: float


def _quantities(sources: Any, nodes: Array) -> Array:
    masses = sources["mass_1"], sources["mass_2"]
    intrinsic = chirp_mass(*masses), masses[1] / masses[0], effective_spin(sources)
    extrinsic = sources["luminosity_distance"], np.abs(np.cos(sources["theta_jn"])), sources["dec"]
    return np.column_stack([nodes, *intrinsic, *extrinsic])


def our_run(seed: int) -> Result:
    """Search the data and sample the joint posterior."""
    start = time.process_time()
    *_, run = stages(EVENT.posterior(), Run(np.random.default_rng(seed)), _PARTICLES, bayes_factor=False)
    assert run.posterior
    nodes = run.posterior.parameters[:, 0] * np.repeat([1, np.pi / 180], EVENT.nodes)
    return Result(_quantities(run.posterior.sources, nodes), time.process_time() - start)


def _bilby_priors() -> bilby.gw.prior.BBHPriorDict:
    """Return the priors of `EVENT`, with the sky and the time as Hanford and Livingston see them."""
    source, (gain, phase), turn = EVENT.prior, EVENT.widths["H1"], {"minimum": 0, "boundary": "periodic"}
    spins = priors.Uniform(0, source.largest_spin)
    widths = np.repeat([gain, np.radians(phase)], EVENT.nodes)
    return bilby.gw.prior.BBHPriorDict(
        {
            "chirp_mass": bilby.gw.prior.UniformInComponentsChirpMass(*source.chirp_mass),
            "mass_ratio": bilby.gw.prior.UniformInComponentsMassRatio(source.lowest_mass_ratio, 1),
            **{f"chi_{body}": bilby.gw.prior.AlignedSpin(a_prior=spins) for body in (1, 2)},
            "luminosity_distance": priors.PowerLaw(2, 100, 4000),
            "theta_jn": priors.Sine(),
            "zenith": priors.Sine(),
            "azimuth": priors.Uniform(maximum=2 * np.pi, **turn),
            "psi": priors.Uniform(maximum=np.pi, **turn),
            "phase": priors.Uniform(maximum=2 * np.pi, **turn),
            "H1_time": priors.Uniform(MERGER - 0.05, MERGER + 0.02),
            **{name: priors.Gaussian(0, width) for name, width in zip(_NODES, widths, strict=True)},
        }
    )


class _Likelihood(bilby.gw.GravitationalWaveTransient):
    """bilby's likelihood with a table of 250 distances. Its usual 10,000 take minutes to set up."""

    def _setup_distance_marginalization(self, lookup_table: str | None = None) -> None:
        self._distance_array: Array = self._distance_array[::40]
        self.distance_prior_array: Array = self.distance_prior_array[::40]
        super()._setup_distance_marginalization(lookup_table)


def _without_reflection() -> AbstractContextManager[Any]:
    """Let bilby 2.8 walk with dynesty 3.2, which has dropped reflecting boundaries. No prior here has one."""
    vars(dynesty.utils).setdefault("apply_reflect", None)
    from bilby.core.sampler import dynesty3_utils

    class Walk(dynesty3_utils.EnsembleWalkSampler):
        def __init__(self, **options: Any) -> None:
            super().__init__(**options)
            self.sampler_kwargs["reflective"] = None

    return mock.patch.object(dynesty3_utils, "EnsembleWalkSampler", Walk)


def their_run(seed: int) -> tuple[pd.DataFrame, float]:
    """Return dynesty's samples, and the CPU seconds of the sampling alone. Distance and phase are marginalised."""
    bilby.core.utils.random.seed(seed)
    with tempfile.TemporaryDirectory() as folder, _without_reflection():
        prior = _bilby_priors()
        likelihood = _Likelihood(
            EVENT.interferometers(),
            EVENT.waveforms(),
            priors=prior,
            distance_marginalization=True,
            distance_marginalization_lookup_table=f"{folder}/distances.npz",
            phase_marginalization=True,
            reference_frame=["H1", "L1"],
            time_reference="H1",
        )
        quiet = {"check_point": False, "check_point_plot": False, "print_progress": False, "save": False}
        start = time.process_time()
        result = bilby.run_sampler(likelihood, prior, sampler="dynesty", outdir=folder, seed=seed, **_DYNESTY, **quiet)
        seconds = time.process_time() - start
    rows = [row | likelihood.get_sky_frame_parameters(row) for row in result.posterior.to_dict("records")]
    distances = [likelihood.generate_distance_sample_from_marginalized_likelihood(parameters=row) for row in rows]
    samples = pd.DataFrame(rows).assign(luminosity_distance=distances)
    return bilby.gw.conversion.generate_component_masses(samples), seconds


def continued(samples: pd.DataFrame) -> list[Array]:
    """Go on from some of dynesty's samples by plain Metropolis steps. Return QUANTITIES (N, Q) for groups of chains."""
    chains, kept = Chains(EVENT, _bilby_priors(), samples.sample(_CHAINS, random_state=0), _NODES), []
    for step in range(2 * _STEPS):
        chains.step()
        if step >= _STEPS and step % 10 == 0:
            kept.append(_quantities(*chains.samples()))
    return [group.reshape(-1, len(QUANTITIES)) for group in np.split(np.array(kept), _GROUPS, axis=1)]


def _moments(runs: Sequence[Array], ordered: Array) -> Array:
    """Return each run's mean and mean spread (R, 2, Q) of the samples' ranks among `ordered` (N, Q).

    Both are scaled so that n independent samples give 0 +- 1 / sqrt(n), whatever the posterior's shape.
    """
    moments = []
    for run in runs:
        pairs = zip(ordered.T, run.T, strict=True)
        centred = np.array([np.searchsorted(known, own) for known, own in pairs]) / len(ordered) - 0.5
        moments.append([centred.mean(axis=1), 2 * np.abs(centred).mean(axis=1) - 0.5])
    return np.sqrt(12) * np.array(moments)


def _effective_samples(runs: Sequence[Array]) -> float:
    """Return the number of independent samples in a run that would give the scatter between these runs (N, Q)."""
    return float(1 / _moments(runs, np.sort(np.vstack(runs), axis=0)).var(axis=0, ddof=1).mean())


def _agreement(name: str, ours: Sequence[Array], theirs: Sequence[Array]) -> Iterator[Finding]:
    for group, part in (("calibration", slice(len(_NODES))), ("source", slice(len(_NODES), None))):
        sides = [[run[:, part] for run in runs] for runs in (ours, theirs)]
        first, second = map(np.vstack, sides)
        error = np.sqrt(sum(1 / _effective_samples(runs) / len(runs) for runs in sides))
        typical = np.sqrt(np.mean(_moments([second], np.sort(first, axis=0)) ** 2)) / error
        shifts, widths = (
            (second.mean(axis=0) - first.mean(axis=0)) / first.std(axis=0),
            second.std(axis=0) / first.std(axis=0),
        )
        yield Finding(f"{name}, {group}: rms difference", typical, "errors", at_most=1.5)
        yield Finding(f"{name}, {group}: largest in a mean", np.abs(shifts).max(), "widths")
        yield Finding(f"{name}, {group}: largest in a width", 100 * np.abs(widths - 1).max(), "%")


def compare(ours: Sequence[Result], nested: Sequence[tuple[pd.DataFrame, float]]) -> Iterator[Finding]:
    """Yield the findings. On both sides, errors and effective samples follow from the scatter between runs."""
    theirs = [Result(_quantities(table, table[_NODES].to_numpy()), seconds) for table, seconds in nested]
    samples = [[run.samples for run in runs] for runs in (ours, theirs)]
    seconds = [float(np.mean([run.seconds for run in runs])) for runs in (ours, theirs)]
    for name, runs, time_taken in zip(("our", "dynesty's"), samples, seconds, strict=True):
        yield Finding(f"{name} run", time_taken, "s")
        yield Finding("its samples", float(np.mean([len(run) for run in runs])))
        yield Finding("its effective samples", _effective_samples(runs))
    worth = _effective_samples(samples[0]) / seconds[0] * seconds[1]  # what we would have in dynesty's time
    yield Finding("less CPU for each effective sample", worth / _effective_samples(samples[1]), "times", at_least=20)
    count = float(np.mean([len(run) for run in samples[1]]))
    yield Finding("the same, if all of dynesty's samples count", worth / count, "times", at_least=20)
    yield from _agreement("dynesty", *samples)
    yield from _agreement("dynesty continued", samples[0], continued(nested[0][0]))


def measure() -> Iterator[Finding]:
    """Yield the findings for an aligned-spin merger in two detectors, with 4 nodes in one of them."""
    our_run(_OUR_RUNS)  # compiles the loops
    return compare([our_run(seed) for seed in range(_OUR_RUNS)], [their_run(1 + seed) for seed in range(_THEIR_RUNS)])
