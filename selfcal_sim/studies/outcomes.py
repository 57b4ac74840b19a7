"""What realisations yield: named arrays whose first axes are the realisation and the event count."""

from collections.abc import Iterable, Sequence

import numpy as np

from selfcal_sim.analysis.quantities import Values
from selfcal_sim.analysis.tally import Statistics, Tally
from selfcal_sim.base.arrays import Array
from selfcal_sim.studies.design import Design

Outcomes = dict[str, Array]


def evaluate(
    design: Design,
    realisations: Sequence[int],
    first: Tally,
    last: Tally | None = None,
    applied: Array | None = None,
) -> Outcomes:
    """Turn the tallies of each realisation and count (R S sets) into statistics and estimates (R, S, ...).

    Detection uses the `first` pass. Estimates use the `last`, whose data were corrected by `applied`.
    """
    last, steps = last or first, len(design.counts)
    outcomes = first.statistics(design.bank)._asdict()
    readings = np.repeat([design.draw_readings(number) for number in realisations], steps, axis=0)
    for frame, quantities in design.frames.items():
        read = readings if quantities.estimator.anchors else None
        estimate = quantities.estimator.solve(last.outputs[:, :-1], last.gram[:, :-1, :-1], read, applied)
        outcomes |= {f"{frame}_{name}": part for name, part in quantities.of(estimate)._asdict().items()}
    return {name: part.reshape(len(realisations), steps, *part.shape[1:]) for name, part in outcomes.items()}


def join(parts: Iterable[Outcomes]) -> Outcomes:
    """Put outcomes end to end."""
    whole = list(parts)
    return {name: np.concatenate([part[name] for part in whole]) for name in whole[0]}


def statistics_in(outcomes: Outcomes) -> Statistics:
    """Return the detection statistics (R, S)."""
    return Statistics(*(outcomes[name] for name in Statistics._fields))


def values_in(outcomes: Outcomes, frame: str) -> Values:
    """Return the estimates (R, S, Q) in one frame."""
    return Values(*(outcomes[f"{frame}_{name}"] for name in Values._fields))
