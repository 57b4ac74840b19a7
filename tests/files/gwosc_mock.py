"""A stand-in for GWOSC on the loopback interface."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

GPS = 1186741861.5
EVENT = "/api/v2/event-versions/GW170814"
CONTENT = b"\x89HDF\r\n\x1a\n" + bytes(100)
STARTS = {32: 1186741846, 4096: 1186739814}


def file_name(detector, duration=32):
    return f"{detector[0]}-{detector}_GWOSC_4KHZ_R1-{STARTS[duration]}-{duration}.hdf5"


def page(results):
    return {"results": results, "results_count": len(results), "num_pages": 1, "page_number": 1, "next": None}


def parameters(mass_1, mass_2):
    best = {"mass_1_source": mass_1, "mass_2_source": mass_2, "redshift": 0.1}
    listed = [{"name": name, "best": value} for name, value in best.items()]
    search = {"pipeline_type": "search", "is_preferred": True, "parameters": [{"name": "far", "best": 1e-7}]}
    return page([search, {"pipeline_type": "pe", "is_preferred": True, "parameters": listed}])


def add_run_files(server, detectors, starts):
    """Offer 4096 s files of the whole run. Return their names."""
    names = {f"{name[0]}-{name}_GWOSC_O2_4KHZ_R1-{start}-4096.hdf5": name for name in detectors for start in starts}
    files = [{"detector": detector, "hdf5_url": f"{server.host}/files/{name}"} for name, detector in names.items()]
    server.replies |= {"/api/v2/runs/O2/strain-files": page(files), **{f"/files/{name}": CONTENT for name in names}}
    return list(names)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        self.server.asked[address.path] = parse_qs(address.query)
        if waiting := self.server.busy.get(address.path):
            status, retry_after = waiting.pop(0)
            self.send_response(status)
            if retry_after is not None:
                self.send_header("Retry-After", retry_after)
            self.send_header("Content-Length", "0")
            self.end_headers()
            return
        reply = self.server.replies.get(address.path)
        body = reply if isinstance(reply, bytes) else json.dumps(reply or {"detail": "Not found."}).encode()
        self.send_response(404 if reply is None else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:20] if address.path in self.server.broken else body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(detectors):
    """Version 2 of GWOSC's interface, for one event."""
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.host, server.asked, server.broken = f"http://127.0.0.1:{server.server_port}", {}, set()
    server.busy = {}  # by path, the statuses and Retry-After headers that come before the reply
    files = [
        {
            "detector": detector,
            "gps_start": start,
            "duration": duration,
            "sample_rate_kHz": 4,
            "file_format": "HDF",
            "download_url": f"{server.host}/files/{file_name(detector, duration)}",
        }
        for detector in detectors
        for duration, start in STARTS.items()
    ]
    server.replies = {
        EVENT: {"name": "GW170814", "gps": GPS, "version": 3, "run": "O2", "detectors": list(detectors)},
        f"{EVENT}/parameters": parameters(30, 25),
        f"{EVENT}/strain-files": page(files),
        **{urlsplit(file["download_url"]).path: CONTENT for file in files},
    }
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
