import re

import numpy as np
import pytest
from measure.real_events import events_file as written
from measure.real_events import saved_strain

from selfcal_sim import InputError
from selfcal_sim.commands.measure import events_file, measure

START = 1_300_000_000


def event(folder, name, **files):
    """An event in white noise. `files` replace those of some detectors."""
    rng = np.random.default_rng(list(name.encode()))
    strain = {
        detector: saved_strain(folder / f"{name}-{detector}.h5", 1e-21 * rng.normal(size=32 * 1024), START, 1024)
        for detector in ("H1", "L1", "V1")
    }
    return {"name": name, "geocent_time": START + 16, "mass_1": 30, "mass_2": 30, "strain": strain | files}


def faults(folder, events, **settings):
    """Return the lines of the refusal, each as the text of the line that it points to and its cause."""
    path = written(folder, events, **settings)
    with pytest.raises(InputError) as refusal:
        measure(path, folder / "out")
    assert not list(folder.glob("out/logs/**/*.log"))
    found = [re.fullmatch(r".*events\.yaml, line (\d+): (.*)", line) for line in str(refusal.value).split("\n")]
    return [f"{path.read_text().splitlines()[int(each[1]) - 1].strip()} | {each[2]}" for each in found]


def assert_lines(lines, *patterns):
    assert len(lines) == len(patterns), lines
    for line, pattern in zip(lines, patterns, strict=True):
        assert re.search(pattern, line), line


def test_faults_of_strain_noise_look_ups_and_settings_come_together(tmp_path):
    (tmp_path / "curve.txt").write_text("no numbers\n")
    early = saved_strain(tmp_path / "early.h5", np.arange(1024.0), START - 1000, 1024)
    events = [
        event(tmp_path, "a", H1=early, V1=early),
        event(tmp_path, "sound"),
        "GW170814",
        event(tmp_path, "b", H1=early) | {"noise": {"L1": {"asd": "curve.txt"}}},
        event(tmp_path, "sound")
        | {"name": "copy", "strain": event(tmp_path, "c", L1=["sound-L1.h5", early])["strain"]},
    ]
    assert_lines(
        faults(tmp_path, events, anchors={"hardware": [{"detector": "H1", "frequency": 5, "gain_sigma": 0.01}]}),
        r"name: a \| .*a, H1: .*covers GPS",
        r"name: a \| .*a, V1: .*covers GPS",
        r"- GW170814 \| .*cannot get GW170814",
        r"name: b \| .*b, H1: .*covers GPS",
        r"name: b \| .*b, L1: .*curve\.txt",
        r"L1 of copy has the same strain and time as L1 of sound",
        r"outside 20 to 1024",
    )


def test_a_faulty_setting_does_not_hide_faulty_data(tmp_path):
    early = saved_strain(tmp_path / "early.h5", np.arange(1024.0), START - 1000, 1024)
    events = [event(tmp_path, "a", H1="nowhere.h5", V1=early), event(tmp_path, "b") | {"mass_1": -3}]
    assert_lines(
        faults(tmp_path, [*events, event(tmp_path, "c", L1=early)], veto=2),
        r"name: a \| .*a, V1: .*covers GPS",
        r"H1: nowhere.h5 \| events\[0\].strain.H1.file: there is no file",
        r"mass_1: -3 \| .*below the limit",
        r"name: c \| .*c, L1: .*covers GPS",
        r"veto: 2 \| .*above the limit",
    )


def test_a_very_long_list_says_how_much_is_left_out(tmp_path):
    path = written(tmp_path, [{"name": f"e{number}", "mass_1": -1} for number in range(230)])
    with pytest.raises(InputError, match=r"events\[199\].*\n\.\.\. and 30 more$"), events_file(path):
        pass
