"""The null stream's other uses: locating a source, and vetoing glitches."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count, Positive
from selfcal_sim.claims.definition import CheckValue, ClaimSetup, Curves, Dots, Findings
from selfcal_sim.claims.toolkit.disturbances import layers_of
from selfcal_sim.claims.toolkit.residuals import noise_ceiling, null_energy
from selfcal_sim.claims.toolkit.sampling import Value, mean_of
from selfcal_sim.simulation.strain import stretch_of
from selfcal_sim.sources.derivatives import local_model
from selfcal_sim.sources.detections import Events
from selfcal_sim.sources.parameters import isotropic_sources
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.engines import recorder_of
from selfcal_sim.studies.events import block_count, pool_blocks
from selfcal_sim.studies.settings import Study

CHECKS = ("sky", "true_position", "veto", "clean", "sky_realistic", "veto_realistic", "clean_realistic")
_CONFIDENCE = 0.9
_DIRECTIONS_AT_ONCE = 20


class Setup(ClaimSetup):
    """Two studies of the strain engine. Each gives a `veto`, and the SNR of the glitches that it is judged by."""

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


def _percent(flags: Array) -> Value:
    """Return the share of true flags. Its error does not vanish where all agree."""
    centred = (flags.sum() + 0.5) / (len(flags) + 1)
    return Value(float(flags.mean()), float(np.sqrt(centred * (1 - centred) / len(flags)))).times(100)


def _located(setup: Setup, case: Case, events: Events) -> tuple[Value, Value]:
    """Return the share of the sky in which only noise is left, and how often the source lies there, in percent."""
    rng, (low, high) = setup.stream("sky", case.network.name), case.band
    model = case.model_on(np.linspace(low, high, round((high - low) * setup.seconds) + 1))
    frequencies, whitening = model.grid.frequencies, model.grid.whitening[None]
    true = local_model(model, events.sources, whitening, "nothing")
    data = true.signal * true.arrival(frequencies) * case.scene.errors.factors(frequencies)
    data += rng.normal(size=data.shape) + 1j * rng.normal(size=data.shape)
    ceiling = noise_ceiling(data.shape[1], len(frequencies), _CONFIDENCE)
    trials = isotropic_sources(setup.directions, rng)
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
    return Value(float(left.mean()), float(error)).times(100), _percent(at_source)


def _vetoed(setup: Setup, case: Case, events: Events) -> dict[float, Value]:
    """Return the percentage of events that are vetoed, by the SNR of a glitch in one detector; 0 is for none."""
    settings, recorder = case.study.strain, recorder_of(case, events.sources)
    rng, snrs = setup.stream("veto", case.network.name), sorted({0.0, settings.glitches.snr, *setup.glitch_snrs})
    flags = []
    for source, on in zip(events.sources[:, None], events.on, strict=True):
        stretch = stretch_of(source, case.band, case.study.waveform)
        layers = layers_of(recorder, case.model, source, on, stretch, int(rng.integers(2**31)))
        glitch = layers.glitches / settings.glitches.snr * (np.arange(len(on)) == rng.integers(len(on)))[:, None]
        flags.append(
            [layers.adding(layers.noise + snr * glitch).glitch_check().p_value < settings.veto for snr in snrs]
        )
    return {snr: _percent(column) for snr, column in zip(snrs, np.array(flags).T, strict=True)}


def _cases(setup: Setup) -> Iterator[tuple[str, Case, Events]]:
    for suffix, study in (("", setup.ideal), ("_realistic", setup.realistic)):
        for case in cases_of(study):
            yield suffix, case, Events.join(list(pool_blocks(case, range(block_count(case)))))


def measure(setup: Setup) -> Findings:
    """Measure the sky that the null energy leaves open, and the glitches that the veto catches."""
    measurements, sky, veto = [], [], []
    for suffix, case, events in _cases(setup):
        name = case.network.name
        (area, covered), vetoed = _located(setup, case, events), _vetoed(setup, case, events[: setup.veto_events])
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
    caught = Curves(
        table="veto",
        x="glitch_snr",
        y="vetoed",
        error="error",
        series="case",
        x_label="SNR of the glitch",
        y_label="Events vetoed (%)",
    )
    return Findings(measurements, [Dots(table="sky", label="Sky left open (%)", check="sky", log=True), caught], tables)
