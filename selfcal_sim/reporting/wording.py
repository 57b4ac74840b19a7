"""A study's settings in plain words."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import Any

from selfcal_sim.calibration.groups import members
from selfcal_sim.reporting.rounding import counted, exact, percent
from selfcal_sim.reporting.run import Run
from selfcal_sim.reporting.units import amount, parameter_words

_POPULATIONS = {"bbh": "binary black holes", "bns": "binary neutron stars", "nsbh": "mixed binaries (NSBH)"}
_FLAT = ("gain", "phase_deg", "delay_us")
_LOOP = ("optical_gain", "cavity_pole", "actuation", "delay_us")


def listed(words: Iterable[str]) -> str:
    """Join words with commas and a last `and`."""
    *first, last = list(words) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def _sizes(entry: dict[str, Any], keys: Sequence[str]) -> list[str]:
    return [f"{parameter_words(key)} {amount(key, entry[key])}" for key in keys if entry.get(key)]


def _parts_of_error(entry: dict[str, Any]) -> Iterator[str]:
    yield from _sizes(entry, _FLAT)
    if (spline := entry["spline"]) and (sizes := _sizes(spline, _FLAT)):
        yield f"a smooth random curve (rms {', '.join(sizes)})"
    if (bump := entry["bump"]) and (sizes := _sizes(bump, _FLAT)):
        yield f"a bump at {exact(bump['frequency'])} Hz ({', '.join(sizes)})"
    if (loop := entry["physical"]) and (sizes := _sizes(loop, _LOOP)):
        yield f"a control-loop error ({', '.join(sizes)})"
    if entry["envelope"]:
        which = "a draw from" if entry["draw"] else "the median of"
        yield f"{which} the envelope {PurePath(entry['envelope']).name}"


def error_words(run: Run, detectors: Sequence[str] | None = None) -> str:
    """Describe the errors injected in some detectors, by default in all. Empty if there are none."""
    if detectors is None:
        detectors = [*dict.fromkeys(name for entry in run.networks.values() for name in entry["detectors"])]
    places: dict[str, list[str]] = {}
    for key, entry in run.study["errors"].items():
        if (error := listed(_parts_of_error(entry))) and (names := members(key, detectors)):
            places.setdefault(error, []).extend(names)
    return "; ".join(f"{error} in {listed(names)}" for error, names in places.items())


def duty_of(network: dict[str, Any]) -> str:
    """Return a network's duty cycle: one percentage, or one for each detector."""
    if len(set(network["duty"])) == 1:
        return percent(network["duty"][0])
    pairs = zip(network["detectors"], network["duty"], strict=True)
    return ", ".join(f"{name} {percent(duty)}" for name, duty in pairs)


def duty_words(run: Run) -> str:
    """Describe the duty cycles that the answer assumes."""
    duties = {duty for network in run.networks.values() for duty in network["duty"]}
    if duties == {1}:
        return "every detector is always on (duty cycle 100%)"
    if len(duties) == 1:
        return f"each detector is on {percent(*duties)} of the time, independently of the others"
    each = "; ".join(f"{name}: {duty_of(network)}" for name, network in run.networks.items())
    return f"detectors are on independently, with these duty cycles: {each}"


def catalogue_name(run: Run) -> str:
    """Return the name of the catalogue's file; empty for a population model."""
    return next((PurePath(each["catalog"]).name for each in run.study["population"] if "catalog" in each), "")


def _binaries(entry: dict[str, Any]) -> str:
    if entry["model"] == "fixed":
        return f"binaries of {exact(entry['mass_1_source'])} and {exact(entry['mass_2_source'])} solar masses"
    return _POPULATIONS.get(entry["model"], f"sources of the model {entry['model']}")


def population_words(run: Run) -> str:
    """Name the sources."""
    if name := catalogue_name(run):
        return f"the events of the catalogue {name}"
    return listed(dict.fromkeys(map(_binaries, run.study["population"])))


def threshold_words(threshold: float) -> str:
    """Name a selection of events."""
    return f"network SNR ≥ {exact(threshold)}" if threshold else "any network SNR"


def family_words(run: Run) -> str:
    """Describe the family of errors that is fitted."""
    model = run.study["model"]
    return {
        "flat": f"a constant {listed(map(parameter_words, model['parameters']))}",
        "spline": f"a spline in gain and phase with {model['nodes']} nodes",
        "physical": "the control loop's optical gain, cavity pole, actuation and delay",
    }[model["family"]]


def frame_words(relative_to: str) -> str:
    """Say what a result is relative to."""
    return "absolute" if relative_to == "absolute" else f"relative to {relative_to}"


def _duty_in_short(run: Run) -> str:
    duties = sorted({duty for name in run.plotted for duty in run.networks[name]["duty"]})
    return "duty cycle " + " to ".join(dict.fromkeys(map(percent, (duties[0], duties[-1]))))


def conditions(run: Run, *, one_threshold: bool = True) -> str:
    """Return what a figure must state to stand on its own."""
    parts = [f"sources {run.study['sources']}" + " (idealised)" * (run.study["sources"] == "known")]
    parts += ["naive estimator (biased)"] * (run.study["estimator"] == "naive")
    parts += ["coherent estimator"] * (run.study["estimator"] == "coherent")
    parts += [threshold_words(run.threshold)] * one_threshold
    if snr := run.study["fixed_snr"]:
        parts.append(f"all rescaled to SNR {exact(snr)}")
    parts.append(_duty_in_short(run))
    if len(run.plotted) < len(run.with_events):
        parts.append(f"the first {counted(str(len(run.plotted)), 'network')} of {len(run.with_events)}")
    return ", ".join(parts)
