"""Talking to GWOSC: look-ups through the gwosc package, and downloads."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.series import Span
from selfcal_sim.files.writing import whole_file

_TIMEOUT = 30  # s without a byte
_RETRIES = 5
_BACKOFF = 1.0  # s; the waits double, where the server names none
_LONGEST_WAIT = 120  # s
_BUSY = (408, 429, 500, 502, 503, 504)


class UnavailableError(InputError):
    """GWOSC gave no answer, or one with an error `status`. The message is only the cause."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class Release(NamedTuple):
    """The GPS time, version and observing run that GWOSC gives for an event's name."""

    gps: float
    version: int | None
    run: str | None


def _patient_session() -> Any:
    """Return a requests.Session that waits for a busy server, and raises UnavailableError after the last try.

    So gwosc's own retries, whose waits have no bound, never begin.
    """
    import requests  # slow to import, as is gwosc
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    class BoundedRetry(Retry):
        def parse_retry_after(self, retry_after: str) -> float:
            try:
                seconds = super().parse_retry_after(retry_after)
            except InvalidHeader:
                return 0.0
            if seconds > _LONGEST_WAIT:
                raise UnavailableError(f"it is busy, and asks for a wait of {seconds:.0f} s")
            return seconds

    class Session(requests.Session):
        def request(self, *args: Any, **kwargs: Any) -> requests.Response:
            try:
                reply = super().request(*args, **kwargs)
            except requests.RequestException:
                raise UnavailableError("no connection") from None
            if reply.status_code != HTTPStatus.OK:
                reply.close()
                raise UnavailableError(f"it answered with status {reply.status_code}", reply.status_code)
            return reply

    session = Session()
    retry = BoundedRetry(
        _RETRIES, connect=0, read=1, other=0, status_forcelist=_BUSY, backoff_factor=_BACKOFF, raise_on_status=False
    )
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
    return session


class Gwosc:
    """The server at `host`, by default that of the gwosc package. Any call may raise UnavailableError."""

    def __init__(self, host: str | None) -> None:
        self._host = host

    @property
    def host(self) -> str:
        """The server's address."""
        from gwosc.api import DEFAULT_URL

        return str(self._host or DEFAULT_URL).rstrip("/")

    @contextmanager
    def _session(self) -> Iterator[Any]:
        import requests

        try:
            with _patient_session() as session:
                yield session
        except InputError:
            raise
        except requests.RequestException:
            raise UnavailableError("a broken reply") from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise UnavailableError(f"it answered in a form that is not GWOSC's: {error}") from None

    def release(self, name: str) -> Release:
        """Resolve a name, which may end in a version such as -v3."""
        from gwosc.api import v2

        with self._session() as session:
            event = v2.fetch_event_version(name, host=self.host, session=session)
            return Release(float(event["gps"]), int(event.get("version") or 0) or None, event.get("run"))

    def masses(self, name: str) -> tuple[float, float] | None:
        """Return the detector-frame masses of the preferred analysis, if there is one."""
        from gwosc.api import v2

        with self._session() as session:
            analyses = v2.produce_fetched_objects(f"{self.host}/api/v2/event-versions/{name}/parameters", session)
            for analysis in sorted(analyses, key=lambda analysis: not analysis.get("is_preferred")):
                best = {parameter["name"]: parameter.get("best") for parameter in analysis.get("parameters", ())}
                mass_1, mass_2, redshift = (best.get(key) for key in ("mass_1_source", "mass_2_source", "redshift"))
                if mass_1 and mass_2 and redshift is not None:
                    return mass_1 * (1.0 + redshift), mass_2 * (1.0 + redshift)
        return None

    def event_urls(self, name: str) -> list[str]:
        """Return the addresses of an event's own 4 kHz HDF5 files, or else of its run's at its time."""
        from gwosc import locate

        with self._session() as session:
            return [str(url) for url in locate.get_event_urls(name, host=self.host, session=session)]

    def run_urls(self, run: str | None, detector: str, span: Span) -> list[str]:
        """Return the addresses of an observing run's 4 kHz HDF5 files within a span; none if it is not public."""
        from gwosc import locate

        try:
            with self._session() as session:
                urls = locate.get_run_urls(run, detector, span[0], span[1] + 1, host=self.host, session=session)
        except UnavailableError as fault:
            if fault.status != HTTPStatus.NOT_FOUND:
                raise
            return []
        return [str(url) for url in urls]

    def download(self, url: str, path: Path) -> None:
        """Save a file, whole or not at all."""
        with (
            whole_file(path) as scratch,
            scratch.open("wb") as file,
            self._session() as session,
            session.get(url, stream=True, timeout=_TIMEOUT) as reply,
        ):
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
