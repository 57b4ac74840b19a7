"""Null streams: what signals, errors and glitches leave in them, and what else they are good for."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import chdtri

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count, Positive
from selfcal_sim.claims.definition import (
    CheckValue,
    ClaimSetup,
    Dots,
    Findings,
    Panel,
    curves_of,
    dots_of,
    network_dots,
)
from selfcal_sim.claims.toolkit.designs import blocks_of, null_power, pool_events, pool_signals, signals_in
from selfcal_sim.claims.toolkit.preconditions import ONE_THRESHOLD, WITH_ERRORS, needing
from selfcal_sim.claims.toolkit.sampling import Value, columns, largest_of, mean_of, rms_of
from selfcal_sim.claims.trials.disturbances import layers_of
from selfcal_sim.likelihood.kernels import null_part, signal_plane
from selfcal_sim.simulation.strain import stretch_of
from selfcal_sim.sources.derivatives import LocalModel, local_model
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.parameters import isotropic_sources
from selfcal_sim.sources.signals import combine, power
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.engines import recorder_of
from selfcal_sim.studies.settings import Study


def null_energy(data: Array, directions: LocalModel, frequencies: Array) -> Array:
    """Return the energy (E, V) that whitened data (E or 1, V, D, K) leave in the null streams of E directions."""
    aligned = data * directions.arrival(frequencies).conj()[:, None]
    return power(null_part(signal_plane(directions.patterns), aligned)).sum(axis=-1)


def noise_ceiling(detectors: int, bins: int, confidence: float) -> float:
    """Return the null energy that Gaussian noise stays below with some `confidence`."""
    return float(chdtri(2 * (detectors - 2) * bins, 1 - confidence))


def _null_share(local: LocalModel, data: Array) -> Array:
    """Return the SNR (E,) of data in the null space, over the network SNR of the signal."""
    return np.sqrt(null_power(local, data).sum(axis=1) / np.sum(np.abs(local.signal) ** 2, axis=(1, 2)))


def _cancellation(case: Case, events: Events) -> dict[str, Array]:
    """Return each check's value (E,) for a block of events."""
    frequencies, factors = case.model.grid.frequencies, case.scene.factors
    true, frozen = signals_in(case, events), signals_in(case.with_settings(response="long_wavelength"), events)
    draws = case.stream("noise", events.sources["geocent_time"][0]).normal(size=(*true.signal.shape, 2))
    noise = draws.view(complex)[..., 0] * events.on[:, :, None]
    misaligned = true.signal * true.arrival(frequencies) * frozen.arrival(frequencies).conj()
    return {
        "cancels": _null_share(frozen, frozen.signal),
        "streams": null_power(frozen, noise).mean(axis=1) / 2 / (events.on.sum(axis=1) - 2),
        "residual": 100 * _null_share(frozen, frozen.signal * factors),
        "frozen": 100 * _null_share(frozen, misaligned),
    }


class NullCancels(ClaimSetup):
    """The number of null streams, what a signal leaves in them, and what an error does.

    It takes studies by the name of their sources. Their response is the true one.
    """

    CHECKS = ("cancels", "streams", "residual", "frozen")
    populations: Annotated[dict[str, Study], WITH_ERRORS, ONE_THRESHOLD]

    def measure(self) -> Findings:
        """Project signals and noise with the paper's frozen, long-wavelength antenna patterns."""
        found = []
        for name, study in self.populations.items():
            for case in cases_of(study):
                blocks = [_cancellation(case, events) for events in blocks_of(case)]
                for check, summary in zip(self.CHECKS, (largest_of, mean_of, rms_of, rms_of), strict=True):
                    values = np.concatenate([block[check] for block in blocks])
                    found.append(CheckValue(check, f"{case.network.name}, {name}", *summary(values)))
        panels = [
            dots_of("cancels", "Largest null SNR / network SNR", title="Signal, no error", log=True),
            dots_of("streams", "Streams that hold noise / (D - 2)", title="Noise alone"),
            dots_of("residual", "Null SNR / network SNR (%)", title="Signal, with the error", log=True),
            dots_of("frozen", "Null SNR / network SNR (%)", title="No error, true response", log=True),
        ]
        return Findings(found, panels)


def _residual_shares(case: Case, factors: Array) -> Array:
    """Return the null SNR over the network SNR (E,) of the pool's signals times `factors` (D, K)."""
    return np.concatenate([_null_share(local, local.signal * factors) for _, local in pool_signals(case)])


class CommonError(ClaimSetup):
    """What an error that all detectors share leaves in the null space.

    It takes two studies in which `all` detectors have the same error.
    """

    CHECKS = ("frozen", "full_response")
    frozen: Annotated[Study, WITH_ERRORS, ONE_THRESHOLD]
    full_response: Annotated[Study, WITH_ERRORS, ONE_THRESHOLD]

    def measure(self) -> Findings:
        """Project the miscalibrated signals; for scale, also with the first detector free of the error."""
        found, rows = [], []
        for check in self.CHECKS:
            for case in cases_of(getattr(self, check)):
                factors = case.scene.factors
                shared = largest_of(_residual_shares(case, factors))
                found.append(CheckValue(check, case.network.name, *shared))
                spared = largest_of(_residual_shares(case, np.vstack([np.ones_like(factors[:1]), factors[1:]])))
                for error_in, share in (("all detectors", shared), ("all but one", spared)):
                    rows.append(
                        {"check": check, "network": case.network.name, "error_in": error_in, **columns("share", share)}
                    )
        panels = [
            network_dots(
                "residuals",
                "share",
                "Largest null SNR / network SNR",
                where={"check": check},
                check=check,
                series="error_in",
                log=True,
                title=title,
            )
            for check, title in zip(self.CHECKS, ("Long wavelength, frozen", "Finite arms, turning Earth"), strict=True)
        ]
        return Findings(found, panels, {"residuals": pd.DataFrame(rows)})


_THREE = needing(
    lambda study: all(len(each.names) == 3 for each in study.networks), "networks of three interferometers"
)
_CO_LOCATED, _REAL, _MIXED = (
    "one place, long wavelength",
    "three corners, finite arms",
    "three corners, long wavelength",
)


def _triangle_strain(case: Case, sources: Array, geometry: str) -> Array:
    """Return the strain (E, 3, K) that the interferometers record."""
    model = case.with_settings(response="full" if geometry == _REAL else "long_wavelength").model
    patterns, delays = model.response_to(sources)
    strain = combine(patterns, model.waves(sources))
    late = (delays - delays[:, :1]) * (geometry != _CO_LOCATED)
    return strain * np.exp(-2j * np.pi * model.grid.frequencies * late)


def _leaks(case: Case, sources: Array, geometry: str) -> tuple[Array, pd.DataFrame]:
    """Return the sum's SNR over one interferometer's (E,), and the rms ratio of their amplitudes by frequency."""
    strain, grid = _triangle_strain(case, sources, geometry), case.model.grid
    summed, single = np.abs(strain.sum(axis=1)) ** 2, np.mean(np.abs(strain) ** 2, axis=1)
    weights = np.mean(grid.whitening**2, axis=0)
    ratios = pd.DataFrame(summed / np.where(single > 0, single, np.nan))
    curve = pd.DataFrame({"geometry": geometry, "frequency": grid.frequencies, "leak": np.sqrt(ratios.mean())})
    return np.sqrt(summed @ weights / (single @ weights)), curve


class Sagnac(ClaimSetup):
    """What a signal leaves in the plain sum of a triangle's three outputs.

    It takes studies of a triangle, by the name of their sources.
    """

    CHECKS = ("co_located", "real_triangle")
    populations: Annotated[dict[str, Study], _THREE, ONE_THRESHOLD]

    def measure(self) -> Findings:
        """Sum the outputs with no time shift and no weights, in three models of the triangle."""
        found, curves = [], []
        for name, study in self.populations.items():
            for case in cases_of(study):
                sources, label = pool_events(case).sources, f"{case.network.name}, {name}"
                for check, geometry in zip((*self.CHECKS, None), (_CO_LOCATED, _REAL, _MIXED), strict=True):
                    leaks, curve = _leaks(case, sources, geometry)
                    found += [CheckValue(check, label, *largest_of(leaks))] if check else []
                    curves.append(curve.assign(case=label))
        panels: list[Panel] = [
            curves_of(
                "leaks",
                ("frequency", "Frequency (Hz)"),
                ("leak", "Sum / one output, rms"),
                where={"case": label},
                title=label,
                series="geometry",
                log="xy",
                error=None,
            ),
            dots_of("real_triangle", "Largest SNR of the sum / of one output", title=_REAL.capitalize(), log=True),
        ]
        return Findings(found, panels, {"leaks": pd.concat(curves)})


_CONFIDENCE = 0.9
_DIRECTIONS_AT_ONCE = 20


def _percent_true(flags: Array) -> Value:
    """Return the share of true flags. Its error does not vanish where all agree."""
    centred = (flags.sum() + 0.5) / (len(flags) + 1)
    return Value(float(flags.mean()), float(np.sqrt(centred * (1 - centred) / len(flags)))).times(100)


class NullUses(ClaimSetup):
    """The null stream's other uses: locating a source, and vetoing glitches.

    It takes two studies of the strain engine. Each gives a `veto`, and the SNR of the glitches that it is judged by.
    """

    CHECKS = ("sky", "true_position", "veto", "clean", "sky_realistic", "veto_realistic", "clean_realistic")
    ideal: Study
    realistic: Study
    seconds: Annotated[Positive, Field(ge=0.1, le=10)]  # of data in which the null energy is summed
    directions: Annotated[Count, Field(ge=2)]
    veto_events: Annotated[Count, Field(ge=2)]
    glitch_snrs: tuple[Positive, ...]

    @model_validator(mode="after")
    def _glitches_and_a_veto(self) -> Self:
        for study in (self.ideal, self.realistic):
            if not study.strain.veto or study.strain.glitches.chance != 1 or study.duty != 1:
                raise ValueError("each study needs a `strain.veto`, glitches with `chance: 1`, and `duty: 1`")
        return self

    def _located(self, case: Case, events: Events) -> tuple[Value, Value]:
        """Return the share of the sky in which only noise is left, and how often the source lies there, in percent."""
        rng, (low, high) = self.stream("sky", case.network.name), case.band
        model = case.model_on(np.linspace(low, high, round((high - low) * self.seconds) + 1))
        frequencies, whitening = model.grid.frequencies, model.grid.whitening[None]
        true = local_model(model, events.sources, whitening, "nothing")
        data = true.signal * true.arrival(frequencies) * case.scene.errors.factors(frequencies)
        data += rng.normal(size=data.shape) + 1j * rng.normal(size=data.shape)
        ceiling = noise_ceiling(data.shape[1], len(frequencies), _CONFIDENCE)
        trials = isotropic_sources(self.directions, rng)
        for name in ("mass_1", "mass_2", "luminosity_distance"):
            trials[name] = events.sources[name][0]
        left = np.concatenate(
            [
                null_energy(data[None], local_model(model, part, whitening, "nothing"), frequencies) < ceiling
                for part in np.array_split(trials, -(-len(trials) // _DIRECTIONS_AT_ONCE))
            ]
        )
        error = np.hypot(mean_of(left.mean(axis=0)).error, mean_of(left.mean(axis=1)).error)
        at_source = null_energy(data[:, None], true, frequencies)[:, 0] < ceiling
        return Value(float(left.mean()), float(error)).times(100), _percent_true(at_source)

    def _vetoed(self, case: Case, events: Events) -> dict[float, Value]:
        """Return the percentage of events that are vetoed, by the SNR of a glitch in one detector; 0 is for none."""
        settings, recorder = case.study.strain, recorder_of(case, events.sources)
        rng, snrs = self.stream("veto", case.network.name), sorted({0.0, settings.glitches.snr, *self.glitch_snrs})
        flags = []
        for source, on in zip(events.sources[:, None], events.on, strict=True):
            stretch = stretch_of(source, case.band, case.study.waveform)
            layers = layers_of(recorder, case.model, source, on, stretch, int(rng.integers(2**31)))
            glitch = layers.glitches / settings.glitches.snr * (np.arange(len(on)) == rng.integers(len(on)))[:, None]
            flags.append(
                [layers.adding(layers.noise + snr * glitch).glitch_check().p_value < settings.veto for snr in snrs]
            )
        return {snr: _percent_true(column) for snr, column in zip(snrs, np.array(flags).T, strict=True)}

    def _cases(self) -> Iterator[tuple[str, Case, Events]]:
        for suffix, study in (("", self.ideal), ("_realistic", self.realistic)):
            for case in cases_of(study):
                yield suffix, case, pool_events(case)

    def measure(self) -> Findings:
        """Measure the sky that the null energy leaves open, and the glitches that the veto catches."""
        measurements, sky, veto = [], [], []
        for suffix, case, events in self._cases():
            name = case.network.name
            (area, covered), vetoed = self._located(case, events), self._vetoed(case, events[: self.veto_events])
            found = {"sky": area, "veto": vetoed[case.study.strain.glitches.snr], "clean": vetoed[0]}
            found |= {} if suffix else {"true_position": covered}
            measurements += [CheckValue(check + suffix, name, *value) for check, value in found.items()]
            label = f"{name}, with errors" if case.scene.error_size else name
            sky.append((label, *area, *covered))
            veto += [(label, snr, *value) for snr, value in vetoed.items()]
        tables = {
            "sky": pd.DataFrame(sky, columns=["case", "value", "error", "covered", "covered_error"]),
            "veto": pd.DataFrame(veto, columns=["case", "glitch_snr", "vetoed", "error"]),
        }
        caught = curves_of(
            "veto", ("glitch_snr", "SNR of the glitch"), ("vetoed", "Events vetoed (%)"), error="error", series="case"
        )
        return Findings(
            measurements, [Dots(table="sky", label="Sky left open (%)", check="sky", log=True), caught], tables
        )
