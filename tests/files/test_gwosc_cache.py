import socket

import pytest
from files.gwosc_mock import CONTENT, EVENT, GPS, file_name, page, parameters, serving
from gwosc.api import v2

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.files.gwosc_cache import locate_event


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
    assert event.strain == {detector: tmp_path / "GW170814" / file_name(detector) for detector in ("H1", "L1")}
    assert event.strain["L1"].read_bytes() == CONTENT
    assert service.asked[f"{EVENT}/strain-files"] == {"sample-rate": ["4"], "file-format": ["hdf"]}
    assert locate_event("GW170814", tmp_path, host=closed_port) == event


def test_only_missing_files_are_fetched(tmp_path, service):
    assert list(locate_event("GW170814", tmp_path, ["h1"], service.host).strain) == ["H1"]
    service.asked.clear()
    assert list(locate_event("GW170814", tmp_path, host=service.host).strain) == ["H1", "L1"]
    assert list(service.asked) == [f"/files/{file_name('L1')}"]


@pytest.mark.parametrize("reply", [parameters(1.5, 1.3), page([]), None])
def test_a_signal_that_may_be_long_gets_the_long_file(tmp_path, service, reply):
    service.replies[f"{EVENT}/parameters"] = reply
    assert locate_event("GW170814", tmp_path, host=service.host).strain["H1"].name == file_name("H1", 4096)


def test_an_event_without_files_of_its_own_uses_those_of_the_run(tmp_path, service):
    url = f"{service.host}/files/{file_name('L1', 4096)}"
    service.replies[f"{EVENT}/strain-files"] = page([])
    service.replies["/api/v2/runs/O2/strain-files"] = page([{"detector": "L1", "hdf5_url": url}])
    assert locate_event("GW170814", tmp_path, host=service.host).strain["L1"].name == file_name("L1", 4096)


def test_without_a_network_the_advice_works(tmp_path, closed_port):
    folder = tmp_path / "GW170814"
    with pytest.raises(InputError, match=rf"HDF5 strain file into {folder}.*event\.yaml.*gps"):
        locate_event("GW170814", tmp_path, host=closed_port)
    folder.mkdir()
    (folder / file_name("V1")).write_bytes(CONTENT)
    (folder / "event.yaml").write_text(f"gps: {GPS}")
    event = locate_event("GW170814", tmp_path, host=closed_port)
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
