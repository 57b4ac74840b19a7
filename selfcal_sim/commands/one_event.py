"""`selfcal forecast --one-event`: its priors, and its tables."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from selfcal_sim.base.faults import InputError
from selfcal_sim.commands.console import say, show_table
from selfcal_sim.studies.one_event import KINDS, OneEvent

_SCALES = {"gain": 100, "phase_deg": 1}
_HEADERS = ["Hz", "gain, %\nprior", "posterior", "range", "phase, deg\nprior", "posterior", "range"]


def read_priors(typed: Sequence[str]) -> dict[str, dict[str, str]]:
    """Turn options such as `H1=20%,20` into a study's `prior`. Without a detector, one is for all."""
    priors: dict[str, dict[str, str]] = {}
    for option in typed:
        parts = re.fullmatch(r"(?:([^,:=]+)=)?([^,=]+),([^,=]+)", option.strip())
        if not parts:
            raise InputError(
                f"--prior: cannot read '{option}'; give the widths of the gain and of the phase in degrees, "
                "as in --prior H1=20%,20 --prior L1+V1=2%,2"
            )
        detectors = "+".join(sorted(name.strip().upper() for name in (parts[1] or "all").split("+")))
        if detectors in priors:
            raise InputError(f"--prior: that of {detectors} is given twice")
        priors[detectors] = {"gain": parts[2].strip(), "phase_deg": parts[3].strip()}
    return priors


def _cells(widths: dict[str, list[float]], at: int, scale: float) -> list[str]:
    values = (scale * widths[key][at] for key in ("prior", "median", "lower_90", "upper_90"))
    prior, median, lower, upper = (f"{value:.1f}" if value >= 0.995 else f"{value:.2g}" for value in values)
    return [prior, median, f"{lower}-{upper}"]


def _conditions(found: dict[str, Any]) -> Iterator[str]:
    low, high = found["band"]
    yield "Widths are standard deviations of the absolute error, with the source free, to first order."
    yield f"The posterior is the median of {found['sample']:,} detections all over the sky, and the range holds 90%."
    whose = "in each detector" if len(found["detectors"]) < 3 else "common to all detectors"
    yield f"A constant gain, phase or delay {whose} mimics the source, so mainly priors limit it."
    yield f"Model: {found['family']}, {low:g} to {high:g} Hz, {found['waveform']}."


def show_one_event(event: OneEvent) -> None:
    """Print a table for each detector."""
    found = event.as_dict()
    say(f"{found['network']}: what one event of network SNR {found['snr']:g} would measure")
    for name, detector in found["detectors"].items():
        say(f"\n{name}, at a median SNR of {detector['snr']:.3g}")
        rows = [
            [f"{frequency:.4g}" if frequency >= 1000 else f"{frequency:.3g}"]
            + [cell for kind in KINDS for cell in _cells(detector[kind], at, _SCALES[kind])]
            for at, frequency in enumerate(found["frequencies"])
        ]
        show_table(_HEADERS, rows, numbers=True)
    say("\n".join(["", *_conditions(found)]))
