"""The paper's iteration: correct the data, fit the sources again, estimate again, until it settles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.estimator import Estimator
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import factor_of

Correction = Callable[[Array], Array]  # frequencies (K,) in Hz -> the estimated 1 + c (D, K)
MOST_PASSES = 8
REMAINDER = 0.2  # standard errors, in any direction, by which a settled estimate may still be off
_CONTRACTION = 0.2  # a pass leaves at most this share of the error, unless its steps show otherwise
# Each pass draws new posterior samples. That adds less than this to a step's squared length, for each parameter.
_SAMPLING_NOISE = 0.25


class Pass(NamedTuple):
    """The last pass: its summed b (n,) and G (n, n), the parameters (P,) that corrected its data, its number."""

    outputs: Array
    gram: Array
    applied: Array
    number: int
    settled: bool


class _Progress:
    """Follows the steps of an iteration, and tells how far its estimate may still be from where it would end."""

    def __init__(self, parameters: int) -> None:
        self._noise = np.sqrt(_SAMPLING_NOISE * parameters)
        self._previous: Array | None = None
        self._systematic = np.inf

    def remainder(self, step: Array, gram: Array) -> float:
        """Take note of a step (n,) with the information `gram` (n, n). Return the bound in standard errors.

        A step's length in that metric is the most that any combination of parameters moves, over its own error.
        """
        length, contraction = np.sqrt(max(float(step @ gram @ step), 0)), _CONTRACTION
        if self._previous is not None:
            repeated = step @ gram @ self._previous / max(self._previous @ gram @ self._previous, 1e-100)
            contraction = max(contraction, repeated)
        # With many parameters the noise alone makes a long step. It is no sign of a remainder, which shrinks steadily.
        self._systematic = min(length, contraction * self._systematic) if length < self._noise else length
        self._previous = step
        return float(self._systematic * contraction / (1 - contraction)) if contraction < 1 else np.inf


def iterate(
    estimator: Estimator,
    first: tuple[Array, Array],
    summarise: Callable[[Correction], tuple[Array, Array]],
    most_passes: int = MOST_PASSES,
) -> Pass:
    """Go on from the `first` pass's summed b and G until the estimate is within REMAINDER of its end.

    `summarise` returns those sums for corrected data.
    """
    (outputs, gram), applied, number = first, np.zeros(len(estimator.directions)), 1
    progress = _Progress(estimator.directions.shape[1])
    while True:
        improved = estimator.solve(outputs[None], gram[None], applied=applied[None]).faded[0]
        step = estimator.problem.to_templates() @ (improved - applied)
        settled = progress.remainder(step, gram) <= REMAINDER
        if settled or number == most_passes:
            return Pass(outputs, gram, applied, number, settled)
        applied, number = improved, number + 1
        outputs, gram = summarise(lambda frequencies, by=applied: factor_of(estimator.polar(by, frequencies)))  # type: ignore[misc]
