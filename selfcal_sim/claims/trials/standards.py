"""Gains from standards: binaries that LISA has measured, or pulsars that were measured in an earlier epoch.

Both measurements are noisy. Dividing one by the other would bias a gain by the square of the first one's fractional
error, which is 1% at an SNR of 10. So the amplitudes are fitted to both, and b and G are those of the gains.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from selfcal_sim.base import limits
from selfcal_sim.base.arrays import Array
from selfcal_sim.base.faults import InputError
from selfcal_sim.base.settings import ONE_OR_MORE, Count, Fraction, Number, Settings
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Findings, Panel, curves_of, dots_of
from selfcal_sim.claims.toolkit.designs import GAINS_ONLY, designs_of
from selfcal_sim.claims.toolkit.preconditions import ONE_THRESHOLD, POOLED, SEVERAL_RUNS, WITH_ERRORS, needing
from selfcal_sim.claims.toolkit.sampling import Value, columns, mean_of, rms_of
from selfcal_sim.detectors.noise import NoiseCurve
from selfcal_sim.detectors.response import EARTH_ROTATION, Geometry, antenna_patterns
from selfcal_sim.sources.parameters import isotropic_sources
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.design import Design
from selfcal_sim.studies.events import DAYS_PER_YEAR
from selfcal_sim.studies.settings import Study

_QUANTILES = (np.arange(400) + 0.5) / 400


class TwoMeasurements(NamedTuple):
    """Two measurements of E sources, each with A complex amplitudes a.

    The `first` (E, A) has a `covariance` (E, A, A) in its real and in its imaginary part, which may be zero. In the
    second, each of D detectors has the log-likelihood Re(a* y) - a* M a / 2, with the outputs y `filtered` (E, D, A)
    and the `metrics` M (E, D, A, A).
    """

    first: Array
    covariance: Array
    filtered: Array
    metrics: Array


def gain_likelihood(seen: TwoMeasurements) -> tuple[Array, Array]:
    """Return the score b (E, D) and Fisher matrix G (E, D, D) of the gains, against the first calibration."""
    total = seen.metrics.sum(axis=1)
    joint = np.linalg.solve(np.eye(total.shape[-1]) + seen.covariance @ total, seen.covariance)
    residual = seen.filtered.sum(axis=1) - np.einsum("eab,eb->ea", total, seen.first)
    best = seen.first + np.einsum("eab,eb->ea", joint, residual)
    expected = np.einsum("edab,eb->eda", seen.metrics, best)
    overlaps, powers = (np.einsum("ea,eda->ed", best.conj(), part).real for part in (seen.filtered, expected))
    absorbed = (expected.conj() @ joint @ expected.swapaxes(1, 2)).real
    return overlaps - powers, powers[:, None] * np.eye(powers.shape[1]) - absorbed


class SnrDistribution(Settings):
    """SNRs that all equal `snr`; or, given a `slope` k, that lie above it with N(> SNR) ~ SNR^-k."""

    snr: Annotated[Number, Field(ge=3, le=limits.SNR)]
    slope: Annotated[Number, Field(ge=1, le=10)] | None = None

    def at_quantiles(self, louder: Array) -> Array:
        """Return the SNRs that shares `louder` of the sources pass."""
        return np.minimum(self.snr * louder ** (-1 / self.slope if self.slope else 0), limits.SNR)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return random SNRs (count,)."""
        return self.at_quantiles(1 - rng.random(count))


class Standards(NamedTuple):
    """The truth about E sources: complex `amplitudes` (E, A), and the `factors` 1 + c (E, D) when seen again.

    `first_roots` (E, A, A) and `roots` (E, D, A, A) are factors of the covariance and the metrics of `TwoMeasurements`.
    """

    amplitudes: Array
    factors: Array
    first_roots: Array
    roots: Array


def _complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def measure_twice(standards: Standards, rng: np.random.Generator, first_gain: float = 0.0) -> TwoMeasurements:
    """Draw both measurements. `first_gain` is an error of the calibration that was trusted."""
    amplitudes, factors, first_roots, roots = standards
    covariance, metrics = (root @ root.conj().swapaxes(-1, -2) for root in (first_roots, roots))
    first = (1 + first_gain) * amplitudes + np.einsum("eab,eb->ea", first_roots, _complex_noise(amplitudes.shape, rng))
    signal = factors[..., None] * np.einsum("edab,eb->eda", metrics, amplitudes)
    return TwoMeasurements(
        first, covariance, signal + np.einsum("edab,edb->eda", roots, _complex_noise(signal.shape, rng)), metrics
    )


class Lisa(SnrDistribution):
    """The sources' SNRs in LISA. An amplitude's fractional error is `degeneracy` over the SNR."""

    degeneracy: Annotated[Number, Field(ge=1, le=10)] = 1.0


class CommonGains(NamedTuple):
    """The common `gains` and their standard errors `sigmas` (R, S), for each realisation and count of events."""

    gains: Array
    sigmas: Array


def _common_gain_information(design: Design) -> tuple[Array, Array]:
    """Return each event's information (E,) on a gain in all detectors, and the gain (E,) that it would read."""
    problem, pool = design.case.problem, design.pool.summaries
    if problem.view != "absolute" or problem.family.names != ["gain"]:
        raise ValueError("the transfer needs the coherent estimator, known sources and a model of flat gains")
    information = pool.fisher.sum(axis=(1, 2))
    return information, design.case.scene.error_size * pool.probed.overlap.sum(axis=1) / information


def expected_information(design: Design, lisa: Lisa | None) -> Array:
    """Return the closed form of each event's information (E,): 1 / (SNR^-2 + LISA's variance), averaged over LISA's."""
    variances = (lisa.degeneracy / lisa.at_quantiles(_QUANTILES)) ** 2 if lisa else np.zeros(1)
    return np.mean(1 / (1 / _common_gain_information(design)[0][:, None] + variances), axis=1)


def gains_from_lisa(design: Design, lisa: Lisa | None) -> CommonGains:
    """Measure the network's common gain in each realisation. Without `lisa`, the amplitudes are known exactly."""
    (information, gains), count, sums = _common_gain_information(design), design.counts[-1], []
    for number in range(design.case.study.realisations):
        rng = design.case.stream("lisa", number)
        rows = rng.integers(len(gains), size=count)
        errors = lisa.degeneracy / lisa.draw(count, rng) if lisa else np.zeros(count)
        roots = np.sqrt(information[rows]).reshape(-1, 1, 1, 1)
        standards = Standards(np.ones((count, 1)), 1 + gains[rows, None], errors[:, None, None], roots)
        terms = gain_likelihood(measure_twice(standards, rng))
        sums.append([part.cumsum()[design.counts - 1] for part in terms])
    scores, fishers = np.swapaxes(sums, 0, 1)
    return CommonGains(scores / fishers, fishers**-0.5)


_MOST_EVENTS = 100_000
_SEES_COMMON_GAIN = needing(
    lambda study: (study.estimator, study.sources) == ("coherent", "known") and study.targets.significance,
    "`estimator: coherent`, `sources: known` and a `targets.significance`: no null stream sees a common gain",
)
_COUNTED = needing(
    lambda study: not study.sweep.days and study.sweep.counts[-1] <= _MOST_EVENTS,
    f"a `sweep` of at most {_MOST_EVENTS:,} `events`, not of `days`: the rate of LISA's sources is not modelled",
)
_FOR_LISA = WITH_ERRORS, ONE_THRESHOLD, POOLED, SEVERAL_RUNS, _SEES_COMMON_GAIN, _COUNTED


def _lisa_growth(design: Design, lisa: Lisa | None) -> tuple[Value, pd.DataFrame]:
    """Return the events for the target, from the significance of the largest count, and that of every count."""
    result, information = gains_from_lisa(design, lisa), mean_of(expected_information(design, lisa))
    significances = [mean_of(column) for column in (result.gains / result.sigmas).T]
    gain = np.mean(np.abs(design.case.scene.factors) - 1)
    table = pd.DataFrame([columns("significance", each) for each in significances]).assign(
        events=design.counts,
        gain=result.gains.mean(axis=0),
        closed_form=gain * np.sqrt(design.counts * information.value),
    )
    last = significances[-1]
    events = design.counts[-1] * (design.case.study.targets.significance[0] / last.value) ** 2
    return Value(events, events * math.hypot(2 * last.error / last.value, information.error / information.value)), table


class LisaTransfer(ClaimSetup):
    """The events, seen by LISA too, that show an error in the absolute gain.

    It takes a study in which LISA's amplitudes are `exact`, and studies by name in which `lisa` measures them.
    """

    CHECKS = ("exact", "with_lisa_error")
    exact: Annotated[Study, *_FOR_LISA]
    realistic: Annotated[dict[str, Study], Field(min_length=1), *_FOR_LISA]
    lisa: Lisa

    def measure(self) -> Findings:
        """Measure the common gain's significance as events add up."""
        found, tables = [], []
        realistic = [("with_lisa_error", name, study, self.lisa) for name, study in self.realistic.items()]
        for check, name, study, lisa in [("exact", "exact amplitudes", self.exact, None), *realistic]:
            for design in designs_of(study, model=GAINS_ONLY):
                case, (events, table) = f"{design.case.network.name}, {name}", _lisa_growth(design, lisa)
                found.append(CheckValue(check, case, *events))
                tables.append(table.assign(check=check, case=case))
        growth = [
            curves_of(
                "growth",
                ("events", "Events seen by both"),
                ("significance", "Significance of the common gain"),
                where={"check": check},
                title=title,
                expected="closed_form",
                series="case",
                log="xy",
                marks={"target": self.exact.targets.significance[0]},
            )
            for check, title in zip(self.CHECKS, ("Exact amplitudes", "With LISA's errors"), strict=True)
        ]
        panels: list[Panel] = [*growth, *(dots_of(check, "Events needed") for check in self.CHECKS)]
        return Findings(found, panels, {"growth": pd.concat(tables)})


_HOURS = 12  # samples of a sidereal day; products of long-wavelength patterns have four harmonics
Days = Annotated[Number, Field(ge=1, le=36525)]
_DAY = 86400.0  # s
COMMON = "all"  # in place of a detector, for the gain that all share


class Pulsars(NamedTuple):
    """Wave `frequencies` (E,) in Hz, h+ and hx for h0 = 1 as `amplitudes` (E, 2), and `metrics` (E, D, 2, 2).

    A detector gathers an SNR^2 of a* M a in each second.
    """

    frequencies: Array
    amplitudes: Array
    metrics: Array

    @property
    def powers(self) -> Array:
        """SNR^2 per second (E, D) for h0 = 1."""
        return np.einsum("ea,edab,eb->ed", self.amplitudes.conj(), self.metrics, self.amplitudes).real


def _daily_mean(geometry: Geometry, dec: float, psi: float, frequency: float) -> Array:
    """Return conj(F_a) F_b (D, 2, 2), averaged over a sidereal day."""
    times = 2 * np.pi / EARTH_ROTATION * np.arange(_HOURS)[None] / _HOURS
    angles = np.zeros(1), np.array([dec]), np.array([psi])
    patterns = antenna_patterns(geometry, *angles, np.full(_HOURS, frequency), times)[0][0]
    return patterns.conj() @ patterns.swapaxes(1, 2) / _HOURS


def draw_pulsars(
    count: int, geometry: Geometry, curves: Sequence[NoiseCurve], band: tuple[float, float], rng: np.random.Generator
) -> Pulsars:
    """Draw triaxial stars, isotropic in position and orientation, and even in ln f across a band in Hz."""
    sources, frequencies = isotropic_sources(count, rng), band[0] * (band[1] / band[0]) ** rng.random(count)
    cosine = np.cos(sources["theta_jn"])
    amplitudes = np.column_stack([(1 + cosine**2) / 2, -1j * cosine]) * np.exp(1j * sources["phase"])[:, None]
    means = [_daily_mean(geometry, *each) for each in zip(sources["dec"], sources["psi"], frequencies, strict=True)]
    inverse_psds = np.column_stack([curve.inverse_psd(frequencies) for curve in curves])
    return Pulsars(frequencies, amplitudes, np.array(means) * inverse_psds[..., None, None])


class Ensemble(SnrDistribution):
    """Pulsars by their network SNR in a year with all detectors on, and how they are observed.

    They are first measured for `first_days`, with a common gain that is good to `inherited`, and later for `days`.
    Without `first_days` the first measurement has no noise.
    """

    days: Days = DAYS_PER_YEAR
    first_days: Days | None = None
    inherited: Annotated[Fraction, Field(ge=0, le=0.1)] = 0.0


class PulsarGains(NamedTuple):
    """The `errors` of estimated gains, and their stated `sigmas` (R, S, 1 + D).

    The first is a gain common to all detectors; the others are each detector's own, when all are free.
    """

    errors: Array
    sigmas: Array


def _pulsar_pool(case: Case, ensemble: Ensemble) -> tuple[Standards, Array]:
    """Return pulsars with an SNR of 1 in a year, and their SNR^2 (E, D) in the later epoch."""
    drawn = draw_pulsars(case.study.pool, case.model.geometry, case.curves, case.band, case.stream("pulsars"))
    heard = (drawn.powers > 0).all(axis=1)
    if not heard.any():
        raise InputError(f"the detectors of {case.network.name} share no frequency at which to hear a pulsar")
    pulsars = Pulsars(*(part[heard] for part in drawn))
    in_a_year = DAYS_PER_YEAR * _DAY * pulsars.powers.sum(axis=1)
    per_day = _DAY * np.array(case.duties) / in_a_year[:, None]
    daily = pulsars.metrics * per_day[..., None, None]
    first_roots = np.zeros((len(daily), 2, 2), complex)
    if ensemble.first_days:
        first_roots += np.linalg.cholesky(np.linalg.inv(ensemble.first_days * daily.sum(axis=1)))
    factors, roots = case.scene.errors.factors(pulsars.frequencies).T, np.linalg.cholesky(ensemble.days * daily)
    return Standards(pulsars.amplitudes, factors, first_roots, roots), ensemble.days * per_day * pulsars.powers


def _solve_gains(scores: Array, fishers: Array) -> tuple[Array, Array]:
    """Return the gains (S, 1 + D) and their variances from summed b (S, D) and G (S, D, D)."""
    common, covariance = 1 / fishers.sum(axis=(1, 2)), np.linalg.inv(fishers)
    gains = np.column_stack([common * scores.sum(axis=1), np.einsum("sab,sb->sa", covariance, scores)])
    return gains, np.column_stack([common, np.einsum("saa->sa", covariance)])


def gains_from_pulsars(case: Case, ensemble: Ensemble, counts: Sequence[int]) -> PulsarGains:
    """Measure the study's errors with `counts` (S,) of pulsars, a new ensemble in each realisation.

    The truth of a gain that varies with frequency is its mean over the pulsars, weighted by SNR^2.
    """
    (pool, powers), ends, results = _pulsar_pool(case, ensemble), np.array(counts) - 1, []
    for number in range(case.study.realisations):
        rng = case.stream("ensemble", number)
        rows, snrs = rng.integers(len(powers), size=max(counts)), ensemble.draw(max(counts), rng)[:, None]
        standards = Standards(pool.amplitudes[rows] * snrs, *(part[rows] for part in pool[1:]))
        terms = gain_likelihood(measure_twice(standards, rng, ensemble.inherited * rng.standard_normal()))
        gains, variances = _solve_gains(*(part.cumsum(axis=0)[ends] for part in terms))
        weights = powers[rows] * snrs**2
        weighted, total = (
            np.column_stack([part.sum(axis=1), part]).cumsum(axis=0)[ends]
            for part in (weights * (np.abs(standards.factors) - 1), weights)
        )
        results.append([gains - weighted / total, np.sqrt(variances + ensemble.inherited**2)])
    return PulsarGains(*np.swapaxes(results, 0, 1))


def _pulsar_rows(case: Case, ensemble: Ensemble, counts: tuple[int, ...]) -> Iterator[dict[str, object]]:
    """Yield the rms error of each gain and the one that the analysis states, in percent."""
    errors, sigmas = gains_from_pulsars(case, ensemble, counts)
    for step, column in np.ndindex(errors.shape[1:]):
        yield {
            "network": case.network.name,
            "detector": [COMMON, *case.network.names][column],
            "pulsars": counts[step],
            **columns("rms", rms_of(100 * errors[:, step, column])),
            "stated": rms_of(100 * sigmas[:, step, column]).value,
        }


class PulsarMemory(ClaimSetup):
    """How well an ensemble of pulsars gives back an absolute calibration.

    It takes two studies, each with its ensemble, and the numbers of `pulsars`. The rule judges the largest.
    """

    CHECKS = ("ideal", "realistic", "each_detector")
    ideal: Annotated[Study, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    realistic: Annotated[Study, ONE_THRESHOLD, POOLED, SEVERAL_RUNS]
    ideal_ensemble: Ensemble
    realistic_ensemble: Ensemble
    pulsars: Annotated[
        tuple[Annotated[Count, Field(le=10_000)], ...],
        Field(min_length=1, max_length=limits.SWEEP_POINTS),
        AfterValidator(lambda counts: tuple(sorted(set(counts)))),
        ONE_OR_MORE,
    ]

    def measure(self) -> Findings:
        """Measure the common gain, and each detector's, in a later epoch."""
        studies = ("ideal", self.ideal, self.ideal_ensemble), ("realistic", self.realistic, self.realistic_ensemble)
        table = pd.DataFrame(
            {"assumptions": name, **row}
            for name, study, ensemble in studies
            for case in cases_of(study)
            for row in _pulsar_rows(case, ensemble, self.pulsars)
        )
        found = []
        for row in table[table.pulsars == self.pulsars[-1]].to_dict("records"):
            if row["detector"] == COMMON:
                found.append(CheckValue(row["assumptions"], row["network"], row["rms"], row["rms_error"]))
            elif row["assumptions"] == "realistic":
                label = f"{row['network']}, {row['detector']}"
                found.append(CheckValue("each_detector", label, row["rms"], row["rms_error"]))
        panels: list[Panel] = [
            curves_of(
                "gains",
                ("pulsars", "Pulsars"),
                ("rms", "rms error of the common gain (%)"),
                where={"assumptions": name, "detector": COMMON},
                title=title,
                expected="stated",
                log="xy",
                check=name,
            )
            for name, title in (("ideal", "Amplitudes known exactly"), ("realistic", "Amplitudes measured first"))
        ]
        label = f"rms error with {self.pulsars[-1]} pulsars (%)"
        panels.append(dots_of("realistic", label, title="The common gain, realistic"))
        panels.append(dots_of("each_detector", label, title="Each detector's gain, realistic"))
        return Findings(found, panels, {"gains": table})
