"""The data of some events, as a fit takes them."""

from dataclasses import dataclass, replace
from typing import Self

from selfcal_sim.base.arrays import Array


class PerEvent:
    """A dataclass whose fields all run over events along their first axis."""

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(**{name: part[rows] for name, part in vars(self).items()})

    def __setitem__(self, rows: Array, other: Self) -> None:
        for name, part in vars(self).items():
            part[rows] = vars(other)[name]

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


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
