import socket

import pytest
from measure.real_events import GW170814, GW190521, measured

from selfcal_sim.measurement.settings import PLACING, ROUGH


@pytest.fixture(autouse=True)
def gwosc_out_of_reach(monkeypatch):
    """Point events without strain at a port of our own, on which nothing listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("gwosc.api.DEFAULT_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
        monkeypatch.setattr("gwosc.api.v2.JSON_CACHE", {})
        yield


@pytest.fixture(scope="session")
def both(tmp_path_factory):
    """The folder and the tables of GW170814 and GW190521, with every default."""
    folder = tmp_path_factory.mktemp("both")
    return folder / "out", measured(folder, [GW170814, GW190521])


@pytest.fixture(scope="session")
def fixed(both):
    """GW170814, held at the source in events.csv."""
    row = both[1]["events"].iloc[0]
    return GW170814 | {name: float(row[name]) for name in (*ROUGH, *PLACING, "chi_1", "chi_2")} | {"source": "fixed"}


@pytest.fixture
def without_figures(monkeypatch):
    """Skip the figures and the report, which take longer than a fit."""
    monkeypatch.setattr("selfcal_sim.reporting.measurement_report.write_measurement_report", lambda folder: None)
