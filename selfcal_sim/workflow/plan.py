"""The jobs of a study: what each reads, and the only settings that it is told.

A stage's files are named after a digest of its settings, of the files that they name, and of the code. So a
changed setting reruns just the stages that depend on it, and an old file can never pass for a new one.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from selfcal_sim.calibration.groups import members
from selfcal_sim.sources.waveforms import DOMINANT_MODE
from selfcal_sim.studies.case import Case, cases_of
from selfcal_sim.studies.events import BLOCK, block_count
from selfcal_sim.studies.realisations import GROUP
from selfcal_sim.studies.settings import Study
from selfcal_sim.studies.tables import group_count
from selfcal_sim.workflow.digests import code_digest, file_digest, named_files, text_digest

STAGES = ("events", "summaries", "realisations", "cases")
# The settings that no earlier stage needs. Every stage is told a setting that is not listed here.
_FIRST_NEEDED_BY = {
    "summaries": ("errors", "model", "reference", "sources", "estimator", "targets.frequency"),
    "realisations": (
        *("sweep.events", "sweep.days", "realisations", "noise_pairs", "bank.match", "bank.max_templates"),
        *("prior", "anchors", "engine", "analysis_waveform", "fit", "strain"),
    ),
    "cases": ("bank.false_alarm", "targets.significance", "targets.gain", "targets.phase_deg"),
}
_POOLED_SPEED_UP = 100  # a pooled event in a realisation costs about this much less than a new one
# What a job asks of a cluster. These are ample bounds, and each further attempt asks for more.
MEMORY_MB = 3000  # a worker, and the Snakemake processes that start it on the node
BASE_MINUTES = 20
_SECONDS_PER_EVENT = {"pooled": 1e-4, "dominant": 0.02, "modes": 0.5, "fitted": 0.5, "strain": 5.0}


@dataclass(frozen=True)
class Job:
    """One chunk of a stage: its input files, its `spec` as JSON, and a `title` for the progress display."""

    inputs: list[str]
    spec: str
    title: str
    minutes: int


def _case_settings(case: Case) -> dict[str, Any]:
    """Return the study's settings, cut down to one network and one threshold."""
    names = case.network.names
    settings = case.study.model_dump(exclude={"chunk"})
    settings["networks"] = [case.network.model_dump()]
    settings["sweep"]["snr_threshold"] = [case.threshold]
    settings["reference"] = case.study.reference if case.study.reference in names else None
    for block in ("errors", "prior"):
        settings[block] = {key: entry for key, entry in settings[block].items() if members(key, names)}
    return settings


def settings_for(stage: str, case: Case) -> dict[str, Any]:
    """Return the settings that a stage of a case depends on."""
    settings = _case_settings(case)
    for later in STAGES[STAGES.index(stage) + 1 :]:
        for block, _, key in (path.partition(".") for path in _FIRST_NEEDED_BY[later]):
            (settings[block] if key else settings).pop(key or block, None)
    return settings


def _chunks(count: int, size: int) -> list[range]:
    return [range(start, min(start + max(size, 1), count)) for start in range(0, count, max(size, 1))]


def _pool_chunks(case: Case) -> list[range]:
    return [range(1)] if case.catalogue else _chunks(block_count(case), case.study.chunk // BLOCK)


def _events_in_group(study: Study) -> int:
    """Return the events that a group of realisations goes through. The pool stands in for a span of days."""
    if not study.simulates_data:
        return GROUP * study.pool
    return study.pool if study.sweep.days else study.sweep.counts[-1]


def _realisation_chunks(study: Study) -> list[range]:
    events = study.chunk * (1 if study.simulates_data else _POOLED_SPEED_UP)
    return _chunks(group_count(study), events // _events_in_group(study))


def _minutes(stage: str, case: Case, chunk: range) -> int:
    study = case.study
    if stage == "realisations":
        events = len(chunk) * _events_in_group(study)
        kind = "strain" if study.engine == "strain" else "fitted" if study.simulates_data else "pooled"
    else:
        events = study.pool if case.catalogue or stage == "cases" else len(chunk) * BLOCK
        kind = "pooled" if stage == "cases" else "dominant" if study.waveform in DOMINANT_MODE else "modes"
    return BASE_MINUTES + round(events * _SECONDS_PER_EVENT[kind] / 60)


class Plan:
    """The jobs of a study that writes into `folder`, by the file that each makes."""

    def __init__(self, study: Study, folder: str) -> None:
        self._folder = folder
        self._digests = {path: file_digest(path) for path in named_files(study.model_dump())}
        self.jobs: dict[str, Job] = {}
        self.case_files: list[str] = []
        self.event_files: list[str] = []
        for case in cases_of(study):
            self._add_case(case)

    def _add(self, stage: str, case: Case, chunk: range, inputs: Sequence[str]) -> str:
        settings = settings_for(stage, case)
        files = {path: self._digests[path] for path in named_files(settings)}
        depends_on = json.dumps([settings, files, code_digest()], default=str)
        key = text_digest(depends_on)
        path = self.path(stage, key, f"{chunk.start}-{chunk.stop}")
        spec = json.dumps({"study": settings, "files": files, "start": chunk.start, "stop": chunk.stop}, default=str)
        title = f"{case.network.name} above SNR {case.threshold:g}"
        self.jobs[path] = Job(list(inputs), spec, title, _minutes(stage, case, chunk))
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
