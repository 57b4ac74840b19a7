"""A run's time: its epochs, and the stretches within which the injected errors are taken as constant.

Times are shares of the run. Events arrive evenly at random, and each count of a sweep is a whole run.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from selfcal_sim.base import tuning
from selfcal_sim.base.arrays import Array
from selfcal_sim.calibration.injected import Span
from selfcal_sim.calibration.priors import Prior
from selfcal_sim.inference.estimator import Anchor
from selfcal_sim.inference.quantities import Quantities
from selfcal_sim.likelihood.templates import ErrorTemplates
from selfcal_sim.simulation.scene import Scene
from selfcal_sim.studies.case import Case
from selfcal_sim.studies.design import Design


@dataclass(frozen=True, eq=False)
class _SceneDuring(Scene):
    """The errors of a part of the run. The probe stays that of the `whole`, so that all events' outputs add."""

    whole: Scene = field(kw_only=True)

    def templates(self, frequencies: Array) -> ErrorTemplates:
        return self.whole.templates(frequencies)


@dataclass(frozen=True, eq=False)
class _CaseDuring(Case):
    """A case with the mean errors of a `span` of the run, and with random streams of its own."""

    span: Span = field(kw_only=True)

    def stream(self, *purpose: str | float) -> np.random.Generator:
        return super().stream(*purpose, *self.span)

    @classmethod
    def of(cls, whole: Case, span: Span) -> Case:
        """Return the case, which shares all that the `whole` one has worked out but for its scene."""
        case, scene = cls(whole.study, whole.network, whole.threshold, span=span), whole.scene
        parts = {each.name: getattr(scene, each.name) for each in fields(Scene)}
        parts["errors"] = replace(scene.errors, span=span)
        vars(case).update(vars(whole), scene=_SceneDuring(**parts, whole=scene))
        return case


@dataclass(frozen=True, eq=False)
class _DesignDuring(Design):
    """A `share` of the `whole` run. It has its own hardware measurements, and its share of the known distances."""

    whole: Design = field(kw_only=True)
    share: float = field(kw_only=True)

    @cached_property
    def anchors(self) -> list[Anchor]:
        anchors = list(self.whole.anchors)
        if self.case.study.anchors.distances:
            anchors[-1] = anchors[-1]._replace(sigma=anchors[-1].sigma / np.sqrt(self.share))
        return anchors

    @cached_property
    def prior(self) -> Prior | None:
        return self.whole.prior

    @cached_property
    def frames(self) -> dict[str, Quantities]:
        """The parameters, with the curves only at the frequencies that recovery.csv may quote."""
        marked = [self.case.problem.pivot, *(entry.frequency for entry in self.case.study.anchors.hardware)]
        frequencies = np.unique(np.clip(marked, *self.case.band))
        return {
            frame: Quantities(self.estimator(self.prior, self.anchors if frame == "anchored" else []), frequencies)
            for frame in self.whole.frames
        }


def visible_errors(design: Design, frequencies: Array) -> Array:
    """Return the part of the true c (D, K) that the analysis can see, as a mean over the design's time."""
    problem = design.case.problem
    return design.case.scene.errors.mean_of(lambda factors_at: problem.visible(factors_at(frequencies), frequencies))


@dataclass(frozen=True, eq=False)
class Timeline:
    """The epochs and the stretches of a design's runs."""

    design: Design

    @property
    def matters(self) -> bool:
        """Whether events need times at all."""
        return bool(self.design.case.study.epochs or self.design.case.scene.errors.changes)

    def during(self, span: Span) -> Design:
        """Return the design of a part of the run, whose truth is the errors' mean over that time."""
        case = _CaseDuring.of(self.design.case, span)
        return _DesignDuring(case, self.design.pool, whole=self.design, share=span[1] - span[0])

    @cached_property
    def epoch_edges(self) -> Array:
        """The times (epochs + 1,) at which the epochs begin and end."""
        count = self.design.case.study.epochs or 1
        return np.arange(count + 1) / count

    @cached_property
    def epochs(self) -> list[Design]:
        """The design of each epoch; none if the study asks for none."""
        return [self.during(span) for span in pairwise(self.epoch_edges)] if self.design.case.study.epochs else []

    @cached_property
    def edges(self) -> Array:
        """The times (T + 1,) at which the stretches begin and end. Those of the epochs are among them."""
        steps = [np.linspace(*span, tuning.RAMP_STEPS + 1) for span in self.design.case.scene.errors.changes]
        return np.unique(np.concatenate([self.epoch_edges, *steps]))

    @cached_property
    def stretches(self) -> list[Design]:
        """The design (T,) of each stretch. Those with the same errors are one object, and steady errors the whole."""
        errors, found = self.design.case.scene.errors, dict[tuple[float, ...], Design]()
        if not errors.changes:
            return [self.design] * (len(self.edges) - 1)
        return [found.setdefault(errors.strengths(np.mean(span)), self.during(span)) for span in pairwise(self.edges)]

    @cached_property
    def departures(self) -> Array:
        """The template coefficients (T, n) of each stretch's errors, less those of the run's mean errors."""
        estimator, errors = self.design.frames["gauged"].estimator, self.design.case.scene.errors
        visible = np.array([visible_errors(each, estimator.frequencies) for each in self.stretches])
        pooled = estimator.problem.visible(errors.factors(estimator.frequencies), estimator.frequencies)
        return estimator.coefficients(visible - pooled)

    def summed_by_epoch(self, by_stretch: Array, axis: int) -> Array:
        """Add up the stretches of each epoch, along an axis."""
        return np.add.reduceat(by_stretch, self.stretch_at(self.epoch_edges[:-1]), axis=axis)

    def stretch_at(self, times: Array) -> Array:
        """Return the number of the stretch that holds each time."""
        return np.searchsorted(self.edges, times, side="right") - 1

    def epoch_at(self, times: Array) -> Array:
        """Return the number of the epoch that holds each time."""
        return np.searchsorted(self.epoch_edges, times, side="right") - 1
