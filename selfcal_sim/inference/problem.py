"""What is being measured: whose errors, in which family, and which of them the data can show at all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import null_space

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real
from selfcal_sim.base.faults import SettingError
from selfcal_sim.calibration.families import Family, ModelSettings, flat_shapes, polar_of
from selfcal_sim.detectors.networks import Band
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.likelihood.treatments import View


@dataclass(frozen=True, eq=False)
class Problem:
    """The errors of `detectors` in one `family`: P = D m parameters, detector by detector.

    Only the detectors in `free` (indices) may have errors. `pivot` is the frequency in Hz at which
    accuracies are quoted and at which the reference fixes a common gain and phase.
    """

    detectors: Sequence[str]
    family: Family
    view: View
    reference: int
    free: Sequence[int]
    band: tuple[float, float]
    pivot: float

    @classmethod
    def of(
        cls, detectors: Sequence[str], model: ModelSettings, view: View, reference: str | None, band: Band, pivot: float
    ) -> Self:
        """Return the problem that settings describe. The reference is a perfect detector, if the model has any."""
        family = model.build(band)
        listed = [d for d, name in enumerate(detectors) if name in model.detectors] or range(len(detectors))
        free = [d for d in listed if family.applies_to(detectors[d]).any()]
        candidates = [d for d in range(len(detectors)) if d not in free] or free
        chosen = next((d for d in candidates if detectors[d] == reference), candidates[0])
        return cls(detectors, family, view, chosen, free, band, float(np.clip(pivot, *band)))

    @property
    def shape(self) -> tuple[int, int]:
        """Detectors and parameters per detector."""
        return len(self.detectors), len(self.family.names)

    @property
    def scales(self) -> Array:
        """The full scale of each parameter (P,)."""
        return np.tile(self.family.scales, len(self.detectors))

    @property
    def filtered(self) -> list[int]:
        """The detectors that get templates. In the null space the reference's follow from the others'."""
        return [d for d in range(len(self.detectors)) if self.view != "relative" or d != self.reference]

    def templates(self, frequencies: Array, probe: Array | None = None) -> ErrorTemplates:
        """Return the family's basis, in units of full scale. By default the probe is a gain in one detector."""
        if probe is None:
            probe = np.zeros((len(self.detectors), len(frequencies)), complex)
            probe[self.filtered[0]] = 1
        return ErrorTemplates(self.family.basis(frequencies) * self.family.scales[:, None], self.filtered, probe)

    def common(self, factors: Array, frequencies: Array, at: Array | None = None) -> Array:
        """Return the part of factors 1 + c (..., D, K) that is taken for the source's own, ready to broadcast.

        In the `shape` view it is a gain, a phase and a delay, and can be had `at` other frequencies.
        """
        if self.view == "absolute":
            return np.ones((1, 1))
        reference = factors[..., [self.reference], :]
        if self.view == "relative":
            return reference
        # The delay must go too: a fit absorbs all of it, but a first-order marginalisation only its first order.
        slope = self._slope(polar_of(reference).imag, frequencies)
        nearest = np.abs(frequencies - self.pivot).argmin()
        turn = slope[..., None] * ((frequencies if at is None else at) - frequencies[nearest])
        return reference[..., [nearest]] * np.exp(1j * turn)

    def _slope(self, phases: Array, frequencies: Array) -> Array:
        """Return the slope (...,) in rad/Hz of a straight line through phases (..., K) about the pivot."""
        weights = np.exp(-0.5 * (np.log(frequencies / self.pivot) / tuning.TIMING_WIDTH) ** 2)
        offsets = frequencies - np.average(frequencies, weights=weights)
        return phases @ (weights * offsets) / (weights @ offsets**2)

    def visible(self, factors: Array, frequencies: Array) -> Array:
        """Return the errors c (..., D, K) that the data show, for factors 1 + c."""
        return factors / self.common(factors, frequencies) - 1

    def to_templates(self) -> Array:
        """Return the matrix (n, P) from parameters in full scales to the templates' coefficients."""
        per_detector = np.eye(len(self.detectors))[self.filtered]
        if self.view == "relative":
            per_detector[:, self.reference] = -1
        return np.kron(per_detector, np.eye(self.shape[1]))

    @cached_property
    def _own(self) -> Array:
        """Which parameters each detector has (D, m): all, unless the detectors have different control loops."""
        return np.array([self.family.applies_to(name) for name in self.detectors])

    def free_directions(self) -> Array:
        """Return orthonormal columns (P, U) for the parameters of the free detectors."""
        is_free = self._own & np.isin(range(len(self.detectors)), self.free)[:, None]
        return np.eye(is_free.size)[:, is_free.ravel()]

    @cached_property
    def _across(self) -> Array:
        return np.geomspace(*self.band, 200)

    @cached_property
    def _flat_members(self) -> tuple[Array, Array]:
        """The parameters (D, m, 3) nearest to a gain, a phase and a delay, and which of these the family holds."""
        basis, shapes = as_real(self.templates(self._across).basis).T, as_real(flat_shapes(self._across)).T
        changes = np.array([own[:, None] * np.linalg.lstsq(basis * own, shapes)[0] for own in self._own])
        misfits = np.linalg.norm(basis @ changes - shapes, axis=1).max(axis=0)
        return changes, misfits < 1e-7 * np.linalg.norm(shapes, axis=0)

    def _unseen(self) -> tuple[Array, Array]:
        """Return common changes (P, N) that the data cannot show, and conditions (N, m) to fix on the reference."""
        (count, m), own = self.shape, self._own[self.reference]
        if self.view == "absolute" or len(self.free) < len(self.detectors):
            return np.zeros((count * m, 0)), np.zeros((0, m))
        if self.view == "relative":
            return np.tile(np.eye(m)[:, own], (count, 1)), np.eye(m)[own]
        changes, in_family = self._flat_members
        at_pivot, just_above = self.templates(self.pivot * np.array([1, 1.001])).basis.T
        conditions = np.array([at_pivot.real, at_pivot.imag, (just_above - at_pivot).imag])
        return np.concatenate(changes)[:, in_family], conditions[in_family] * own

    def stated(self, factors_at: Callable[[Array], Array], frequencies: Array) -> Array:
        """Return errors 1 + c (..., D, K) as results without an anchor state them: `gauge` for whole curves."""
        factors = factors_at(frequencies)
        if self.view != "shape":
            return factors / self.common(factors, frequencies)
        if len(self.free) < len(self.detectors):
            return factors
        at_pivot = factors_at(np.array([self.pivot]))[..., [self.reference], :]
        gain, phase, delay = self._flat_members[1]
        slope = np.zeros(1)
        if delay or self.family.nodes is not None:
            phases = polar_of(factors_at(self._across)[..., [self.reference], :]).imag
            slope = self._slope(phases, self._across)[..., None]
        turn = phase * (np.angle(at_pivot) - slope * self.pivot) + slope * frequencies
        return factors / np.abs(at_pivot) ** gain * np.exp(-1j * turn)

    def unseen_slope(self) -> Array:
        """Return the common slope of phase in rad/Hz, per parameter (P,), that results without an anchor leave out.

        A spline holds a common delay only nearly, so `gauge` keeps it. What little the data say of it is an
        artefact of the nodes, and its noise would swamp every phase.
        """
        slopes = np.zeros(self.shape)
        if self.view == "shape" and self.family.nodes is not None and len(self.free) == len(self.detectors):
            slopes[self.reference] = self._slope(self.templates(self._across).basis.imag, self._across)
        return slopes.ravel()

    def gauge(self) -> tuple[Array, Array]:
        """Return how results are stated when nothing anchors them: with the reference free of unseen errors.

        The first matrix (P, U) has orthonormal columns that span such parameters. The second (U, P) takes
        any parameters, in full scales, to the U coordinates that give the same data.
        """
        changes, conditions = self._unseen()
        free = self.free_directions()
        if not len(conditions):
            return free, free.T
        conditions = np.kron(np.eye(len(self.detectors))[self.reference], conditions)
        directions = free @ null_space(conditions @ free)
        removal = np.eye(len(changes)) - changes @ np.linalg.solve(conditions @ changes, conditions)
        return directions, directions.T @ removal

    @property
    def sees_nothing(self) -> bool:
        """Whether every error of the family is taken for the source's own, as a flat one is in a single detector."""
        return len(self._unseen()[1]) == self.free_directions().shape[1]

    def notes_on_loops(self, model: ModelSettings) -> Iterator[str]:
        """Say what is assumed where control loops are lacking or differ, and refuse a model that fits no detector."""
        loops, own = model.loops(), dict(zip(self.detectors, self._own, strict=True))
        without = [name for name in self.detectors if not own[name].any()]
        if needy := [name for name in without if name in model.detectors or not self.free]:
            raise SettingError(("model", "model"), f"there is no control loop for {' or '.join(needy)}")
        if without and not model.detectors:
            yield f"Detectors without a control loop in `model` are taken to be perfect: {', '.join(without)}."
        for loop in loops.values():
            if absent := [name for name in model.parameters if name not in loop.fitted]:
                yield f"The control loop {loop.label} has no {', '.join(absent)} to fit."
        if self.view == "relative" and self.reference in self.free and (self._own != self._own[0]).any():
            yield (
                f"The control loops differ, so results relative to {self.detectors[self.reference]} take it to be "
                "perfect: an error of its own would show as errors of the other detectors' loops."
            )

    def relative_to(self) -> str:
        """Return, in words, what results without an anchor are relative to."""
        if len(self.free) < len(self.detectors):
            return ", ".join(name for d, name in enumerate(self.detectors) if d not in self.free)
        name = self.detectors[self.reference]
        return {"relative": name, "shape": f"{name} at {self.pivot:g} Hz", "absolute": "absolute"}[self.view]
