"""Estimates against the truth: recovery.csv, curves.csv, epochs.csv, changes.csv and unobservable.csv."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtri

from selfcal_sim.base.arrays import Array, as_real
from selfcal_sim.calibration.families import DEGREE, polar_of
from selfcal_sim.inference.estimator import Estimator
from selfcal_sim.inference.quantities import Quantities, Values, status_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.epochs import CHANGE, epoch_prefix
from selfcal_sim.studies.realisations import Outcomes, values_in
from selfcal_sim.studies.timeline import Timeline, visible_errors

_MANY_EVENTS = 1e6
_HALF_WIDTH_90 = ndtri(0.95)
_TIME_COLUMNS = {"time": 0.5, "time_lower_90": 0.05, "time_upper_90": 0.95}
_CHANGE_COLUMNS = ["events", "epochs", "dimensions", "false_alarm", "detected_fraction", "p_value", *_TIME_COLUMNS]
_ONLY_FOR_CURVES = ["injected", "lower_90", "upper_90", "example"]


def injected_curves(design: Design, frequencies: Array, *, anchored: bool) -> Array:
    """Return the true errors in polar form (D, K): absolute if `anchored`, else as the reference leaves them."""
    errors, stated = design.case.scene.errors, partial(design.case.problem.stated, frequencies=frequencies)
    return polar_of(errors.factors(frequencies) if anchored else errors.mean_of(stated))


def _exact_parameters(estimator: Estimator, curves: Array) -> Array | None:
    """Return the parameters (P,) whose curves are `curves` (D, K), if the family holds them."""

    def misfit(coordinates: Array) -> Array:
        return as_real(estimator.polar(estimator.directions @ coordinates, estimator.frequencies) - curves, 2)

    fit = least_squares(misfit, np.zeros(estimator.directions.shape[1]), method="lm", xtol=1e-14, max_nfev=2000)
    return estimator.directions @ fit.x if np.abs(fit.fun).max() < 1e-8 else None


def true_values(design: Design, frame: str) -> Array:
    """Return the truth (Q,) of a frame's quantities.

    Where the truth lies outside the family, it is the member that endless events would give.
    """
    quantities, anchored = design.frames[frame], frame == "anchored"
    sharp = [anchor._replace(sigma=anchor.sigma / 100) for anchor in quantities.estimator.anchors]
    estimator = design.estimator(None, sharp)
    fisher = design.pool.transfer.fisher * _MANY_EVENTS / design.pool.size
    score = fisher @ estimator.coefficients(visible_errors(design, estimator.frequencies))
    estimate = estimator.solve(score[None], fisher[None], design.true_readings[None] if anchored else None)
    exact = _exact_parameters(estimator, injected_curves(design, estimator.frequencies, anchored=anchored))
    if exact is not None:
        estimate.values[0] = estimate.shrunk[0] = exact
    found = Quantities(estimator, quantities.frequencies).of(estimate)
    known = np.isfinite(found.data_sigmas[0]) | (exact is not None)
    return np.where(known, np.round(found.values[0], 9) + 0.0, np.nan)


def injected_values(design: Design, frame: str) -> Array:
    """Return the injected curves themselves (Q,) at a frame's frequencies; NaN for its parameters."""
    quantities = design.frames[frame]
    polar = injected_curves(design, quantities.frequencies, anchored=frame == "anchored")
    curves = np.concatenate([polar.real, polar.imag / DEGREE], axis=1).ravel()
    return np.concatenate([np.full(quantities.is_parameter.sum(), np.nan), curves])


def error_of_mean(values: Array, *, paired: bool) -> Array:
    """Return the standard error of the mean over runs, along the first axis. A pair of runs counts once."""
    if paired:
        values = values[: len(values) // 2 * 2].reshape(-1, 2, *values.shape[1:]).mean(axis=1)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return np.nanstd(values, axis=0, ddof=1) / np.sqrt(np.isfinite(values).sum(axis=0))


def _over_realisations(found: Values, truth: Array, control: Array | float, *, paired: bool) -> dict[str, Array]:
    """Reduce estimates (R, S, Q) to columns (S, Q). A realisation that is blind to a quantity is left out.

    `control` is noise of mean zero that the estimates share, and only sharpens the bias.
    """
    usable = np.isfinite(found.sigmas) & np.isfinite(found.values)
    values, sigmas = (np.where(usable, part, np.nan) for part in (found.values, found.sigmas))
    covered = np.where(usable & np.isfinite(truth), np.abs(values - truth) <= _HALF_WIDTH_90 * sigmas, np.nan)
    ranked = np.sort(values, axis=0)
    lower, upper = (
        np.take_along_axis(ranked, np.round(share * np.maximum(usable.sum(axis=0) - 1, 0)).astype(int)[None], 0)[0]
        for share in (0.05, 0.95)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # no usable realisation gives NaN, as it should
        return {
            "mean": np.nanmean(values, axis=0),
            "mean_error": error_of_mean(values, paired=paired),
            "bias": np.nanmean(values - control, axis=0) - truth,
            "bias_error": error_of_mean(values - control, paired=paired),
            "scatter": np.nanstd(values, axis=0, ddof=1),
            "sigma": np.where(usable.any(axis=0), np.sqrt(np.nanmean(sigmas**2, axis=0)), np.inf),
            "coverage_90": np.nanmean(covered, axis=0),
            "realisations": usable.sum(axis=0),
            "lower_90": lower,
            "upper_90": upper,
            "example": values[0],
        }


def _frame_table(design: Design, outcomes: Outcomes, frame: str) -> pd.DataFrame:
    quantities, found, truth = design.frames[frame], values_in(outcomes, frame), true_values(design, frame)
    control = outcomes.get(f"{frame}_control", 0.0)
    columns = _over_realisations(found, truth, control, paired=design.case.study.noise_pairs)
    status = status_of(np.quantile(found.data_sigmas, 0.5, axis=0, method="higher"), quantities.ranges)
    status = np.where(np.isnan(found.values).mean(axis=0) > 0.5, "unsettled", status)
    labels = pd.DataFrame(quantities.labels).assign(
        relative_to="absolute" if frame == "anchored" else design.case.problem.relative_to(),
        truth=truth,
        injected=injected_values(design, frame),
        is_parameter=quantities.is_parameter,
    )
    steps = [
        labels.assign(events=count, status=status[step], **{name: part[step] for name, part in columns.items()})
        for step, count in enumerate(design.counts)
    ]
    return pd.concat([step[quantities.is_free] for step in steps], ignore_index=True)


def _with_anchors(design: Design, gauged: pd.DataFrame, anchored: pd.DataFrame) -> pd.DataFrame:
    """State everything absolutely if the anchors allow it; else add what they do fix to the relative results."""
    last = anchored[anchored.is_parameter & (anchored.events == design.counts[-1])]
    if (last.status != "unobservable").all():
        return anchored
    marked = {design.case.problem.pivot, *(entry.frequency for entry in design.case.study.anchors.hardware)}
    fixed = anchored[~anchored.is_parameter & anchored.frequency.isin(marked) & (anchored.status != "unobservable")]
    names = [f"{row.parameter}_at_{row.frequency:g}Hz" for row in fixed.itertuples()]
    return pd.concat([gauged, fixed.assign(parameter=names, is_parameter=True)], ignore_index=True)


def recovery_tables(design: Design, outcomes: Outcomes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of recovery.csv and of curves.csv."""
    table = _frame_table(design, outcomes, "gauged")
    if "anchored" in design.frames:
        table = _with_anchors(design, table, _frame_table(design, outcomes, "anchored"))
    table = table[["events", *table.columns.drop("events")]]
    is_parameter = table.pop("is_parameter")
    return table[is_parameter].drop(columns=_ONLY_FOR_CURVES), table[~is_parameter]


def epochs_table(design: Design, outcomes: Outcomes, recovery: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of epochs.csv, which has the columns of the whole run's `recovery`."""
    parts = []
    for epoch, during in enumerate(Timeline(design).epochs):
        prefix = epoch_prefix(epoch)
        own = {name.removeprefix(prefix): part for name, part in outcomes.items() if name.startswith(prefix)}
        parts.append(recovery_tables(during, own)[0].assign(epoch=epoch))
    table = pd.concat(parts or [recovery[:0].assign(epoch=0)]).sort_values("events", kind="stable", ignore_index=True)
    return table[["events", "epoch", *recovery.columns.drop("events")]]


def changes_table(design: Design, outcomes: Outcomes) -> pd.DataFrame:
    """Return the rows of changes.csv."""
    study, rows = design.case.study, []
    for step, count in enumerate(design.counts if study.epochs and study.epochs > 1 else ()):
        p_values, dofs, epochs = (outcomes[CHANGE + name][:, step] for name in ("p_value", "dof", "epoch"))
        found = p_values < study.bank.false_alarm
        times = epochs[found] / study.epochs if found.any() else [np.nan]
        quantiles = np.quantile(times, list(_TIME_COLUMNS.values()), method="nearest")
        rows.append(
            (count, study.epochs, dofs.max(), study.bank.false_alarm, found.mean(), np.median(p_values), *quantiles)
        )
    return pd.DataFrame(rows, columns=_CHANGE_COLUMNS)


def unobservable_table(design: Design, curves: pd.DataFrame) -> pd.DataFrame:
    """Say what no number of events can show, and how much of the injected error lies there."""
    problem = design.case.problem
    rows = []
    if len(problem.free) == len(problem.detectors) and (curves.relative_to != "absolute").any():
        across = np.geomspace(*problem.band, 200)
        common = polar_of(problem.common(design.case.scene.errors.factors(across), across)[0])
        what = "any error" if problem.view == "relative" else "a gain, phase or delay"
        gain, phase = (np.abs(part).max() for part in (common.real, common.imag / DEGREE))
        whose = "common to all detectors" if len(problem.detectors) > 1 else "that is constant across the band"
        rows.append((f"{what} {whose}", problem.relative_to(), gain, phase))
    if problem.view == "shape" and len(problem.detectors) == 2 and (curves.relative_to != "absolute").any():
        at_pivot = design.case.scene.errors.factors(np.array([problem.pivot]))
        between = polar_of(at_pivot[1 - problem.reference] / at_pivot[problem.reference])[0]
        what = f"a constant gain, phase or delay between {' and '.join(problem.detectors)} (all but unobservable)"
        rows.append((what, problem.relative_to(), abs(between.real), abs(between.imag) / DEGREE))
    return pd.DataFrame(rows, columns=["unobservable", "relative_to", "injected_gain", "injected_phase_deg"])
