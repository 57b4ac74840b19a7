"""The tables, envelopes and spline parameters of a measurement."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from selfcal_sim.analysis.fitting.goodness import BAD_FIT_CHANCE
from selfcal_sim.analysis.fitting.template import at_limits
from selfcal_sim.analysis.quantities import status_of
from selfcal_sim.calibration.envelopes import Envelope, bilby_spline_parameters, format_envelope
from selfcal_sim.calibration.families import DEGREE
from selfcal_sim.sources.parameters import chirp_mass, effective_spin
from selfcal_sim.studies.measurement.combination import CLEAR_CHANCE, Combination
from selfcal_sim.studies.measurement.event import Finding
from selfcal_sim.studies.measurement.settings import PLACING, ROUGH, Event, Measurement

_SOURCE_COLUMNS = (*ROUGH, "chi_1", "chi_2", *PLACING)
_SPLINE_NODES = 10
_LONGEST_DELAY = 200.0  # microseconds; a longer one is read short, as the filters lose the signal
_NARROWEST = 1e-6  # of an envelope: bilby cannot evaluate a prior of no width


def reason_to_omit(finding: Finding, veto: float) -> str:
    """Say why an event is left out, or nothing if it is used."""
    if finding.glitch.chance < veto:
        return f"the null stream holds a glitch of SNR {finding.glitch.snr:.1f}"
    return finding.fault


def _doubts(event: Event, finding: Finding) -> str:
    """Say what is wrong with the fit of an event that is used all the same, or nothing."""
    limits = at_limits(finding.source[0]) if event.source == "fitted" else []
    doubts = [f"{name} is at the limit of the fit's range" for name in limits]
    if finding.fit.chance < BAD_FIT_CHANCE:
        doubts.insert(0, f"the waveform misses {100 * finding.fit.missed:.2g}% or more of its SNR²")
    return "; ".join(doubts)


def short_caution(settings: Measurement, findings: Sequence[Finding], combination: Combination) -> str:
    """Return the words that go with each number of a result that rests on a doubtful fit or did not settle."""
    pairs = zip(settings.events, findings, strict=True)
    doubtful = any(_doubts(*pair) for pair in pairs if not reason_to_omit(pair[1], settings.veto))
    return "; ".join(["rests on a doubtful source fit"] * doubtful + ["did not settle"] * (not combination.settled))


def _event_row(event: Event, finding: Finding, settings: Measurement) -> dict[str, Any]:
    source, reason = finding.source, reason_to_omit(finding, settings.veto)
    parameters = {name: source[name][0] for name in _SOURCE_COLUMNS}
    parameters |= {
        "chirp_mass": chirp_mass(source["mass_1"], source["mass_2"])[0],
        "chi_eff": effective_spin(source)[0],
    }
    if finding.sums is None and event.source == "fitted":
        parameters = dict.fromkeys(parameters, np.nan)
    snrs = dict(zip(finding.detectors, finding.snrs, strict=True))
    return {
        "name": event.name,
        "used": not reason,
        "source": event.source,
        **parameters,
        **{f"snr_{name}": snrs.get(name, np.nan) for name in settings.detectors},
        "snr_network": np.linalg.norm(finding.snrs),
        "snr_coherent": finding.coherent_snr,
        "glitch_snr": finding.glitch.snr,
        "glitch_chance": finding.glitch.chance,
        "reason": reason,
        "fit_chance": finding.fit.chance,
        "fit_missed": finding.fit.missed,
        "caution": "" if reason else _doubts(event, finding),
    }


def events_table(settings: Measurement, findings: Sequence[Finding]) -> pd.DataFrame:
    """Return one row for each event. Its time is text, as a table's ten digits would round it to a second."""
    table = pd.DataFrame([_event_row(*pair, settings) for pair in zip(settings.events, findings, strict=True)])
    return table.assign(geocent_time=table.geocent_time.map("{:.7f}".format, na_action="ignore"))


def relative_to(combination: Combination) -> str:
    """Say what the results are relative to."""
    estimator = combination.quantities.estimator
    problem = estimator.problem
    return "absolute" if estimator.anchors and len(problem.free) == problem.shape[0] else problem.relative_to()


def calibration_tables(combination: Combination, caution: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the estimated parameters, and every detector's gain and phase across the band."""
    quantities = combination.quantities
    table = pd.DataFrame(quantities.labels)[["detector", "parameter", "frequency"]]
    for prefix, column in (("", combination.result), ("data_", combination.data), ("prior_", combination.before)):
        table[f"{prefix}estimate"], table[f"{prefix}sigma"] = column
    table["status"] = np.where(quantities.is_free, status_of(combination.data.sigmas, quantities.scales), "reference")
    surely = np.fmax(table.estimate.abs() - 2 * table.sigma, table.data_estimate.abs() - 3 * table.data_sigma)
    table.loc[(table.parameter == "delay_us") & (surely > _LONGEST_DELAY), "status"] = "saturated"
    table["relative_to"], table["caution"] = relative_to(combination), caution
    return table[quantities.is_parameter & quantities.is_free], table[~quantities.is_parameter]


def verdict(combination: Combination) -> dict[str, Any]:
    """Return the test for an error, and how the iteration went."""
    return {
        "relative_to": relative_to(combination),
        "shows_error": combination.chance < CLEAR_CHANCE,
        **{name: getattr(combination, name) for name in ("chi_squared", "freedom", "chance", "passes", "settled")},
    }


def _envelope(curves: pd.DataFrame) -> Envelope:
    gain, phase = (curves[curves.parameter == kind] for kind in ("gain", "phase_deg"))
    sigmas = np.maximum([gain.sigma, phase.sigma * DEGREE], _NARROWEST)
    return Envelope(
        gain.frequency.to_numpy(), 1 + gain.estimate.to_numpy(), phase.estimate.to_numpy() * DEGREE, *sigmas
    )


def export_names(detectors: Sequence[str]) -> list[str]:
    """Return the names of the files of `exports`."""
    return [*(f"envelope_{name}.txt" for name in detectors), "bilby_spline.json"]


def exports(settings: Measurement, curves: pd.DataFrame) -> dict[str, str]:
    """Return the text of each detector's envelope and of bilby's spline parameters, by file name."""
    own_nodes = settings.model.nodes if settings.model.family == "spline" and settings.model.nodes >= 4 else None
    nodes, frame = settings.exports.nodes or own_nodes or _SPLINE_NODES, curves.relative_to.iloc[0]
    title = "# Absolute.\n" if frame == "absolute" else f"# Relative to {frame}, whose own error is not included.\n"
    if caution := curves.caution.iloc[0]:
        title += f"# Caution: this result {caution}.\n"
    texts, parameters = [], dict[str, float]()
    for name in settings.detectors:
        envelope = _envelope(curves[curves.detector == name])
        declaration, rest = format_envelope(envelope, name, settings.exports.convention.get(name, "auto")).split(
            "\n", 1
        )
        texts.append(f"{declaration}\n{title}{rest}")
        parameters |= bilby_spline_parameters(envelope, name, settings.band, nodes)
    texts.append(json.dumps(parameters, indent=2) + "\n")
    return dict(zip(export_names(settings.detectors), texts, strict=True))
