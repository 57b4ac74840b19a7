"""Events by name: each has a folder of strain files and a record, and GWOSC is asked only for what that lacks."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import yaml

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.documents import read_document
from selfcal_sim.files.gwosc_service import Gwosc, Release, UnavailableError
from selfcal_sim.files.series import Span, detector_in, span_in
from selfcal_sim.files.writing import write_text

_RECORD = "event.yaml"
_EVENT_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_VERSION = re.compile(r"-v\d+$")
_STRAIN_NAME = re.compile(r"([A-Z]-[A-Z]\d_[\w-]+)-\d{9,10}-[1-9]\d*\.(hdf5|hdf|h5|txt|txt\.gz)", re.ASCII)


class Need(NamedTuple):
    """The `span` that holds a signal with its `merger`, GPS s, and the seconds `beside` it that a PSD takes."""

    merger: float
    span: Span
    beside: float

    @property
    def widest(self) -> Span:
        """The span with a PSD's data on both sides."""
        return self.span[0] - self.beside, self.span[1] + self.beside

    def lacking(self, held: Span) -> tuple[float, float]:
        """Return the seconds that data over `held` lack of the signal, and for the PSD."""
        before, after = self.span[0] - held[0], held[1] - self.span[1]
        return max(-before, 0) + max(-after, 0), max(self.beside - max(before, after), 0)


@dataclass(frozen=True)
class NamedEvent:
    """A published event. The masses are rough and in the detector frame. What is not known is None."""

    gps: float
    mass_1: float | None
    mass_2: float | None
    version: int | None
    strain: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class _Choice(NamedTuple):
    """The `names` of files that together hold `span`."""

    names: tuple[str, ...]
    span: Span


def _best(names: Iterable[str], detector: str, need: Need, *, longest: bool) -> _Choice | None:
    """Return the fewest files of a detector that come nearest to a need, or None if none holds the merger.

    Files are joined only within one release, as releases may differ in their calibration.
    """
    files = sorted(
        (span, found[1], name)
        for name in names
        if (found := _STRAIN_NAME.fullmatch(name)) and detector_in(name) == detector and (span := span_in(name))
    )
    choices = []
    for first, (span, release, name) in enumerate(files):
        choices.append(_Choice((name,), span))
        for later, its_release, its_name in files[first + 1 :]:
            joined, (start, end) = choices[-1]
            if its_release == release and later[0] <= end < later[1]:
                choices.append(_Choice((*joined, its_name), (start, later[1])))

    def rank(choice: _Choice) -> tuple[float, ...]:
        seconds = choice.span[1] - choice.span[0]
        return *need.lacking(choice.span), len(choice.names), -seconds if longest else seconds

    return min((each for each in choices if each.span[0] <= need.merger < each.span[1]), key=rank, default=None)


def _by_file_name(urls: Iterable[str]) -> dict[str, str]:
    named = {PurePosixPath(urlsplit(url).path).name: url for url in urls}
    for name, url in named.items():
        if not _STRAIN_NAME.fullmatch(name):
            raise InputError(f"{url}: is not named like a GWOSC strain file")
    return named


def _read_record(path: Path) -> dict[str, Any]:
    """Return what is known of an event. `searched` has the span in which each detector has no better files."""
    if not path.is_file():
        return {}
    record = {key: value for key, value in read_document(path).data.items() if value}
    kinds: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("gps", "mass_1", "mass_2"), float),
        "version": int,
        "detectors": lambda names: [name.upper() for name in (names.split() if isinstance(names, str) else names)],
        "searched": lambda spans: {name: [float(first), float(last)] for name, (first, last) in spans.items()},
    }
    if "gps" not in record:
        raise InputError(f"{path}: needs `gps`, the merger's GPS time; mend or delete it")
    for key in kinds.keys() & record.keys():
        try:
            record[key] = kinds[key](record[key])
        except (TypeError, ValueError, AttributeError):
            raise InputError(f"{path}: `{key}` cannot be {str(record[key])[:40]!r}; mend or delete it") from None
    return record


class _EventFolder:
    """One event's folder in the cache."""

    def __init__(self, name: str, cache: Path, host: str | None) -> None:
        self._name, self._folder, self._gwosc = name, cache / name, Gwosc(host)
        self._record = _read_record(self._folder / _RECORD)
        self._pending: dict[str, str] = {}  # the addresses of files that are still to be downloaded, by name

    @cached_property
    def _resolved(self) -> tuple[str, Release]:
        """The name to ask for, and its release: the recorded version, even if a newer one has appeared."""
        try:
            name, release = self._name, self._gwosc.release(self._name)
        except UnavailableError as fault:
            if fault.status == 404 and not self._record:
                raise InputError(f"GWOSC knows no event '{self._name}'; see {self._event_list}") from None
            raise
        if release.version and self._record.setdefault("version", release.version) != release.version:
            name = f"{_VERSION.sub('', name)}-v{self._record['version']}"
            release = self._gwosc.release(name)
        self._record.setdefault("gps", release.gps)
        return name, release

    @cached_property
    def _offered(self) -> dict[str, str]:
        return _by_file_name(self._gwosc.event_urls(self._resolved[0]))

    @property
    def _event_list(self) -> str:
        return f"{self._gwosc.host}/eventapi/html/allevents/"

    def _files(self) -> list[str]:
        paths = self._folder.iterdir() if self._folder.is_dir() else ()
        return [path.name for path in paths if _STRAIN_NAME.fullmatch(path.name)]

    def _save(self) -> None:
        write_text(self._folder / _RECORD, yaml.safe_dump(self._record))

    def refusal(self, fault: UnavailableError) -> InputError:
        """Return a fault that says how to do without GWOSC."""
        advice = (
            f"Find {self._name} at {self._event_list} and download each detector's 4 kHz HDF5 strain file "
            f"into {self._folder}, keeping its name. Beside them put a file {_RECORD} with the line "
            "'gps: <the merger's GPS time>'."
        )
        if self._pending:
            advice = f"Download these files into {self._folder}: {' '.join(self._pending.values())}"
        return InputError(f"cannot get {self._name} from {self._gwosc.host} ({fault}). {advice}")

    def detectors(self, wanted: list[str]) -> list[str]:
        """Return the `wanted` detectors, or all that have strain."""
        known = self._record.get("detectors") or sorted({str(detector_in(name)) for name in self._files()})
        if self._record and known and set(wanted) <= {*known, *map(detector_in, self._files())}:
            return wanted or known
        offered = sorted({str(detector_in(name)) for name in self._offered})
        if not offered:
            raise InputError(f"GWOSC has no strain for {self._name}")
        if lacking := ", ".join(name for name in wanted if name not in offered):
            raise InputError(f"GWOSC has no strain of {lacking} for {self._name}, only of {', '.join(offered)}")
        self._record["detectors"] = offered
        self._save()
        return wanted or offered

    def published(self, with_masses: bool) -> NamedEvent:
        """Return the event without its strain. That it has no masses is never kept, so they are asked for again."""
        if with_masses and not {"mass_1", "mass_2"} <= self._record.keys():
            try:
                masses = self._gwosc.masses(self._resolved[0])
            except UnavailableError as fault:
                if fault.status != 404:
                    raise InputError(
                        f"cannot get the masses of {self._name} from {self._gwosc.host} ({fault}). Try again, "
                        "or give rough values of mass_1, mass_2"
                    ) from None
                masses = None
            if masses:
                self._record = dict(zip(("mass_1", "mass_2"), masses, strict=True)) | self._record
                self._save()
        record = self._record
        return NamedEvent(record["gps"], record.get("mass_1"), record.get("mass_2"), record.get("version"))

    def _held(self, detector: str, need: Need) -> _Choice | None:
        return _best(self._files(), detector, need, longest=True)

    def _suffices(self, detector: str, need: Need) -> bool:
        held, (first, last) = self._held(detector, need), self._record.get("searched", {}).get(detector, (0, 0))
        if held is None:
            return False
        return not any(need.lacking(held.span)) or first <= need.widest[0] <= need.widest[1] <= last

    def _fetch(self, detectors: Sequence[str], need: Need) -> None:
        searched = {}
        for detector in detectors:
            urls = self._offered
            choice = _best(urls, detector, need, longest=False)
            if choice is None or any(need.lacking(choice.span)):
                urls = _by_file_name(self._gwosc.run_urls(self._resolved[1].run, detector, need.widest)) | urls
                choice = _best(urls, detector, need, longest=False)
            if choice is None:
                raise InputError(f"the files that GWOSC offers of {detector} do not hold GPS {need.merger:.3f}")
            if any(need.lacking(choice.span)):
                searched[detector] = [math.floor(need.widest[0]), math.ceil(need.widest[1])]
            self._pending |= {name: urls[name] for name in choice.names if name not in self._files()}
        self._save()
        for name, url in list(self._pending.items()):
            self._gwosc.download(url, self._folder / name)
            del self._pending[name]
        if searched:
            self._record["searched"] = self._record.get("searched", {}) | searched
            self._save()

    def strain(self, detectors: Sequence[str], need: Need) -> tuple[dict[str, tuple[Path, ...]], tuple[str, ...]]:
        """Return each detector's files, and notes. If better ones cannot be had, those at hand serve."""
        notes: tuple[str, ...] = ()
        if short := [name for name in detectors if not self._suffices(name, need)]:
            try:
                self._fetch(short, need)
            except UnavailableError as fault:
                if not all(self._held(name, need) for name in short):
                    raise
                notes = (f"the cached strain is shorter than the band needs, and GWOSC gave no more ({fault}).",)
        held = {name: choice.names for name in detectors if (choice := self._held(name, need))}
        return {name: tuple(self._folder / file for file in files) for name, files in held.items()}, notes


def locate_event(
    name: str,
    cache: Path,
    need: Callable[[NamedEvent, Sequence[str]], Need],
    detectors: Sequence[str] | None = None,
    host: str | None = None,
    *,
    with_masses: bool = True,
) -> NamedEvent:
    """Return an event's time, masses and strain files, downloading whatever `cache` lacks.

    `need` is given the published values and the detectors before any download, and says what the files must hold.
    `detectors` defaults to all with public strain, and `host` to that of the gwosc package.
    """
    if not _EVENT_NAME.fullmatch(name.strip()):
        raise InputError(f"{name!r} is not the name of a GWOSC event, such as GW170814; give its `strain` files")
    name = re.sub(r"^gw", "GW", name.strip(), flags=re.IGNORECASE)
    folder = _EventFolder(name, cache, host)
    try:
        names = folder.detectors([detector.upper() for detector in detectors or ()])
        strain, notes = folder.strain(names, need(folder.published(with_masses), names))
    except UnavailableError as fault:
        raise folder.refusal(fault) from None
    except OSError as error:
        raise InputError(f"{cache / name}: cannot write to the cache ({error.strerror})") from None
    return replace(folder.published(with_masses=False), strain=strain, notes=notes)
