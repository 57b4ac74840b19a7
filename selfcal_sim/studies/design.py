"""What all realisations of a case share: the event counts, the bank and the estimators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selfcal_sim.analysis.anchors import distance_anchor
from selfcal_sim.analysis.bank import Bank, build_bank
from selfcal_sim.analysis.estimator import Anchor, Estimator
from selfcal_sim.analysis.quantities import Quantities
from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.calibration.families import polar_of
from selfcal_sim.calibration.priors import Prior, build_prior
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.events import DAYS_PER_YEAR
from selfcal_sim.studies.pool import Pool

_CURVE_POINTS = 33
_DISTANCE_SAMPLE = 500


@dataclass(frozen=True, eq=False)
class Design:
    """A case together with its pool."""

    case: Case
    pool: Pool

    @cached_property
    def counts(self) -> Array:
        """The event counts of the sweep (S,), rising. A span of days holds its expected count, or one event."""
        sweep = self.case.study.sweep
        if not sweep.days:
            return np.array(sweep.counts)
        counts = np.array(sweep.days) / DAYS_PER_YEAR * self.pool.rate
        if counts[-1] > limits.EVENTS:
            raise InputError(
                f"{sweep.days[-1]:g} days of {self.case.network.name} hold {counts[-1]:.3g} events, "
                f"more than the limit of {limits.EVENTS:,}"
            )
        return np.unique(np.maximum(counts.round(), 1).astype(int))

    @cached_property
    def bank(self) -> Bank:
        """The filter bank."""
        problem = self.case.problem
        allowed = problem.to_templates() @ problem.gauge()[0]
        return build_bank(self.pool.gram[:-1, :-1] / self.pool.size, allowed, self.case.study.bank)

    @cached_property
    def anchors(self) -> list[Anchor]:
        """The anchors that apply to this network."""
        settings = self.case.study.anchors
        anchors = [anchor for entry in settings.hardware for anchor in entry.anchors(self.case.network.names)]
        if settings.distances:
            sample = self.pool.thinned(_DISTANCE_SAMPLE)
            anchors.append(distance_anchor(self.case.coarse_model, sample.sources, sample.on, settings.distances))
        return anchors

    @cached_property
    def true_readings(self) -> Array:
        """What the anchors (A,) would read without noise."""
        errors = self.case.scene.errors
        return np.array([anchor.reading(polar_of(errors.factors(anchor.frequencies))) for anchor in self.anchors])

    def draw_readings(self, realisation: int) -> Array:
        """Return the anchors' readings (A,) in one realisation."""
        sigmas = np.array([anchor.sigma for anchor in self.anchors])
        key, sign = noise_key(self.case, realisation)
        return self.true_readings + sign * sigmas * self.case.stream("anchors", key).normal(size=len(sigmas))

    def estimator(self, prior: Prior | None, anchors: list[Anchor]) -> Estimator:
        """Return an estimator for this case's events."""
        frequencies = self.case.model.grid.frequencies
        return Estimator(self.case.problem, frequencies, self.pool.gram[:-1, :-1], self.pool.transfer, prior, anchors)

    @cached_property
    def frames(self) -> dict[str, Quantities]:
        """The quantities that are estimated: `gauged` by the reference, and `anchored` if there are anchors."""
        case, problem = self.case, self.case.problem
        prior = build_prior(case.study.prior, problem.detectors, problem.family, case.band)
        marked = [problem.pivot, *(entry.frequency for entry in case.study.anchors.hardware)]
        frequencies = np.unique([*np.geomspace(*case.band, _CURVE_POINTS), *np.clip(marked, *case.band)])
        frames = {"gauged": Quantities(self.estimator(prior, []), frequencies)}
        if self.anchors:
            frames["anchored"] = Quantities(self.estimator(prior, self.anchors), frequencies)
        return frames


def noise_key(case: Case, realisation: int) -> tuple[int, int]:
    """Return the key of a realisation's random numbers, and its noise's sign: pairs differ in the sign only."""
    if case.study.noise_pairs:
        return realisation // 2, 1 - 2 * (realisation % 2)
    return realisation, 1
