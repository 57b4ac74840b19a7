"""The events needed for a significance or an accuracy: the count at which half of all runs get there.

Rare loud events carry much of the mean information, so the mean would flatter the typical run.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chndtrinc, ndtr

from selfcal_sim.base.arrays import Array, invert
from selfcal_sim.inference.quantities import Quantities
from selfcal_sim.inference.thresholds import continuous_threshold
from selfcal_sim.likelihood.summaries import Summaries, split_probe
from selfcal_sim.studies.design import Design

if TYPE_CHECKING:
    import pandas as pd

_LADDER = 4 ** np.arange(8)  # event counts at which runs are drawn
_RUNS = 400
_ENDLESS = 1e7
_HOPELESS = 1e15
_ROUNDING = 1e-8  # share of SNR^2 that a marginalisation may leave of what the source mimics exactly


class Requirement(NamedTuple):
    """A row of requirements.csv. `events` is infinite where the target is out of reach."""

    target: str
    kind: str
    value: float
    statistic: str
    detector: str
    events: float
    events_error: float


def _count_for(goal: float, information: Array) -> float:
    """Return where the median information (rungs + 1,), zero until a run has enough events, meets `goal`."""
    counts = np.append(_LADDER, _ENDLESS)
    reached = np.flatnonzero(information >= goal)
    if not len(reached):
        per_event = information[-1] / _ENDLESS
        return float(goal / per_event) if per_event > goal / _HOPELESS else np.inf
    upper = reached[0]
    if upper == 0 or information[upper - 1] <= 0:
        return float(counts[upper])
    pair = slice(upper - 1, upper + 1)
    return float(np.exp(np.interp(np.log(goal), np.log(information[pair]), np.log(counts[pair]))))


def _row(labels: tuple[str, str, float, str, str], count: float, shares: Array) -> Requirement:
    """Add the Monte Carlo error, from the scatter of the events' `shares` (E,) in the information."""
    mean = shares.mean()
    error = shares.std() / mean / np.sqrt(len(shares)) if mean > 0 and np.isfinite(count) else np.nan
    return Requirement(*labels, np.ceil(count - 1e-6), count * error)


@dataclass(frozen=True, eq=False)
class Requirements:
    """Answers for a case whose events are like those that have these `summaries`."""

    design: Design
    summaries: Summaries

    @cached_property
    def _least_information(self) -> float:
        """What an event must tell of a full scale. Less is rounding, as of a gain between two detectors."""
        problem = self.design.case.problem
        mimicked = problem.view == "shape" and len(problem.detectors) == 2
        return _ROUNDING * float(np.mean(self.design.pool.sample.network_snr**2)) * mimicked

    @property
    def _probe_is_mimicked(self) -> bool:
        return bool(abs(self.summaries.probed.fisher.mean()) < self._least_information)

    def _summed(self, values: Array) -> list[Array]:
        """Return the sums (runs, ...) of `values` (E, ...) at each rung of the ladder, then of one endless run."""
        rng, size = self.design.case.stream("requirements"), len(values)
        runs = np.empty((len(_LADDER), _RUNS, *values.shape[1:]))
        for part in np.split(np.arange(_RUNS), 8):
            drawn = rng.integers(size, size=(len(part), _LADDER[-1])) + size * np.arange(len(part))[:, None]
            for rung, count in enumerate(_LADDER):
                uses = np.bincount(drawn[:, :count].ravel(), minlength=size * len(part)).reshape(-1, size)
                runs[rung, part] = np.tensordot(uses.astype(float), values, 1)
        return [*runs, _ENDLESS * values.mean(axis=0)[None]]

    @cached_property
    def _runs(self) -> list[Array]:
        """The summed G (runs, n, n + 1) at each rung, with the probe's overlaps beside it."""
        return self._summed(np.concatenate([self.summaries.fisher, self.summaries.probed.overlap[..., None]], axis=2))

    @cached_property
    def _true_template(self) -> tuple[Array, Array, Array]:
        """Each event's squared SNR (E,) of the error, and its median by rung with optimal and with equal weights."""
        variances = self.design.case.scene.error_size**2 * np.maximum(self.summaries.probed.fisher, 0)
        variances *= not self._probe_is_mimicked
        seen = variances > 1e-12 * variances.max()  # an event without the faulty detector takes no part
        runs = self._summed(np.column_stack([variances, np.sqrt(variances), seen]))
        optimal = np.array([np.median(sums[:, 0]) for sums in runs])
        equal = np.array([np.median(sums[:, 1] ** 2 / np.maximum(sums[:, 2], 1)) for sums in runs])
        return variances, optimal, equal

    def _any_shape(self, runs: Array) -> Array:
        """Return the squared SNR (...,) of the true error's part within the family."""
        bank, (fisher, overlap) = self.design.bank, split_probe(runs)
        mean = overlap @ bank.axes
        return np.einsum("...i,...ij,...j->...", mean, invert(bank.whiten(fisher)).matrix, mean)

    def for_significance(self, sigmas: float) -> Iterator[Requirement]:
        """Yield the counts for the true template with optimal and equal weights, and for the whole family."""
        variances, optimal, equal = self._true_template
        name, snrs = f"{sigmas:g} sigma", np.sqrt(variances)
        yield _row((name, "significance", sigmas, "optimal", ""), _count_for(sigmas**2, optimal), variances)
        labels = f"{name}, equal weights", "significance", sigmas, "equal", ""
        yield _row(labels, _count_for(sigmas**2, equal), 2 * snrs - snrs.mean())

        size = self.design.case.scene.error_size
        dimensions = self.design.bank.dimensions
        needed = chndtrinc(continuous_threshold(dimensions, ndtr(-sigmas)) ** 2, dimensions, 0.5)
        any_shape = size**2 * np.array([np.median(self._any_shape(runs)) for runs in self._runs])
        any_shape *= not self._probe_is_mimicked
        labels = f"{name}, any shape", "significance", sigmas, "bank", ""
        yield _row(labels, _count_for(needed, any_shape), variances)

    @cached_property
    def _accuracies(self) -> list[tuple[str, str, Array, Array]]:
        """For each detector's gain and phase at the pivot: the names, 1 / sigma^2 by rung, and events' shares."""
        problem, estimator = self.design.case.problem, self.design.estimator(None, [])
        quantities = Quantities(estimator, np.array([problem.pivot]))
        wanted = np.flatnonzero(quantities.is_free & ~quantities.is_parameter)
        gradients = quantities.gradients[wanted] @ estimator.directions
        design = problem.to_templates() @ estimator.directions
        covariances = [invert(design.T @ split_probe(runs)[0] @ design) for runs in self._runs]
        sigmas = (
            np.array([np.median(covariance.sigma(gradients), axis=0) for covariance in covariances])
            * quantities.scales[wanted]
        )
        sigmas[:, (sigmas[-1] / quantities.scales[wanted]) ** -2 < _ENDLESS * self._least_information] = np.inf
        filters = gradients @ covariances[-1].matrix[0] @ design.T
        shares = np.einsum("eqn,qn->qe", filters @ self.summaries.fisher, filters)
        labels = [quantities.labels[index] for index in wanted]
        return [(label.detector, label.parameter, sigmas[:, q] ** -2, shares[q]) for q, label in enumerate(labels)]

    def for_accuracy(self, kind: str, sigma: float) -> Iterator[Requirement]:
        """Yield the counts for a standard error on `gain` or `phase_deg`: in all detectors, then in each."""
        name = f"gain to {100 * sigma:g}%" if kind == "gain" else f"phase to {sigma:g} deg"
        rows = [
            _row(
                (f"{name} in {detector}", kind, sigma, "optimal", detector),
                _count_for(sigma**-2, information),
                shares,
            )
            for detector, parameter, information, shares in self._accuracies
            if parameter == kind
        ]
        if rows:
            yield max(rows, key=lambda row: row.events)._replace(target=name, detector="all")
        yield from rows

    def table(self) -> "pd.DataFrame":
        """Return the rows of requirements.csv for the study's targets."""
        import pandas as pd  # slow to import, and a forecast does without it

        targets = self.design.case.study.targets
        rows = [row for sigmas in targets.significance for row in self.for_significance(sigmas)]
        for kind in ("gain", "phase_deg"):
            rows += [row for sigma in getattr(targets, kind) for row in self.for_accuracy(kind, sigma)]
        return pd.DataFrame(rows, columns=Requirement._fields)
