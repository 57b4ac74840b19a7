"""What is kept between runs, what is never overwritten, and names that must stay text."""

import json
import runpy
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from measure.real_events import (
    ASDS,
    GW170814,
    GW190521,
    events_file,
    measured,
    real_strain,
    saved_strain,
    with_strain,
)
from shared_inputs import SHARED, needs_shared
from workflow.runs import CAPTURED, SELFCAL, SNAKEMAKE, write_times

from selfcal_sim import InputError, read_results
from selfcal_sim.workflow.digests import file_digest
from selfcal_sim.workflow.folder import RunFolder

pytestmark = needs_shared


@pytest.fixture
def again(tmp_path, both):
    """A folder in which both events have been measured."""
    shutil.copytree(both[0], tmp_path / "out")
    return tmp_path


def analysed(capsys):
    return capsys.readouterr().err.count(": analysing")


def command(*arguments, status=0):
    done = subprocess.run([*SELFCAL, "measure", *arguments], **CAPTURED)
    assert done.returncode == status, done.stdout
    return done.stdout


def results_in(out):
    files = [path for path in out.rglob("*") if path.is_file() and not {"stages", "logs"} & set(path.parts)]
    return {path: path.read_bytes() for path in files}


def test_a_new_event_costs_only_its_own_work(tmp_path, both, capsys, without_figures, monkeypatch):
    measured(tmp_path, [GW190521])
    capsys.readouterr()
    tables = measured(tmp_path, [GW170814, GW190521])
    assert analysed(capsys) == 1
    assert all(table.equals(both[1][name]) for name, table in tables.items())
    monkeypatch.setattr("selfcal_sim.measurement.strain_data.read_strain", None)
    monkeypatch.setattr("selfcal_sim.measurement.event.Fitter.fit", None)
    measured(tmp_path, [GW190521 | {"name": "new"}, GW170814], reference="V1", prior={"gain": "3%"}, veto=0.01)


def test_all_that_a_summary_depends_on_renews_it(tmp_path, fixed, capsys, without_figures):
    event = with_strain(fixed, L1=saved_strain(tmp_path / "l.h5", real_strain("L1")))
    event["noise"] = {"V1": {"asd": shutil.copyfile(ASDS["V1"]["asd"], tmp_path / "v.txt").name}}
    measured(tmp_path, [event])
    changes = [{"band": [25, 512]}, {"model": "spline"}, {"response": "long_wavelength"}, {"noise": ASDS}]
    for settings in changes:
        measured(tmp_path, [event], **settings)
    assert analysed(capsys) == 1 + len(changes)
    saved_strain(tmp_path / "l.h5", 1.01 * real_strain("L1"))
    measured(tmp_path, [event])
    (tmp_path / "v.txt").write_text((tmp_path / "v.txt").read_text() + "# edited\n")
    before = measured(tmp_path, [event])["calibration"]
    for kept in tmp_path.glob("out/**/*.npz"):
        kept.write_bytes(kept.read_bytes()[:-100])
    assert measured(tmp_path, [event])["calibration"].equals(before)
    assert analysed(capsys) == 3


@pytest.mark.parametrize("name", ["events.csv", "envelope_V1.txt", "figures/calibration.png", "provenance.json"])
@pytest.mark.parametrize("measured_before", [False, True])
def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path, both, name, measured_before):
    if measured_before:
        shutil.copytree(both[0], tmp_path / "out")
    (tmp_path / "out/figures").mkdir(parents=True, exist_ok=True)
    (tmp_path / "out" / name).write_text("mine")
    before = results_in(tmp_path / "out")
    with pytest.raises(InputError, match=f"{name} {'was changed' if measured_before else 'is not from a measurement'}"):
        measured(tmp_path, [GW170814])
    assert results_in(tmp_path / "out") == before


def test_an_earlier_envelope_that_serves_as_the_prior_is_not_overwritten(again):
    with pytest.raises(InputError, match=r"reads .*envelope_L1\.txt, which would be overwritten"):
        measured(again, [GW170814], prior={"L1": {"envelope": "out/envelope_L1.txt"}})


def test_a_run_that_fails_late_leaves_the_earlier_results_whole(again, monkeypatch):
    def fail(folder):
        raise OSError(28, "No space left on device")

    before = results_in(again / "out")
    monkeypatch.setattr("selfcal_sim.reporting.measurement_report.write_measurement_report", fail)
    with pytest.raises(InputError, match="No space left"):
        measured(again, [GW170814])
    assert results_in(again / "out") == before


def test_a_folder_of_version_0_1_0_is_taken_over_and_its_edited_files_are_not(again, without_figures):
    out = again / "out"
    listed = sorted((path.relative_to(out).as_posix(), file_digest(path)) for path in results_in(out))
    shutil.rmtree(out / "logs")
    (out / "stages/ledger.json").unlink()
    (out / "stages/measurement").mkdir()
    (out / "stages/measurement/written.json").write_text(json.dumps(listed))
    (out / "curves.csv").write_text("mine")
    with pytest.raises(InputError, match=r"curves\.csv was changed"):
        measured(again, [GW170814])
    (out / "curves.csv").rename(out / "mine.csv")
    assert len(measured(again, [GW170814])["events"]) == 1
    assert (out / "mine.csv").read_text() == "mine"


def test_snakemake_on_two_cores_gives_the_tables_of_one_process_and_keeps_the_refits(tmp_path, without_figures):
    inject = runpy.run_path(str(SHARED / "loud" / "inject.py"))
    source, errors, _, settings = inject["CASES"]["mistuned"]
    events = [inject["write_event"](tmp_path / name, source, errors, 69, seed) for name, seed in (("a", 5), ("b", 1))]
    expected = measured(tmp_path, events, estimator="coherent", reference="L1", **settings)
    path, out = tmp_path / "events.yaml", tmp_path / "it's {mine}"
    assert "analyses" in command(path, "--out", out, "--", "--dry-run")
    assert not list(out.glob("**/*.npz"))
    printed = command(path, "--out", out, "--cores", "2")
    assert "[2/2] b: analysing" in printed and "The report is" in printed
    assert all(table.equals(expected[name]) for name, table in read_results(out).items())
    before = {name: time for name, time in write_times(out).items() if name.endswith(".npz")}
    assert sum("refits" in name for name in before) >= 2
    printed = command(path, "--out", out, "--", "--config", "exports={nodes: 4}")
    assert printed.count("kept from an earlier run") == 2
    assert before == {name: time for name, time in write_times(out).items() if name.endswith(".npz")}
    assert len(json.loads((out / "bilby_spline.json").read_text())) < len(
        json.loads((tmp_path / "out/bilby_spline.json").read_text())
    )


def test_a_fault_that_a_job_finds_ends_the_command_with_its_cause_and_leaves_the_results(again):
    before = results_in(again / "out")
    printed = command(events_file(again, [GW170814], snr_threshold=50), "--out", again / "out", status=2)
    assert "error: no event can be used.\nGW170814: no signal" in printed
    assert {path: path.read_bytes() for path in before} == before


def test_plain_snakemake_measures_too(again):
    events_file(again, [GW170814, GW190521], reference="L1")
    arguments = ["--cores", "1", "--config", "measurement=events.yaml", "out=out"]
    done = subprocess.run([*SNAKEMAKE, *arguments], cwd=again, **CAPTURED)
    assert done.returncode == 0 and "analysing" not in done.stdout, done.stdout
    assert set(read_results(again / "out")["calibration"].relative_to) == {"L1"}


def test_two_runs_stay_out_of_one_folder(again):
    with RunFolder(again / "out", "measurement").lock(), pytest.raises(InputError, match="another run is at work"):
        measured(again, [GW170814])


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot write into"):
        measured(tmp_path, [GW170814])


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_everywhere(again, monkeypatch):
    names = ["<script>alert(1)</script> & [bold]{{ 7*7 }} $(touch x); `touch y` ../z", r'=$\frac{a}$ %_#^ "b", c']
    events = [GW170814 | {"name": names[0], "ra": 1}, GW190521 | {"name": names[1], "geocent_time": 1242442960}]
    monkeypatch.chdir(again)
    printed = command(events_file(again, events), "--out", "out")
    assert all(name in printed for name in names)
    assert read_results("out")["events"].name.tolist() == names
    assert "\n\"'=" in (again / "out/events.csv").read_text()
    page = Page((again / "out/report.html").read_text())
    assert "script" not in page.tags and set(names) <= set(page.texts)
    assert any(text.startswith(f"{names[1]} is left out") for text in page.texts)
    assert {path.name for path in again.iterdir()} == {"events.yaml", "out"}
