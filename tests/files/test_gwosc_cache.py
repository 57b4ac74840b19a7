import socket

import pytest
import yaml
from files.gwosc_mock import CONTENT, EVENT, GPS, add_run_files, file_name, page, parameters, serving
from gwosc.api import v2

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.files import gwosc_cache


def locate_event(name, cache, detectors=None, host=None, *, signal=3.0, **options):
    """Ask for so many seconds of signal, and 13 s for a PSD."""
    assert host.startswith("http://127.0.0.1:")

    def need(event, _):
        return gwosc_cache.Need(event.gps, (event.gps - signal, event.gps + 2), 13.0)

    return gwosc_cache.locate_event(name, cache, need, detectors, host, **options)


def names(event, detector="H1"):
    return [path.name for path in event.strain[detector]]


def record(cache):
    return yaml.safe_load((cache / "GW170814/event.yaml").read_text())


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The seconds that retries would have slept."""
    slept = []
    monkeypatch.setattr("urllib3.util.retry.time.sleep", slept.append)
    return slept


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(v2, "JSON_CACHE", {})


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{unused.getsockname()[1]}"


@pytest.fixture
def service():
    with serving(("H1", "L1")) as server:
        yield server


def test_download_and_then_no_network(tmp_path, service, closed_port):
    event = locate_event("gw170814", tmp_path, host=service.host)
    assert (event.gps, event.mass_1, event.mass_2) == (GPS, pytest.approx(33), pytest.approx(27.5))
    assert event.strain == {detector: (tmp_path / "GW170814" / file_name(detector),) for detector in ("H1", "L1")}
    assert event.strain["L1"][0].read_bytes() == CONTENT
    assert service.asked[f"{EVENT}/strain-files"] == {"sample-rate": ["4"], "file-format": ["hdf"]}
    assert event.version == record(tmp_path)["version"] == 3
    assert locate_event("GW170814", tmp_path, host=closed_port) == event


def test_only_missing_files_are_fetched(tmp_path, service):
    assert list(locate_event("GW170814", tmp_path, ["h1"], service.host).strain) == ["H1"]
    service.asked.clear()
    assert list(locate_event("GW170814", tmp_path, host=service.host).strain) == ["H1", "L1"]
    assert list(service.asked) == [f"/files/{file_name('L1')}"]


def test_a_longer_signal_replaces_the_short_file(tmp_path, service, closed_port):
    assert names(locate_event("GW170814", tmp_path, host=service.host, signal=15)) == [file_name("H1")]
    offline = locate_event("GW170814", tmp_path, host=closed_port, signal=16)
    assert names(offline) == [file_name("H1")] and "shorter than the band needs" in offline.notes[0]
    assert names(locate_event("GW170814", tmp_path, host=service.host, signal=16)) == [file_name("H1", 4096)]


@pytest.mark.parametrize(("lead", "wanted"), [(1, [0, 1]), (100, [1]), (4095, [1, 2])])
def test_a_merger_near_the_edge_of_a_file(tmp_path, service, closed_port, lead, wanted):
    offered = add_run_files(service, ["H1", "L1"], [int(GPS) - lead + 4096 * step for step in (-1, 0, 1)])
    service.replies[f"{EVENT}/strain-files"] = page([])
    event = locate_event("GW170814", tmp_path, host=service.host)
    assert names(event) == [offered[index] for index in wanted]
    assert len(list(tmp_path.glob("*/*.hdf5"))) == 2 * len(wanted)
    assert locate_event("GW170814", tmp_path, host=closed_port) == event


def test_a_signal_longer_than_any_file_is_asked_for_once(tmp_path, service, closed_port):
    event = locate_event("GW170814", tmp_path, host=service.host, signal=3000)
    assert names(event) == [file_name("H1", 4096)]
    assert locate_event("GW170814", tmp_path, host=closed_port, signal=3000) == event


@pytest.mark.parametrize("path", [EVENT, f"{EVENT}/parameters", f"{EVENT}/strain-files", f"/files/{file_name('H1')}"])
def test_a_busy_server_is_waited_for(tmp_path, service, waits, path):
    service.busy[path] = [(429, "7"), (503, "11"), (503, "soon")]
    event = locate_event("GW170814", tmp_path, host=service.host)
    assert event.mass_1 == pytest.approx(33) and event.strain["H1"][0].read_bytes() == CONTENT
    assert waits == [7, 11, 4]


@pytest.mark.parametrize(("busy", "cause"), [([(503, "1")] * 99, "status 503"), ([(429, "3600")], "a wait of 3600 s")])
@pytest.mark.parametrize("path", [EVENT, f"/files/{file_name('H1')}"])
def test_the_wait_is_bounded(tmp_path, service, waits, path, busy, cause):
    service.busy[path] = list(busy)
    with pytest.raises(InputError, match=cause):
        locate_event("GW170814", tmp_path, host=service.host)
    assert sum(waits) <= 5


def test_a_failed_look_up_of_the_masses_is_not_kept(tmp_path, service):
    service.busy[f"{EVENT}/parameters"] = [(403, None), (404, None)]
    with pytest.raises(InputError, match=r"cannot get the masses .* status 403"):
        locate_event("GW170814", tmp_path, host=service.host)
    assert locate_event("GW170814", tmp_path, host=service.host).mass_1 is None
    assert locate_event("GW170814", tmp_path, host=service.host).mass_1 == pytest.approx(33)


def test_a_record_without_masses_is_mended(tmp_path, service):
    (tmp_path / "GW170814").mkdir()
    (tmp_path / "GW170814/event.yaml").write_text(f"detectors: [H1]\ngps: {GPS}\n")
    (tmp_path / "GW170814" / file_name("H1", 4096)).write_bytes(CONTENT)
    assert names(locate_event("GW170814", tmp_path, host=service.host)) == [file_name("H1", 4096)]
    assert record(tmp_path)["mass_2"] == pytest.approx(27.5)


def test_later_files_are_of_the_recorded_version(tmp_path, service):
    locate_event("GW170814", tmp_path, host=service.host)
    v2.JSON_CACHE.clear()
    for ending in ("", "/strain-files"):
        service.replies[f"{EVENT}-v3{ending}"] = service.replies.pop(f"{EVENT}{ending}")
    service.replies |= {EVENT: {"gps": GPS, "version": 4}, f"{EVENT}/parameters": parameters(9, 9)}
    event = locate_event("GW170814", tmp_path, host=service.host, signal=100)
    assert (event.version, names(event)) == (3, [file_name("H1", 4096)])


def test_an_event_without_files_of_its_own_uses_those_of_the_run(tmp_path, service):
    url = f"{service.host}/files/{file_name('L1', 4096)}"
    service.replies[f"{EVENT}/strain-files"] = page([])
    service.replies["/api/v2/runs/O2/strain-files"] = page([{"detector": "L1", "hdf5_url": url}])
    assert locate_event("GW170814", tmp_path, host=service.host).strain["L1"][0].name == file_name("L1", 4096)


def test_without_a_network_the_advice_works(tmp_path, closed_port):
    folder = tmp_path / "GW170814"
    with pytest.raises(InputError, match=rf"HDF5 strain file into {folder}.*event\.yaml.*gps"):
        locate_event("GW170814", tmp_path, host=closed_port)
    folder.mkdir()
    (folder / file_name("V1")).write_bytes(CONTENT)
    (folder / "event.yaml").write_text(f"gps: {GPS}")
    event = locate_event("GW170814", tmp_path, host=closed_port, with_masses=False)
    assert (event.gps, list(event.strain), event.mass_1) == (GPS, ["V1"], None)


@pytest.mark.parametrize("fault", ["Download these files", "not an HDF5 file", "larger than the limit"])
def test_a_bad_download_leaves_no_file(tmp_path, service, monkeypatch, fault):
    address = f"/files/{file_name('H1')}"
    if fault == "Download these files":
        service.broken.add(address)
    elif fault == "not an HDF5 file":
        service.replies[address] = b"<html>Please log in</html>"
    else:
        monkeypatch.setattr(limits, "STRAIN_BYTES", 50)
    with pytest.raises(InputError, match=fault):
        locate_event("GW170814", tmp_path, ["H1"], service.host)
    assert [path.name for path in (tmp_path / "GW170814").iterdir()] == ["event.yaml"]


@pytest.mark.parametrize(
    ("name", "detectors", "message"),
    [
        ("GW000000", None, "knows no event"),
        ("GW170814", ["K1"], "no strain of K1 for GW170814, only of H1, L1"),
        ("../GW170814", None, "not the name"),
        ("a <b> $c", None, "not the name"),
    ],
)
def test_refusals_write_nothing(tmp_path, service, name, detectors, message):
    with pytest.raises(InputError, match=message):
        locate_event(name, tmp_path / "cache", detectors, service.host)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("reply", [b"<html>", {"name": "GW170814"}, {"gps": "soon"}])
def test_a_reply_of_another_form(tmp_path, service, reply):
    service.replies[EVENT] = reply
    with pytest.raises(InputError, match=r"broken reply|not GWOSC's"):
        locate_event("GW170814", tmp_path, host=service.host)
