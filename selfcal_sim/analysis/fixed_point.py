"""Solving x = advance(x) for many data sets at once."""

from collections.abc import Callable

import numpy as np

from selfcal_sim.base.arrays import Array

Advance = Callable[[Array, Array], Array]  # points (r, U) of the data sets `rows` (r,) -> the next points

_PLAIN_STEPS = 40
_NEWTON_STEPS = 20
_LONGEST_STEP = 0.3  # of Newton's method, which would otherwise leap to another turn of the phase
_SETTLED = 1e-9
_STEP = 1e-6


def _repeat(advance: Advance, start: Array, ruler: Array, rows: Array, steps: int) -> Array:
    """Return the points (R, U) at which `rows` settle; NaN for those that do not, and for the others."""
    found, points = np.full_like(start, np.nan), start[rows]
    for _ in range(steps):
        if not len(rows):
            break
        moved = advance(points, rows)
        change = np.abs(ruler[rows] @ (moved - points)[..., None]).max(axis=(1, 2))
        found[rows[change < _SETTLED]] = moved[change < _SETTLED]
        going = (change >= _SETTLED) & np.isfinite(change)
        rows, points = rows[going], moved[going]
    return found


def _newton(advance: Advance, ruler: Array) -> Advance:
    def newton_step(points: Array, rows: Array) -> Array:
        here, identity = advance(points, rows), np.eye(points.shape[1])
        slope = np.stack([advance(points + _STEP * unit, rows) - here for unit in identity], axis=-1) / _STEP
        step = np.linalg.solve(identity - np.nan_to_num(slope), (here - points)[..., None])
        length = np.abs(ruler[rows] @ step).max(axis=1)
        return points + step[..., 0] / np.maximum(length / _LONGEST_STEP, 1)

    return newton_step


def fixed_points(advance: Advance, start: Array, ruler: Array) -> Array:
    """Return the fixed points (R, U) near `start`, or NaN. The size of a step is that of `ruler` (R, P, U) times it.

    Plain iteration is cheap, but fails where a phase error nears a radian. Newton's method then takes over.
    """
    with np.errstate(all="ignore"):
        found = _repeat(advance, start, ruler, np.arange(len(start)), _PLAIN_STEPS)
        left = np.flatnonzero(np.isnan(found[:, 0]))
        found[left] = _repeat(_newton(advance, ruler), start, ruler, left, _NEWTON_STEPS)[left]
    return found
