"""Control loops from pyDARM's models and from tables."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from control_loops import HANFORD, functions, loop_table, needs_pydarm, saved, true_factor
from shared_inputs import needs_shared

from selfcal_sim import InputError, load_study
from selfcal_sim.calibration.darm import DARM_PARAMETERS
from selfcal_sim.calibration.darm_files import read_loop
from selfcal_sim.commands.darm_table import write_darm_table
from selfcal_sim.workflow.digests import input_digests

CHANGES = dict(zip(DARM_PARAMETERS, (0.1, -0.15, 0.3, -0.4, -0.08, 0.12, 0.2), strict=True))
FREQUENCIES = np.exp(np.random.default_rng(0).uniform(np.log(5), np.log(2500), 20_000))
PYDARM_KEYS = "coupled_cavity_optical_gain coupled_cavity_pole_frequency detuned_spring_frequency detuned_spring_Q"
PYDARM_KEYS += " tst_NpV2 pum_NpA uim_NpA"


@pytest.fixture
def hanford(tmp_path):
    """A copy of Hanford's model and its files, in a folder whose name pyDARM's own reader would trip over."""
    folder = shutil.copytree(HANFORD.parent, tmp_path / "True, $5: ON", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder / HANFORD.name


def edited(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text("utf-8"), count=1, flags=re.MULTILINE)
    assert count == 1
    path.write_text(text, "utf-8")
    return path


@needs_shared
@needs_pydarm
@pytest.mark.parametrize("is_pro_spring", [1, 0])
def test_curves_are_pydarms_and_so_are_those_of_the_written_table(hanford, tmp_path, monkeypatch, is_pro_spring):
    text = edited(hanford, r"^is_pro_spring *=.*", f"is_pro_spring = {is_pro_spring}").read_text("utf-8")
    write_darm_table(hanford, tmp_path / "table.csv")
    ours = [read_loop(path).factor(CHANGES, FREQUENCIES) for path in (hanford, tmp_path / "table.csv")]

    from pydarm.darm import DARMModel

    changed = text
    for key, change in zip(PYDARM_KEYS.split(), CHANGES.values(), strict=True):
        line = re.search(rf"(?m)^{key} *= *(\S+)", text)
        changed = changed.replace(line[0], f"{key} = {float(line[1]) * (1 + change)!r}")
    monkeypatch.setenv("CAL_DATA_ROOT", str(HANFORD.parent))
    model, true = (DARMModel(each).compute_response_function(FREQUENCIES) for each in (text, changed))
    assert np.abs(model / true - 1).max() > 0.3
    assert np.abs(ours - model / true).max() < 1e-5


@needs_shared
@needs_pydarm
def test_the_files_that_a_model_names_are_inputs_too(hanford):
    study = load_study(model={"family": "darm", "model": str(hanford)})
    before, loop = input_digests(study.model_dump()), read_loop(hanford)
    filters = hanford.with_name("H1SUSETMX_1236641144.txt")
    filters.write_bytes(filters.read_bytes() + b"\n")
    after = input_digests(study.model_dump())
    assert len(before) == 5
    assert [path for path in before if before[path] != after[path]] == [str(filters)]
    assert read_loop(hanford) is not loop


@needs_shared
@needs_pydarm
@pytest.mark.parametrize(
    ("pattern", "new", "cause"),
    [
        (r"^suspension_file *=.*", "suspension_file = lost.mat", "names the file lost.mat, which is not at"),
        (r"^coupled_cavity_pole_frequency.*", "", "the key `coupled_cavity_pole_frequency` is missing"),
        (r"^tst_lock_bank.*", "tst_lock_bank = ETMX_L9", "there is no filter bank or section 'ETMX_L9'"),
        (r"^tst_NpV2.*", "tst_NpV2 = strong", "pyDARM cannot work out this model"),
        (r"^\[digital\]", "[filters]", r"also needs the section \[digital\]"),
        (r"^sensing_sign.*", r"\g<0>\n\g<0>", r"line \d+.*'sensing_sign'.*already exists"),
    ],
)
def test_a_faulty_pydarm_model_is_refused(hanford, pattern, new, cause):
    with pytest.raises(InputError, match=rf"H1_20190416\.ini: .*{cause}"):
        read_loop(edited(hanford, pattern, new))


@needs_shared
@needs_pydarm
def test_reading_a_model_leaves_the_style_of_figures_alone():
    code = (
        "import pathlib, sys, matplotlib; from selfcal_sim.calibration.darm_files import read_loop;"
        "read_loop(pathlib.Path(sys.argv[1])); exit(matplotlib.rcParams['axes.grid'])"
    )
    assert subprocess.run([sys.executable, "-c", code, HANFORD], check=False).returncode == 0


def test_without_pydarm_the_extra_is_named_and_a_table_still_works(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydarm.darm", None)
    (tmp_path / "model.ini").write_text("[sensing]\n[digital]\n[actuation]\n")
    with pytest.raises(InputError, match=re.escape("pip install 'selfcal-sim[darm]'")):
        load_study(errors={"H1": {"darm": {"model": str(tmp_path / "model.ini"), "kappa_c": "1%"}}})
    assert load_study(errors={"H1": {"darm": {"model": saved(tmp_path / "loop.csv"), "kappa_c": "1%"}}})


def in_magnitude_and_phase(table):
    for name, function in functions(table.frequency.to_numpy()).items():
        polar = {f"{name.upper()} mag": np.abs(function), f"{name} phase (deg)": np.angle(function, deg=True)}
        table = table.drop(columns=[f"{name}_re", f"{name}_im"]).assign(**polar)
    return table.rename(columns={"frequency": "Frequency [Hz]"})


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        in_magnitude_and_phase,
        lambda table: table.iloc[::-1, ::-1].assign(note="as measured"),
        lambda table: table.assign(cavity_pole_hz=table.cavity_pole_hz.where(table.index == 0)),
        lambda table: table.iloc[[0, *table.index]],
    ],
    ids=["plain", "magnitude and phase", "other order", "a constant once", "a row twice"],
)
def test_a_table_gives_the_curves_of_its_loop(tmp_path, change):
    saved(tmp_path / "loop.csv", change(loop_table()))
    ours = read_loop(tmp_path / "loop.csv").factor(CHANGES, FREQUENCIES)
    assert np.abs(ours - true_factor(FREQUENCIES, **CHANGES)).max() < 1e-6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.drop(columns="pum_im"), "give `pum_re` with `pum_im`"),
        (lambda table: table.rename(columns={"pum_re": "top_re", "pum_im": "top_im"}), "unknown column 'top_re'"),
        (lambda table: table.rename(columns={"tst_re": "tst_mag", "tst_im": "tst_phase"}), "`tst_phase_deg` or"),
        (lambda table: table.rename(columns={"frequency": "frequency (kHz)"}), "`frequency`, in Hz"),
        (lambda table: table.rename(columns={"cavity_pole_hz": "cavity_pole"}), "unknown column 'cavity_pole'"),
        (lambda table: table.filter(regex="frequency|sensing"), "at least one of tst, pum, uim"),
        (lambda table: table.drop(columns="spring_q"), "a spring needs all of"),
        (lambda table: table.assign(cavity_pole_hz=400 + table.index), "line 3: `cavity_pole_hz` is one number"),
        (lambda table: table.assign(cavity_pole_hz=-400), "line 2: `cavity_pole_hz` cannot be -400"),
        (lambda table: table.assign(tst_re=table.tst_re.where(table.index != 5)), "line 7: `tst` has no number"),
        (lambda table: table.assign(sensing_re=0, sensing_im=0), "line 2: `sensing` or the whole response is zero"),
        (lambda table: table.assign(frequency=table.frequency.round()), "line 3: .* were the frequencies rounded"),
        (lambda table: table[:3], "four frequencies or more"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, change, cause):
    saved(tmp_path / "loop.csv", change(loop_table()))
    with pytest.raises(InputError, match=rf"loop\.csv.*{cause}"):
        read_loop(tmp_path / "loop.csv")


def test_a_table_is_never_written_over_a_file(tmp_path):
    saved(tmp_path / "loop.csv")
    with pytest.raises(InputError, match="exists already"):
        write_darm_table(tmp_path / "loop.csv", tmp_path / "loop.csv")
