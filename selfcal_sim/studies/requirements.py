"""The events needed for a significance or an accuracy: the count at which half of all runs get there.

Rare loud events carry much of the mean information, so the mean would flatter the typical run.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.special import chndtrinc, ndtr

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.inference.quantities import Label, Quantities
from selfcal_sim.inference.thresholds import continuous_threshold
from selfcal_sim.likelihood.summaries import Summaries, split_probe
from selfcal_sim.simulation.pool import summaries_of
from selfcal_sim.studies.design import Design, Pool, weighted_sample
from selfcal_sim.studies.median_run import ENDLESS, Count, Runs, middle

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-8  # share of SNR^2 that a marginalisation may leave of what the source mimics exactly
_MARGINALISED_EVENTS = 3000  # of a pool of known sources, that are marginalised too


def _whole(count: float) -> float:
    return float(np.ceil(count - 1e-6))


class Requirement(NamedTuple):
    """A row of requirements.csv."""

    target: str
    kind: str
    value: float
    statistic: str
    detector: str
    needed: Count

    @property
    def events(self) -> float:
        """The events, rounded up; infinite where the target is out of reach."""
        return _whole(self.needed.events)

    @property
    def events_error(self) -> float:
        """Their Monte Carlo error."""
        return self.needed.error


class Accuracy(NamedTuple):
    """A gain or a phase, its median 1 / sigma^2 by rung of the ladder, and the events' `shares` (E,) in that."""

    label: Label
    information: Array
    shares: Array


@dataclass(frozen=True, eq=False)
class Requirements:
    """Answers for a case whose events are like those that have these `summaries`, and `weights` (E,) if any."""

    design: Design
    summaries: Summaries
    weights: Array | None = None

    @classmethod
    def of(cls, design: Design) -> Self:
        """Return the answers for all the events of a design's pool."""
        events, roots, _ = design.pool.weighted
        return cls(design, summaries_of(roots), events.weight)

    @cached_property
    def runs(self) -> Runs:
        """The observing runs."""
        weights = np.ones(len(self.summaries)) if self.weights is None else self.weights
        return Runs(weights, self.design.case.stream("requirements"))

    @cached_property
    def _least_information(self) -> float:
        """What an event must tell of a full scale. Less is rounding, as of a gain between two detectors."""
        problem = self.design.case.problem
        if problem.view != "shape" or len(problem.detectors) != 2:
            return 0.0
        events = self.design.pool.weighted.events
        return _ROUNDING * float(np.average(events.network_snr**2, weights=events.weight))

    @property
    def _probe_is_mimicked(self) -> bool:
        return bool(abs(self.runs.chances @ self.summaries.probed.fisher) < self._least_information)

    @cached_property
    def _summed(self) -> list[Array]:
        """The summed G (runs, n, n + 1) at each rung, with the probe's overlaps beside it."""
        return self.runs.sums(np.concatenate([self.summaries.fisher, self.summaries.probed.overlap[..., None]], axis=2))

    @cached_property
    def _true_template(self) -> tuple[Array, Array, Array]:
        """Each event's squared SNR (E,) of the error, and its median by rung with optimal and with equal weights."""
        variances = self.design.case.scene.error_size**2 * np.maximum(self.summaries.probed.fisher, 0)
        variances *= not self._probe_is_mimicked
        seen = variances > 1e-12 * (self.runs.chances @ variances)  # an event without the faulty detector takes no part
        powers, snrs, counts = (self.runs.sums(part) for part in (variances, np.sqrt(variances), 1.0 * seen))
        equal = [middle(snr**2 / np.maximum(count, 1)) for snr, count in zip(snrs, counts, strict=True)]
        return variances, np.array([middle(power) for power in powers]), np.array(equal)

    def _any_shape(self, runs: Array) -> Array:
        """Return the squared SNR (...,) of the true error's part within the family."""
        bank, (fisher, overlap) = self.design.bank, split_probe(runs)
        mean = overlap @ bank.axes
        return np.einsum("...i,...ij,...j->...", mean, invert(bank.whiten(fisher)).matrix, mean)

    def for_significance(self, sigmas: float) -> Iterator[Requirement]:
        """Yield the counts for the true template with optimal and equal weights, and for the whole family."""
        variances, optimal, equal = self._true_template
        name, snrs = f"{sigmas:g} sigma", np.sqrt(variances)
        least = self.runs.count_for(sigmas**2, optimal, variances)
        yield Requirement(name, "significance", sigmas, "optimal", "", least)
        needed = self.runs.count_for(sigmas**2, equal, 2 * snrs - self.runs.chances @ snrs, additive=False)
        needed = needed._replace(events=max(needed.events, least.events))  # where the runs' noise would reverse them
        yield Requirement(f"{name}, equal weights", "significance", sigmas, "equal", "", needed)

        size = self.design.case.scene.error_size
        dimensions = self.design.bank.dimensions
        goal = chndtrinc(continuous_threshold(dimensions, ndtr(-sigmas)) ** 2, dimensions, 0.5)
        any_shape = size**2 * np.array([middle(self._any_shape(runs)) for runs in self._summed])
        needed = self.runs.count_for(goal, any_shape * (not self._probe_is_mimicked), variances)
        yield Requirement(f"{name}, any shape", "significance", sigmas, "bank", "", needed)

    def accuracies(self, frequencies: Array) -> list[Accuracy]:
        """Return how well each detector's gain and phase, where they are free, are measured at frequencies in Hz."""
        problem, estimator = self.design.case.problem, self.design.estimator(None, [])
        quantities = Quantities(estimator, frequencies)
        wanted = np.flatnonzero(quantities.is_free & ~quantities.is_parameter)
        gradients = quantities.gradients[wanted] @ estimator.directions
        design = problem.to_templates() @ estimator.directions
        covariances = [invert(design.T @ split_probe(runs)[0] @ design) for runs in self._summed]
        information = np.array([middle(covariance.sigma(gradients) ** -2.0) for covariance in covariances])
        information[:, information[-1] < ENDLESS * self._least_information] = 0
        information /= quantities.scales[wanted] ** 2
        filters = gradients @ covariances[-1].matrix[0] @ design.T
        shares = np.einsum("eqn,qn->qe", filters @ self.summaries.fisher, filters)
        labels = quantities.labels
        return [Accuracy(labels[index], information[:, q], shares[q]) for q, index in enumerate(wanted)]

    @cached_property
    def _at_pivot(self) -> list[Accuracy]:
        return self.accuracies(np.array([self.design.case.problem.pivot]))

    def for_accuracy(self, kind: str, sigma: float) -> Iterator[Requirement]:
        """Yield the counts for a standard error on `gain` or `phase_deg`: in all detectors, then in each."""
        name = f"gain to {100 * sigma:g}%" if kind == "gain" else f"phase to {sigma:g} deg"
        counts = {
            label.detector: self.runs.count_for(sigma**-2, information, shares)
            for label, information, shares in self._at_pivot
            if label.parameter == kind
        }
        if counts:
            yield Requirement(name, kind, sigma, "optimal", "all", max(counts.values(), key=lambda count: count.events))
        for detector, count in counts.items():
            yield Requirement(f"{name} in {detector}", kind, sigma, "optimal", detector, count)

    @cached_property
    def rows(self) -> list[Requirement]:
        """The counts for the study's targets."""
        targets = self.design.case.study.targets
        rows = [row for sigmas in targets.significance for row in self.for_significance(sigmas)]
        for kind in ("gain", "phase_deg"):
            rows += [row for sigma in getattr(targets, kind) for row in self.for_accuracy(kind, sigma)]
        return rows

    def _marginalised(self) -> dict[tuple[str, str, float, str, str], tuple[float, float]]:
        """Return the events and their error with the sources marginalised, by each row's labels.

        Only a part of a large pool of known sources is summed up again. Its own count with known sources, against the
        whole pool's, shows the luck of that part, which is taken out.
        """
        case, pool = self.design.case, self.design.pool
        if case.study.sources != "known":  # the pool is marginalised already
            rows = self.rows if case.study.sources == "marginalised" else Requirements.of(self.design).rows
            return {row[:-1]: (row.events, row.events_error) for row in rows}
        case = case.with_settings(sources="marginalised")
        if case.problem.sees_nothing:
            return {row[:-1]: (np.inf, np.nan) for row in self.rows}
        events, roots, _ = weighted_sample([pool.weighted], _MARGINALISED_EVENTS)
        part = Pool.in_memory(case, [replace(events, extra=np.ones(len(events), bool))])
        assert part
        rows = Requirements.of(Design(case, part)).rows
        found = {row[:-1]: (row.events, row.events_error) for row in rows}
        if len(events) < len(self.summaries) and len(part.weighted.events) == len(events):
            known = Requirements(self.design, summaries_of(roots), events.weight).rows
            pairs = {whole[:-1]: (whole.needed, own.needed) for whole, own in zip(self.rows, known, strict=True)}
            for row in rows:
                if row[:-1] in pairs and np.isfinite([row.events, *(count.events for count in pairs[row[:-1]])]).all():
                    found[row[:-1]] = _without_luck(row.needed, *pairs[row[:-1]])
        return found

    def table(self) -> "pd.DataFrame":
        """Return the rows of requirements.csv, with the counts for the study's own sources."""
        import pandas as pd  # slow to import, and a forecast does without it

        rows = [(*row[:-1], row.events, row.events_error) for row in self.rows]
        return pd.DataFrame(rows, columns=[*Requirement._fields[:-1], "events", "events_error"])

    def marginalised_columns(self) -> dict[str, list[float]]:
        """Return the counts for the same rows with the sources marginalised."""
        found = self._marginalised() if self.rows else {}
        # Once the sources are free a reference detector has no count of its own, and one detector alone has no goal.
        pairs = [found.get(row[:-1], (np.inf if row.detector == "all" else np.nan, np.nan)) for row in self.rows]
        names = "events_marginalised", "events_marginalised_error"
        return {name: [pair[at] for pair in pairs] for at, name in enumerate(names)}


def _without_luck(marginalised: Count, whole: Count, part: Count) -> tuple[float, float]:
    """Correct a count from part of a pool by what known sources need in the `whole` and in that `part`."""
    events = max(marginalised.events * whole.events / part.events, 1)
    variance = (whole.error / whole.events) ** 2 + np.sum((marginalised.influence - part.influence) ** 2)
    return _whole(events), float(events * np.sqrt(variance))
