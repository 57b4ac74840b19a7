"""Sequential Monte Carlo for one event: from the prior to the posterior, and on to that with the nominal calibration.

The likelihood is raised to a power beta that grows from 0 to 1. At each stage the particles are reweighted, resampled
and moved, and the mean weight is a factor of the evidence. A second such path leads from the user's prior to the
nominal calibration, and its evidence is the Bayes factor between the two.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, PerEvent
from selfcal_sim.likelihood.bayesian.moves import MixtureProposal, Straightening, differential
from selfcal_sim.likelihood.bayesian.posterior import FAST, NOMINAL, PRIOR, JointPosterior, Samples

_HISTORY = 4  # sweeps whose points shape the proposals
_JUMPS = {"sky_azimuth": None, "psi": np.pi / 2, "half_orbit": 1.0}  # by a symmetry, or anywhere on the circle


@dataclass(frozen=True, eq=False)
class Particles(PerEvent):
    """Points (E, X), their modes' `ratios` and `lags`, the kernel's `deviates`, and `values` (E, 2) by hypothesis."""

    points: Array
    ratios: Array
    lags: Array
    deviates: Array
    values: Array


@dataclass(eq=False)
class Run:
    """One run, which `stages` advances and an archive can hold between them.

    `progress` goes from 0 to 1 towards the posterior, and on to 2 towards the nominal calibration. `log_evidence` is
    that of the user's prior, up to a constant that is the same for all runs of an event, and `log_bayes_factor` is
    that prior's against the nominal one.
    """

    rng: np.random.Generator
    particles: Particles | None = None
    posterior: Samples | None = None
    nominal: Samples | None = None
    progress: float = 0.0
    log_evidence: float = 0.0
    log_bayes_factor: float = 0.0
    step_size: float = 0.5
    waveforms: int = 0

    def to_arrays(self) -> dict[str, Array]:
        """Return all of it as named arrays."""
        plain = {name: value for name, value in vars(self).items() if isinstance(value, int | float)}
        arrays = {"plain": np.array(json.dumps(plain | {"rng": self.rng.bit_generator.state}))}
        for name, part in vars(self).items():
            arrays |= part.to_arrays(f"{name}.") if isinstance(part, PerEvent) else {}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        """Undo `to_arrays`."""
        plain, rng = json.loads(arrays["plain"].item()), np.random.default_rng()
        rng.bit_generator.state = plain.pop("rng")
        kinds: dict[str, Any] = {"particles": Particles, "posterior": Samples, "nominal": Samples}
        present = {key.partition(".")[0] for key in arrays}
        return cls(
            rng, **plain, **{name: kinds[name].from_arrays(arrays, f"{name}.") for name in kinds.keys() & present}
        )


class _Mover:
    """Moves a run's particles in place, for the target with the `powers` (2,) on the two hypotheses."""

    def __init__(self, posterior: JointPosterior, run: Run, powers: Array) -> None:
        assert run.particles
        self._posterior, self._run, self._particles, self._powers, self._rng = (
            posterior,
            run,
            run.particles,
            powers,
            run.rng,
        )
        self._spans = np.diff(posterior.bounds, axis=0)[0]
        # The dominant mode repeats after half of the polarisation angle's range.
        self._periods = np.where(posterior.periodic, self._spans, np.inf) / (1 + (np.array(posterior.names) == "psi"))
        self._smooth = np.array(posterior.names) != "half_orbit"
        self._halves = np.array_split(np.arange(len(self._particles)), 2)
        self._history = [self._particles.points.copy()]

    def _try(self, rows: Array, points: Array, log_ratio: Array | float = 0.0, deviates: Array | None = None) -> Array:
        """Take Metropolis-Hastings steps for some particles, and return which were accepted."""
        posterior, old, slow = self._posterior, self._particles, self._posterior.slow
        points[:, posterior.periodic] %= self._spans[posterior.periodic]
        log_ratio = log_ratio + posterior.log_prior(points) - posterior.log_prior(old.points[rows])
        possible, accepted = np.flatnonzero(log_ratio > -25), np.zeros(len(rows), bool)
        if not len(possible):
            return accepted
        new = old[rows[possible]]
        new.points[:], before = points[possible], new.values[:, self._powers > 0] @ self._powers[self._powers > 0]
        if deviates is not None:
            new.deviates[:] = deviates[possible]
        if (points[:, :slow] != old.points[rows, :slow]).any():
            new.ratios[:], new.lags[:] = posterior.waveforms(new.points)
            self._run.waveforms += len(new)
        gain = log_ratio[possible] - before
        for hypothesis in np.flatnonzero(self._powers).tolist():
            new.values[:, hypothesis] = posterior.evaluate(new.points, new.ratios, new.deviates, hypothesis)
            gain += self._powers[hypothesis] * new.values[:, hypothesis]
        accepted[possible] = better = gain > -self._rng.standard_exponential(len(new))
        old[rows[accepted]] = new[better]
        return accepted

    def _fast(self, rows: Array, others: Array) -> None:
        """Move what needs no new waveform: some coordinates by differential evolution, a jump, or the deviates."""
        posterior, rng, count = self._posterior, self._rng, len(rows)
        kind, points, deviates = rng.random(count), self._particles.points[rows], self._particles.deviates[rows]
        free = (rng.random(points.shape) < rng.uniform(0.2, 0.9, (count, 1))) & self._smooth & (kind < 0.6)[:, None]
        free[:, : posterior.slow] = False
        points = differential(points, others, free, self._periods, rng)
        for name, step in _JUMPS.items():
            jumps = (kind >= 0.6) & (kind < 0.8) & (rng.random(count) < 0.5)
            points[jumps, posterior.slow + FAST.index(name)] += step or rng.uniform(0, 2 * np.pi, jumps.sum())
        sizes = ((kind >= 0.8) * 0.2 ** (rng.random(count) ** 2))[:, None, None]
        self._try(rows, points, deviates=np.sqrt(1 - sizes**2) * deviates + sizes * rng.normal(size=deviates.shape))

    def _slow(self, rows: Array, others: Array, shear: Straightening, proposal: MixtureProposal) -> Array:
        """Move the whole source. Return the acceptance of the steps whose size is tuned."""
        rng, count, points, others = (
            self._rng,
            len(rows),
            shear.apply(self._particles.points[rows]),
            shear.apply(others),
        )
        kind, moved = rng.random(count), points.copy()
        sizes = np.where(kind < 0.15, 1.0, np.minimum(self._run.step_size * 2 ** rng.uniform(-1, 1, count), 0.99))
        moved[:, self._smooth], log_ratio = proposal(points[:, self._smooth], sizes, rng)
        free = (rng.random(points.shape) < 0.3) & (np.arange(points.shape[1]) < self._posterior.slow)
        by_difference = kind > 0.75
        moved[by_difference], log_ratio[by_difference] = (
            differential(points, others, free, self._periods, rng)[by_difference],
            0,
        )
        accepted = self._try(rows, shear.undo(moved), log_ratio)
        return accepted[(kind >= 0.15) & ~by_difference]

    def _fitted_to(self, others: Array) -> tuple[Straightening, MixtureProposal]:
        posterior, smooth = self._posterior, self._smooth
        mass, spin = map(posterior.names.index, ("log_chirp_mass", "chi_eff"))
        given = [at for at in range(posterior.slow) if not posterior.periodic[at] and at not in (mass, spin)]
        shear = Straightening(others, [(spin, given), (mass, [*given, spin])])
        return shear, MixtureProposal(shear.apply(others)[:, smooth], self._periods[smooth], self._rng)

    def sweep(self, count: int) -> None:
        """Move each half of the particles so many times, by the other half's recent points."""
        proposals = [self._fitted_to(np.vstack([past[rows] for past in self._history])) for rows in self._halves[::-1]]
        for _ in range(count):
            accepted = []
            for rows, others, proposal in zip(self._halves, self._halves[::-1], proposals, strict=True):
                accepted.append(self._slow(rows, self._particles.points[others], *proposal))
                for _ in range(tuning.FAST_MOVES):
                    self._fast(rows, self._particles.points[others])
            rate = np.concatenate(accepted).mean()
            self._run.step_size = float(np.clip(self._run.step_size * np.exp(rate - 0.25), 0.01, 1))
        self._history = [*self._history, self._particles.points.copy()][-_HISTORY:]


def _next_step(log_weights: Array, left: float) -> float:
    """Return the step of the power, up to `left`, that keeps the effective share of the particles at its target."""
    finite = log_weights[np.isfinite(log_weights)]

    def excess(log_step: float) -> float:
        tempered = np.exp(log_step) * (finite - finite.max())
        return 2 * logsumexp(tempered) - logsumexp(2 * tempered) - np.log(tuning.KEPT_PARTICLES * len(finite))

    return left if excess(np.log(left)) > 0 else float(np.exp(brentq(excess, -40, np.log(left), xtol=1e-3)))


def _resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` rising rows in proportion to the weights. Copies lie side by side, and so in the same half."""
    levels = np.cumsum(np.exp(log_weights - logsumexp(log_weights)))
    return np.minimum(np.searchsorted(levels, (np.arange(count) + rng.random()) / count), len(levels) - 1)


def _start(posterior: JointPosterior, count: int, rng: np.random.Generator) -> Particles:
    points, deviates = (
        posterior.draw(count, rng),
        rng.normal(size=(count, posterior.detectors, len(posterior.family.names))),
    )
    particles = Particles(points, *posterior.waveforms(points), deviates, np.zeros((count, 2)))
    particles.values[:, PRIOR] = posterior.evaluate(points, particles.ratios, deviates, PRIOR)
    return particles


def stages(posterior: JointPosterior, run: Run, count: int, *, bayes_factor: bool = True) -> Iterator[Run]:
    """Advance a run of `count` particles, and yield it after each stage. It goes on from wherever it stands."""
    run.particles = run.particles or _start(posterior, 4 * count, run.rng)
    while run.progress < 1 + bayes_factor:
        values, onwards = run.particles.values, run.progress >= 1
        if run.progress == 1:
            values[:, NOMINAL] = posterior.evaluate(
                run.particles.points, run.particles.ratios, run.particles.deviates, NOMINAL
            )
        slope, left = values[:, NOMINAL] - values[:, PRIOR] if onwards else values[:, PRIOR], 1 + onwards - run.progress
        step = _next_step(slope, left)
        gain = float(logsumexp(step * slope) - np.log(len(slope)))
        run.log_evidence, run.log_bayes_factor = (
            run.log_evidence + gain * (not onwards),
            run.log_bayes_factor - gain * onwards,
        )
        run.progress = 1.0 + onwards if step == left else run.progress + step
        run.particles = run.particles[_resampled(step * slope, count // (1 + onwards), run.rng)]
        mover = _Mover(posterior, run, np.array([min(run.progress, 2 - run.progress), max(run.progress - 1, 0)]))
        for _ in range(tuning.ROUNDS_PER_STAGE):
            mover.sweep(tuning.SWEEPS_PER_ROUND)
        if run.progress in (1, 2):
            hypothesis, parts = int(run.progress) - 1, []
            for _ in range(tuning.FINAL_ROUNDS // (1 + 2 * hypothesis)):
                mover.sweep(tuning.SWEEPS_PER_ROUND)
                now = run.particles
                parts.append(posterior.samples(now.points, now.ratios, now.lags, now.deviates, hypothesis))
            setattr(run, ("posterior", "nominal")[hypothesis], Samples.join(parts))
        yield run
