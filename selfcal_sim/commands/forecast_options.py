"""The options of `selfcal forecast`, turned into a study."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from selfcal_sim.base.faults import InputError, choose
from selfcal_sim.base.settings import read_percent
from selfcal_sim.calibration.families import FLAT_PARAMETERS
from selfcal_sim.config import study_with_notes
from selfcal_sim.studies.settings import Study

_ERROR_FORMS = "write L1=2%, H1+L1=0.02, L1:phase_deg=1 or L1:delay_us=10"


def read_errors(typed: Sequence[str]) -> dict[str, dict[str, str]]:
    """Turn terms such as `L1=2%` and `H1+L1:phase_deg=1` into a study's `errors`."""
    errors: dict[str, dict[str, str]] = {}
    for option in typed:
        for term in option.split(","):
            parts = re.fullmatch(r"([^:=]+)(?::([^:=]+))?=([^=]+)", term.strip())
            if not parts or parts[1].strip().lower() in FLAT_PARAMETERS:
                raise InputError(f"--error: cannot read '{option}'; {_ERROR_FORMS}")
            detectors = "+".join(sorted(name.strip().upper() for name in parts[1].split("+")))
            kind = choose(parts[2] or "gain", FLAT_PARAMETERS, "kind of --error")
            if kind in errors.setdefault(detectors, {}):
                raise InputError(f"--error: the {kind} of {detectors} is given twice")
            errors[detectors][kind] = parts[3].strip()
    return errors


def _pair(option: str, typed: str, example: str) -> list[str]:
    parts = re.split(r"\s*(?:[,:\s]|(?<=\d)[-+])\s*", typed.strip())
    if len(parts) != 2:
        raise InputError(f"{option} takes two numbers, as in {option} {example}")
    return parts


def _mode(option: str, typed: str | None, *choices: str) -> str | None:
    return None if typed is None else choose(typed.lower().replace("ized", "ised"), choices, option)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What was typed; None for an option that was left out."""

    network: str | None
    study: Path | None
    error: list[str] | None
    snr: float | None
    snr_threshold: float | None
    significance: float | None
    accuracy: str | None
    sources: str | None
    estimator: str | None
    duty: str | None
    population: str | None
    masses: str | None
    response: str | None
    band: str | None
    waveform: str | None
    seed: int | None

    def read_accuracy(self) -> float | None:
        """Return --accuracy as a number."""
        try:
            return None if self.accuracy is None else float(read_percent(self.accuracy))
        except ValueError:
            raise InputError(f"--accuracy: a number is needed, not '{self.accuracy}'") from None

    def _population(self) -> tuple[str, Any]:
        if self.masses is None and "." in (self.population or ""):
            return "--population", {"catalog": Path(str(self.population)).absolute()}
        if self.masses is None:
            return "--population", self.population and re.split(r"\s*[,+]\s*", self.population)
        if self.population and self.population.lower() != "fixed":
            raise InputError("give --population or --masses, not both")
        mass_1, mass_2 = _pair("--masses", self.masses, "30,30")
        return "--masses", {"model": "fixed", "mass_1": mass_1, "mass_2": mass_2}

    def _errors(self) -> dict[str, dict[str, str]] | None:
        """Return the errors to inject. An accuracy without --error is the gains', even with --study."""
        if self.error:
            return read_errors(self.error)
        return None if self.accuracy is None else {}

    def _sweep(self) -> dict[str, float] | None:
        """Return a sweep of the threshold alone, where the study's own will not do: --snr leaves no days."""
        if self.snr_threshold is not None:
            return {"snr_threshold": self.snr_threshold}
        if self.snr is not None and self.study:
            return {"snr_threshold": study_with_notes(self.study)[0].sweep.snr_threshold[0]}
        return None

    def _settings(self) -> dict[str, tuple[str, Any]]:
        """Return, by the study's key, the option that sets it and its value."""
        settings = {
            "networks": ("--network", None if self.study else self.network),
            "errors": ("--error", self._errors()),
            "fixed_snr": ("--snr", self.snr),
            "sweep": ("--snr-threshold", self._sweep()),
            "estimator": ("--estimator", _mode("--estimator", self.estimator, "null_stream", "coherent")),
            "population": self._population(),
            "band": ("--band", self.band and _pair("--band", self.band, "20,1024")),
            **{key: (f"--{key}", getattr(self, key)) for key in ("duty", "response", "waveform", "seed")},
        }
        return {key: entry for key, entry in settings.items() if entry[1] is not None}

    def load(self) -> tuple[Study, list[str]]:
        """Return the checked study that the options describe, and notes on it."""
        settings, sources = self._settings(), _mode("--sources", self.sources, "known", "marginalised")
        changes = {key: value for key, (_, value) in settings.items()}
        study, notes = study_with_notes(self.study, changes, {key: option for key, (option, _) in settings.items()})
        # --sources only picks one of the two answers, so a study of fitted sources keeps its other keys.
        return study.model_copy(update={"sources": sources or study.sources}), notes
