import gc
import json
import shlex
import sys
from typing import NamedTuple

import pytest

from selfcal_sim.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    def refusal(self):
        assert (self.status, self.out) == (2, "")
        assert "Traceback" not in self.err
        return self.err


@pytest.fixture
def selfcal(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    thresholds = gc.get_threshold()

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["selfcal", *shlex.split(line), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    yield run
    gc.set_threshold(*thresholds)
