"""Events by name: GWOSC is asked once, and the strain is kept in a folder per event."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

import yaml

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.documents import read_document
from selfcal_sim.files.series import detector_in, span_in
from selfcal_sim.files.writing import whole_file, write_text

_RECORD = "event.yaml"
_EVENT_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_STRAIN_NAME = re.compile(r"[A-Z]-[A-Z]\d_[\w-]+\.(hdf5|hdf|h5|txt|txt\.gz)", re.ASCII)
# A 32 s file starts 16 s before the merger. From 20 Hz, a binary of this chirp mass lasts about 8 s.
_LIGHTEST_FOR_SHORT_FILES = 7.5
_TIMEOUT = 30  # s without a byte


@dataclass(frozen=True)
class NamedEvent:
    """A published event. The masses are rough, in the detector frame, and None if GWOSC gives none."""

    gps: float
    strain: dict[str, Path]
    mass_1: float | None
    mass_2: float | None


def locate_event(name: str, cache: Path, detectors: Sequence[str] | None = None, host: str | None = None) -> NamedEvent:
    """Return an event's time, masses and strain files, downloading whatever `cache` lacks.

    `detectors` defaults to all with public strain, and `host` to that of the gwosc package.
    """
    if not _EVENT_NAME.fullmatch(name.strip()):
        raise InputError(f"{name!r} is not the name of a GWOSC event, such as GW170814; give its `strain` files")
    name = re.sub(r"^gw", "GW", name.strip(), flags=re.IGNORECASE)
    folder = cache / name
    wanted = [detector.upper() for detector in detectors] if detectors else None
    if event := _cached(folder, wanted):
        return event
    _fetch(name, folder, wanted, host)
    if event := _cached(folder, wanted):
        return event
    raise InputError(f"{folder}: the files that GWOSC offers for {name} do not cover the event's time")


def _cached(folder: Path, wanted: list[str] | None) -> NamedEvent | None:
    """Return the event if the folder holds its record and every wanted file."""
    if not (folder / _RECORD).is_file():
        return None
    record = read_document(folder / _RECORD).data
    try:
        gps = float(record["gps"])
        mass_1, mass_2 = (float(record[key]) if record.get(key) else None for key in ("mass_1", "mass_2"))
        files = _strain_files(folder, gps)
        strain = {detector: files.get(detector) for detector in wanted or record.get("detectors") or files}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / _RECORD}: needs `gps`, the merger's GPS time; mend or delete it") from None
    if not strain or None in strain.values():
        return None
    return NamedEvent(gps, {detector: files[detector] for detector in strain}, mass_1, mass_2)


def _strain_files(folder: Path, gps: float) -> dict[str, Path]:
    """Return each detector's longest file that covers the merger."""
    found = [
        (span[1] - span[0], detector, path)
        for path in folder.iterdir()
        if _STRAIN_NAME.fullmatch(path.name)
        and (detector := detector_in(path.name))
        and (span := span_in(path.name))
        and span[0] <= gps < span[1]
    ]
    return {detector: path for _, detector, path in sorted(found)}


def _fetch(name: str, folder: Path, wanted: list[str] | None, host: str | None) -> None:
    import requests  # slow to import, as is gwosc
    import tenacity
    from gwosc.api import DEFAULT_URL

    host = (host or DEFAULT_URL).rstrip("/")
    urls: dict[str, str] = {}
    try:
        record, urls = _ask(name, host)
        if not urls or set(wanted or ()) - set(urls):
            lacking = ", ".join(detector for detector in wanted or () if detector not in urls)
            offered = f"of {lacking} for {name}, only of {', '.join(urls)}" if urls else f"for {name}"
            raise InputError(f"GWOSC has no strain {offered}")
        write_text(folder / _RECORD, yaml.safe_dump(record))
        urls = {detector: urls[detector] for detector in wanted or urls}
        for detector in urls.keys() - _strain_files(folder, record["gps"]).keys():
            _download(urls[detector], folder)
    except (requests.RequestException, tenacity.RetryError) as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status == 404 and not urls:
            raise InputError(f"GWOSC knows no event '{name}'; see {host}/eventapi/html/allevents/") from None
        cause = f"it answered with status {status}" if status else "no connection, or a broken reply"
        raise InputError(f"cannot get {name} from {host} ({cause}). {_by_hand(name, folder, host, urls)}") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write to the cache ({error.strerror})") from None


def _by_hand(name: str, folder: Path, host: str, urls: dict[str, str]) -> str:
    if urls:
        return f"Download these files into {folder}: {' '.join(urls.values())}"
    return (
        f"Find {name} at {host}/eventapi/html/allevents/ and download each detector's 4 kHz HDF5 strain file "
        f"into {folder}, keeping its name. Beside them put a file {_RECORD} with the line "
        "'gps: <the merger's GPS time>'."
    )


def _ask(name: str, host: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the record to keep, and the address of each detector's strain."""
    from gwosc.api import v2

    try:
        event = v2.fetch_event_version(name, host=host)
        gps, masses = float(event["gps"]), _masses(name, host)
        light = not masses or (masses[0] * masses[1]) ** 0.6 / sum(masses) ** 0.2 < _LIGHTEST_FOR_SHORT_FILES
        files = list(v2.fetch_event_strain_data(name, sample_rate=4096, format="hdf5", host=host))
        files.sort(key=lambda file: file["duration"], reverse=not light)  # the last of a detector is kept
        urls = {str(file["detector"]): str(file["download_url"]) for file in files}
        if not urls:  # newer releases have only the files of the whole run
            bulk = v2.fetch_run_strain_files(event.get("run"), start=gps, end=gps, sample_rate=4096, host=host)
            urls = {str(file["detector"]): str(file["hdf5_url"]) for file in bulk}
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{host} answered for {name} in a form that is not GWOSC's ({error})") from None
    record = {"gps": gps, "detectors": sorted(urls), **dict(zip(("mass_1", "mass_2"), masses, strict=False))}
    return record, dict(sorted(urls.items()))


def _masses(name: str, host: str) -> tuple[float, ...]:
    """Return the two detector-frame masses of the preferred analysis, or nothing."""
    import requests
    from gwosc.api import v2

    try:
        analyses = list(v2.produce_fetched_objects(f"{host}/api/v2/event-versions/{name}/parameters"))
    except requests.HTTPError:
        return ()
    for analysis in sorted(analyses, key=lambda analysis: not analysis.get("is_preferred")):
        best = {parameter["name"]: parameter.get("best") for parameter in analysis.get("parameters", ())}
        mass_1, mass_2, redshift = (best.get(key) for key in ("mass_1_source", "mass_2_source", "redshift"))
        if mass_1 and mass_2 and redshift is not None:
            return mass_1 * (1.0 + redshift), mass_2 * (1.0 + redshift)
    return ()


def _download(url: str, folder: Path) -> None:
    import requests

    name = PurePosixPath(urlsplit(url).path).name
    if not _STRAIN_NAME.fullmatch(name):
        raise InputError(f"{url}: is not named like a GWOSC strain file")
    with requests.get(url, stream=True, timeout=_TIMEOUT) as reply:
        reply.raise_for_status()
        with whole_file(folder / name) as scratch, scratch.open("wb") as file:
            file.writelines(_checked(url, reply.iter_content(2**20)))


def _checked(url: str, blocks: Iterable[bytes]) -> Iterable[bytes]:
    """Pass on the blocks of a download while it looks like HDF5 of a sane size."""
    size, start = 0, b""
    for block in blocks:
        size, start = size + len(block), (start + block[:4])[:4]
        if size > limits.STRAIN_BYTES:
            raise InputError(f"{url}: is larger than the limit of {limits.STRAIN_BYTES / 2**30:g} GiB")
        yield block
    if start != b"\x89HDF":
        raise InputError(f"{url}: the reply is not an HDF5 file; is a proxy or a login page in the way?")
