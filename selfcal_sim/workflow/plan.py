"""The jobs of a study: what each reads, and the only settings that it is told.

A stage's files are named after a digest of its settings, of the files that they name, and of the code. So a
changed setting reruns just the stages that depend on it, and an old file can never pass for a new one.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import selfcal_sim
from selfcal_sim.calibration.groups import members
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.events import BLOCK, block_count
from selfcal_sim.studies.pooled_realisations import GROUP
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.sweep import group_count

# Each stage depends on its own settings and on those of the stages before it.
_DRAWING = (
    "seed",
    "duty",
    "band",
    "response",
    "frequency_bins",
    "population",
    "cosmology",
    "waveform",
    "fixed_snr",
)
_SETTINGS_OF = {
    "events": (*_DRAWING, "pool", "networks", "sweep.snr_threshold"),
    "summaries": ("errors", "model", "reference", "sources", "estimator", "targets.frequency"),
    "realisations": (
        *("sweep.events", "sweep.days", "realisations", "noise_pairs", "bank.match", "bank.max_templates"),
        *("prior", "anchors", "engine", "analysis_waveform", "fit", "strain"),
    ),
    "cases": ("bank.false_alarm", "targets.significance", "targets.gain", "targets.phase_deg"),
}
_POOLED_SPEED_UP = 100  # a pooled event in a realisation costs about this much less than a new one


@dataclass(frozen=True)
class Job:
    """One call of `jobs.py`: its input files, its `spec` as JSON, and a `title` for the progress display."""

    inputs: list[str]
    spec: str
    title: str


@cache
def file_digest(path: str) -> str:
    """Return the SHA-256 of a file."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_digest() -> str:
    """Return a digest of the code that computes results."""
    package = Path(selfcal_sim.__file__).parent
    found = [*package.glob("*/**/*.py"), *package.glob("*/*.yaml")]
    files = sorted(path for path in found if path.relative_to(package).parts[0] not in ("reporting", "commands"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def named_files(settings: Any) -> Iterator[str]:
    """Yield the paths in settings that `model_dump()` gave."""
    if isinstance(settings, Path):
        yield str(settings)
    elif isinstance(settings, dict | list | tuple):
        for entry in settings.values() if isinstance(settings, dict) else settings:
            yield from named_files(entry)


def _case_settings(case: Case) -> dict[str, Any]:
    """Return the study's settings, cut down to one network and one threshold."""
    names = case.network.names
    settings = case.study.model_dump()
    settings["networks"] = [case.network.model_dump()]
    settings["sweep"]["snr_threshold"] = [case.threshold]
    settings["reference"] = case.study.reference if case.study.reference in names else None
    for block in ("errors", "prior"):
        settings[block] = {key: entry for key, entry in settings[block].items() if members(key, names)}
    return settings


def settings_for(stage: str, case: Case) -> dict[str, Any]:
    """Return the settings that a stage of a case depends on."""
    whole, chosen = _case_settings(case), dict[str, Any]()
    for name, keys in _SETTINGS_OF.items():
        for block, _, key in (path.partition(".") for path in keys):
            if key:
                chosen.setdefault(block, {})[key] = whole[block][key]
            elif block in whole:
                chosen[block] = whole[block]
        if name == stage:
            break
    return chosen


def _chunks(count: int, size: int) -> list[range]:
    return [range(start, min(start + max(size, 1), count)) for start in range(0, count, max(size, 1))]


def _pool_chunks(case: Case) -> list[range]:
    return [range(1)] if case.catalogue else _chunks(block_count(case), case.study.chunk // BLOCK)


def _realisation_chunks(study: Study) -> list[range]:
    if study.simulates_data:
        events = study.pool if study.sweep.days else study.sweep.counts[-1]
        return _chunks(group_count(study), study.chunk // events)
    return _chunks(group_count(study), _POOLED_SPEED_UP * study.chunk // (GROUP * study.pool))


class Plan:
    """The jobs of a study that writes into `folder`, by the file that each makes."""

    def __init__(self, study: Study, folder: str) -> None:
        self._folder = folder
        self.jobs: dict[str, Job] = {}
        self.case_files: list[str] = []
        self.event_files: list[str] = []
        for case in cases_of(study):
            self._add_case(case)

    def _add(self, stage: str, case: Case, chunk: range, inputs: Sequence[str]) -> str:
        settings = settings_for(stage, case)
        digests = [file_digest(path) for path in named_files(settings)]
        depends_on = json.dumps([settings, digests, code_digest()], default=str)
        key = hashlib.sha256(depends_on.encode()).hexdigest()[:16]
        path = self.path(stage, key, f"{chunk.start}-{chunk.stop}")
        spec = json.dumps({"study": settings, "start": chunk.start, "stop": chunk.stop}, default=str)
        self.jobs[path] = Job(list(inputs), spec, f"{case.network.name} above SNR {case.threshold:g}")
        return path

    def _add_case(self, case: Case) -> None:
        pool = [
            self._add("summaries", case, part, [self._add("events", case, part, [])]) for part in _pool_chunks(case)
        ]
        realisations = [self._add("realisations", case, part, pool) for part in _realisation_chunks(case.study)]
        self.case_files.append(self._add("cases", case, range(len(pool)), [*pool, *realisations]))
        if case.threshold == case.study.sweep.snr_threshold[0]:
            self.event_files += pool

    def path(self, stage: str, key: str = "{key}", chunk: str = "{chunk}") -> str:
        """Return the path of a stage's file, or by default its pattern."""
        return str(Path(self._folder, "stages", stage, f"{key}_{chunk}.npz"))

    def job(self, stage: str, wildcards: Any) -> Job:
        """Return the job that makes the file with Snakemake's `wildcards`."""
        return self.jobs[self.path(stage, wildcards.key, wildcards.chunk)]
