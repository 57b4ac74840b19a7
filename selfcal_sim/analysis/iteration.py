"""The paper's iteration: correct the data, fit the sources again, estimate again, until it settles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from selfcal_sim.analysis.estimator import Estimator
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.families import factor_of

Correction = Callable[[Array], Array]  # frequencies (K,) in Hz -> the estimated 1 + c (D, K)
MOST_PASSES = 8


class Pass(NamedTuple):
    """The last pass: its summed b (n,) and G (n, n), the parameters (P,) that corrected its data, its number."""

    outputs: Array
    gram: Array
    applied: Array
    number: int
    settled: bool


def iterate(
    estimator: Estimator,
    first: tuple[Array, Array],
    summarise: Callable[[Correction], tuple[Array, Array]],
    most_passes: int = MOST_PASSES,
) -> Pass:
    """Go on from the `first` pass's summed b and G until a pass moves the estimate by less than its own error.

    `summarise` returns those sums for corrected data. A pass removes four fifths or more of what is left,
    so the next one would move the estimate by a fifth of its error at most.
    """
    (outputs, gram), applied, number = first, np.zeros(len(estimator.directions)), 1
    while True:
        improved = estimator.solve(outputs[None], gram[None], applied=applied[None]).faded[0]
        step = estimator.problem.to_templates() @ (improved - applied)
        settled = bool(step @ gram @ step <= estimator.directions.shape[1])
        if settled or number == most_passes:
            return Pass(outputs, gram, applied, number, settled)
        applied, number = improved, number + 1
        outputs, gram = summarise(lambda frequencies, by=applied: factor_of(estimator.polar(by, frequencies)))  # type: ignore[misc]
