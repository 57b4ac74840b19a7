"""What the paper leaves out: how wrong waveforms, glitches, correlated noise and an estimated PSD change estimates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import erf, ndtri

from selfcal_sim.base.arrays import Array
from selfcal_sim.base.settings import Count
from selfcal_sim.claims.definition import ClaimSetup, Dots, Findings
from selfcal_sim.claims.toolkit.disturbances import Layers, layers_of
from selfcal_sim.claims.toolkit.sampling import jackknife
from selfcal_sim.likelihood.filters import EventFilter
from selfcal_sim.simulation.strain import stretch_of
from selfcal_sim.sources.detections import Events
from selfcal_sim.strain.conditioning import Stretch
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.engines import analysis_waveform, recorder_of
from selfcal_sim.studies.events import block_count, pool_blocks
from selfcal_sim.studies.settings import Study

CHECKS = ()
_SLIDES = 24
_COLUMNS = {
    "bias": ("Bias (% of the signal)", {"none": 0.0}),
    "scatter": ("Scatter, against the ideal case", {"ideal": 1.0}),
    "scatter_over_sigma": ("Scatter, against the stated error", {"honest": 1.0}),
    "coverage_90": ("Coverage of 90% intervals (%)", {"nominal": 90.0}),
}


class Setup(ClaimSetup):
    """An `ideal` study of the strain engine, and by name the `effects`: studies that differ from it in one."""

    ideal: Study
    effects: dict[str, Study]
    events: Annotated[Count, Field(ge=2)]

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        ideal = self.ideal
        for name, study in {"ideal": ideal, **self.effects}.items():
            if (study.engine, study.sources, study.estimator) != ("strain", "known", "null_stream") or not study.errors:
                raise ValueError(f"'{name}' needs `errors`, the strain engine, known sources and the null stream")
            shared = all(getattr(study, key) == getattr(ideal, key) for key in ("band", "population"))
            if not shared or any(network not in ideal.networks for network in study.networks):
                raise ValueError(f"'{name}' must keep the ideal study's band, population and networks")
        return self


def _event_sums(case: Case, layers: Layers) -> Array:
    """Return the probe's G, and its output's mean and mean square about the truth, each zero if the veto drops it.

    The noise and the glitches count with both signs, which are equally likely.
    """
    filters = EventFilter(layers.quiet.local, case.scene.templates(layers.quiet.frequencies), null=True)
    probe, veto = filters.summaries(layers.quiet.data).probed, case.study.strain.veto
    fisher, quiet, disturbed = probe.fisher[0], probe.score[0], layers.quiet.data + layers.glitches
    added = [filters.summaries(disturbed + noise).probed.score[0] for noise in layers.slid_noise(_SLIDES)]
    sums = np.zeros(3)
    for sign in (1, -1):
        if not (veto and layers.adding(sign * (layers.noise + layers.glitches)).glitch_check().p_value < veto):
            deviations = quiet - case.scene.error_size * fisher + sign * (np.array(added) - quiet)
            sums += np.array([fisher, deviations.mean(), np.mean(deviations**2)]) / 2
    return sums


def _sums(case: Case, events: Events, stretches: list[Stretch], seeds: list[int]) -> Array:
    """Return `_event_sums` (E, 3)."""
    recorder, model = recorder_of(case, events.sources), replace(case.model, approximant=analysis_waveform(case))
    each = zip(events.sources[:, None], events.on, stretches, seeds, strict=True)
    return np.array([_event_sums(case, layers_of(recorder, model, *event)) for event in each])


def _changes(sums: Array, ideal: Array | None) -> dict[str, float]:
    """Return the `_COLUMNS` and their errors. The `ideal` sums have the same noise, which cancels in the ratios."""

    def columns(weights: Array) -> list[float]:
        fisher, deviation, square = weights @ sums
        ideal_gram, _, ideal_square = (fisher, 0, fisher) if ideal is None else weights @ ideal
        excess = square / ideal_square * ideal_gram / fisher
        coverage = erf(ndtri(0.95) / np.sqrt(2 * excess))
        return [100 * deviation / fisher, np.sqrt(excess * ideal_gram / fisher), np.sqrt(excess), 100 * coverage]

    with np.errstate(invalid="ignore"):  # a veto that leaves no event gives NaN
        values, errors = jackknife(columns, len(sums))
    return dict(zip([*_COLUMNS, *(f"{name}_error" for name in _COLUMNS)], [*values, *errors], strict=True))


def _rows(setup: Setup, ideal: Case) -> Iterator[dict[str, str | float]]:
    network, name = ideal.network, ideal.network.name
    cases = {
        effect: replace(ideal, study=study) for effect, study in setup.effects.items() if network in study.networks
    }
    events = Events.join(list(pool_blocks(ideal, range(block_count(ideal)))))[: setup.events]
    waveforms = sorted({case.study.waveform for case in (ideal, *cases.values())})
    stretches = [
        max((stretch_of(source, ideal.band, waveform) for waveform in waveforms), key=lambda stretch: stretch.before)
        for source in events.sources[:, None]
    ]
    seeds = setup.stream(name).integers(2**31, size=len(events)).tolist()
    control = _sums(ideal, events, stretches, seeds)
    yield {"case": f"{name}, ideal", "network": name, "effect": "ideal", **_changes(control, None)}
    for effect, case in cases.items():
        changes = _changes(_sums(case, events, stretches, seeds), control)
        yield {"case": f"{name}, {effect}", "network": name, "effect": effect, **changes}


def measure(setup: Setup) -> Findings:
    """Measure each effect on the estimate of the injected error's size, with the same events and noise."""
    table = pd.DataFrame([row for case in cases_of(setup.ideal) for row in _rows(setup, case)])
    panels = [
        Dots(table="effects", value=column, error=f"{column}_error", label=label, marks=marks)
        for column, (label, marks) in _COLUMNS.items()
    ]
    return Findings([], panels, {"effects": table})
