"""What is being measured: whose errors, in which family, and which of them the data can show at all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import null_space

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array, as_real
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
        free = [d for d, name in enumerate(detectors) if name in model.detectors] or list(range(len(detectors)))
        candidates = [d for d in range(len(detectors)) if d not in free] or free
        chosen = next((d for d in candidates if detectors[d] == reference), candidates[0])
        return cls(detectors, model.build(band), view, chosen, free, band, float(np.clip(pivot, *band)))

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

    def free_directions(self) -> Array:
        """Return orthonormal columns (P, U) for the parameters of the free detectors."""
        return np.kron(np.eye(len(self.detectors))[:, self.free], np.eye(self.shape[1]))

    @cached_property
    def _across(self) -> Array:
        return np.geomspace(*self.band, 200)

    @cached_property
    def _flat_members(self) -> tuple[Array, Array]:
        """The parameters (m, 3) nearest to a gain, a phase and a delay, and which of these the family holds."""
        basis, shapes = as_real(self.templates(self._across).basis).T, as_real(flat_shapes(self._across)).T
        changes = np.linalg.lstsq(basis, shapes)[0]
        return changes, np.linalg.norm(basis @ changes - shapes, axis=0) < 1e-7 * np.linalg.norm(shapes, axis=0)

    def _unseen(self) -> tuple[Array, Array]:
        """Return common changes (m, N) that the data cannot show, and conditions (N, m) that fix them."""
        m = self.shape[1]
        if self.view == "absolute" or len(self.free) < len(self.detectors):
            return np.zeros((m, 0)), np.zeros((0, m))
        if self.view == "relative":
            return np.eye(m), np.eye(m)
        changes, in_family = self._flat_members
        at_pivot, just_above = self.templates(self.pivot * np.array([1, 1.001])).basis.T
        conditions = np.array([at_pivot.real, at_pivot.imag, (just_above - at_pivot).imag])
        return changes[:, in_family], conditions[in_family]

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
        changes = np.tile(changes, (len(self.detectors), 1))
        conditions = np.kron(np.eye(len(self.detectors))[self.reference], conditions)
        directions = null_space(conditions)
        removal = np.eye(len(changes)) - changes @ np.linalg.solve(conditions @ changes, conditions)
        return directions, directions.T @ removal

    @property
    def sees_nothing(self) -> bool:
        """Whether every error of the family is taken for the source's own, as a flat one is in a single detector."""
        return len(self._unseen()[1]) == len(self.scales)

    def relative_to(self) -> str:
        """Return, in words, what results without an anchor are relative to."""
        if len(self.free) < len(self.detectors):
            return ", ".join(name for d, name in enumerate(self.detectors) if d not in self.free)
        name = self.detectors[self.reference]
        return {"relative": name, "shape": f"{name} at {self.pivot:g} Hz", "absolute": "absolute"}[self.view]
