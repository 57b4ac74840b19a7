"""Errors that change with time: the summed b and G of the stretches of one epoch."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count, Fraction, Settings, one_of
from selfcal_sim.simulation.pool import semidefinite_roots


class Drift(Settings):
    """How a study's errors set in: as a `step`, or a `ramp` to the epoch's end, `at` some share of the epoch."""

    shape: Annotated[Literal["step", "ramp"], one_of("shape", "step", "ramp")] = "step"
    at: Annotated[Fraction, Field(ge=0.001, le=0.999)] = 0.5
    stretches: Annotated[Count, Field(ge=2, le=200)] = 20

    def profile(self, times: Array) -> Array:
        """Return the share of the errors that is present at `times`, which run from 0 to 1."""
        if self.shape == "step":
            return 1.0 * (times >= self.at)
        return np.maximum(times - self.at, 0) / (1 - self.at)


class Stretches(NamedTuple):
    """Sums over each of S stretches: G (S, r, r), the mean of b (S, r), and independent noises in b (Q, S, r)."""

    grams: Array
    signal: Array
    noises: Array


def draw_epoch(
    grams: Array, means: Array, drift: Drift, events: float, noises: int, rng: np.random.Generator
) -> Stretches:
    """Let a Poisson number of `events` arrive at random times.

    They are drawn from a pool with G (E, r, r), whose b have `means` (E, r) once the errors are wholly there.
    """
    times, pool = rng.random(rng.poisson(events)), len(grams)
    cells = (times * drift.stretches).astype(int) * pool + rng.integers(pool, size=len(times))
    uses, exposure = (
        np.bincount(cells, weights, drift.stretches * pool).reshape(-1, pool)
        for weights in (np.ones(len(times)), drift.profile(times))
    )
    summed = np.tensordot(uses, grams, 1)
    normals = rng.standard_normal((noises, *summed.shape[:2]))
    return Stretches(summed, exposure @ means, np.einsum("sij,qsj->qsi", semidefinite_roots(summed), normals))
