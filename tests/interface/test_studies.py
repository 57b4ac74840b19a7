"""Study files: what loads, and what is refused before any work."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
import yaml
from shared_inputs import ROOT

from selfcal_sim import InputError, load_study
from selfcal_sim.base import limits

CURVE = "{noise: aLIGOAPlusDesignSensitivityT1800042}"
FULL = """\
seed: 1
networks:
  - A+
  - name: mine
    detectors:
      H1: {noise: aLIGOAPlusDesignSensitivityT1800042}
      L1: {noise: {asd: l1.txt}, duty: 0.7}
      V1: {noise: {psd: v1.txt, column: 4}}
population: bbh
waveform: IMRPhenomXAS
band: [20, 1024]
response: full
errors:
  L1: {gain: 0.02, phase_deg: 1.0, delay_us: 10}
  V1: {envelope: V1_CalEnv.txt}
model: {family: spline, nodes: 5}
reference: H1
engine: fast
sources: known
estimator: null_stream
sweep: {events: [50, 150, 600, 2000], snr_threshold: [8, 12, 20]}
realisations: 200
"""


@pytest.fixture
def full(tmp_path):
    """A study with its files, in a folder that is not the working one."""
    folder = tmp_path / "my studies (O4)"
    folder.mkdir()
    frequencies = np.geomspace(10, 2048, 20)
    tables = {"l1.txt": [4e-24], "v1.txt": [1e-46, 2e-46, 3e-46], "V1_CalEnv.txt": [1.01, 0, 0.98, -0.02, 1.04, 0.02]}
    for name, row in tables.items():
        np.savetxt(folder / name, np.column_stack([frequencies, np.tile(row, (20, 1))]))
    (folder / "events.csv").write_text("mass_1,mass_2,luminosity_distance\n30,25,500\n")
    (folder / "study.yaml").write_text(FULL)
    return folder / "study.yaml"


def test_a_full_study_finds_its_files_beside_itself(full, caplog):
    with caplog.at_level(logging.WARNING, "selfcal_sim"):
        mine = load_study(full).networks[1]
    assert [curve.psd[0] for curve in mine.curves()[1:]] == pytest.approx([16e-48, 3e-46], rel=1e-9, abs=0)
    assert mine.duties(1.0) == [1, 0.7, 1]
    assert "V1: the envelope V1_CalEnv.txt is read as 1 + c." in caplog.messages


@pytest.mark.parametrize(
    ("line", "read"),
    [
        ("population: bns", [{"model": "bns"}]),
        ("population: nsbh", [{"model": "nsbh"}]),
        ("population: [bbh, bns, nsbh]", [{"model": "bbh"}, {"model": "bns"}, {"model": "nsbh"}]),
        ("population: {model: bbh, rate: 25, alpha: 3}", [{"model": "bbh", "rate": 25, "alpha": 3}]),
        ("population: {catalog: events.csv}", [{"catalog": "events.csv"}]),
        ("waveform: IMRPhenomXPHM", "IMRPhenomXPHM"),
        ("band: null", None),
        ("response: long_wavelength", "long_wavelength"),
        ("errors: {}", {}),
        ("model: {family: flat}", {"family": "flat"}),
        ("model: physical", {"family": "physical"}),
        ("reference: null", None),
        ("engine: strain", "strain"),
        ("sources: marginalised", "marginalised"),
        ("sources: fitted", "fitted"),
        ("estimator: coherent", "coherent"),
        ("sweep: {days: [365, 30]}", {"days": [30, 365]}),
        ("duty: 80%", 0.8),
    ],
)
def test_each_alternative_loads(full, line, read):
    full.write_text(yaml.safe_dump(yaml.safe_load(FULL) | yaml.safe_load(line)))
    loaded = load_study(full).model_dump_json(exclude_unset=True).replace(f"{full.parent}/", "")
    assert json.loads(loaded)[line.partition(":")[0]] == read


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/studies/**/*.yaml")), ids=lambda path: path.stem)
def test_the_shipped_studies_load(path):
    assert load_study(path).networks


def test_a_resolved_study_loads_again(full):
    study = load_study(full)
    full.write_text(study.model_dump_json())
    assert load_study(full) == study


@pytest.mark.parametrize(
    "retype",
    [
        pytest.param(lambda text: text.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode(), id="CRLF"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode("utf-16"), id="UTF-16"),
        pytest.param(lambda text: f"# 1\N{DEGREE SIGN}\n{text}".encode("cp1252"), id="code page"),
        pytest.param(lambda text: text.replace("0.02", "2e-2").replace("2000", "2e3").encode(), id="exponents"),
        pytest.param(lambda text: text.replace("0.02", "2%").replace("0.7", "7e1 %").encode(), id="percent"),
        pytest.param(lambda text: text.lower().replace("v1_calenv", "V1_CalEnv").encode(), id="lower case"),
        pytest.param(lambda text: text.replace("gain", "Gain").replace("seed", "SEED").encode(), id="capitals"),
        pytest.param(lambda text: json.dumps(yaml.safe_load(text), indent="\t").encode(), id="JSON"),
    ],
)
def test_a_study_typed_another_way_is_the_same_study(full, retype):
    plain = load_study(full)
    full.write_bytes(retype(FULL))
    assert load_study(full) == plain


def test_names_in_lower_case_and_paths_with_spaces(full):
    (full.parent / "l1.txt").rename(full.parent / "O4 noise, L1.txt")
    full.write_text(FULL.replace("l1.txt", "'O4 noise, L1.txt'").replace("A+", "et"))
    preset, mine = load_study(full).networks
    assert (preset.name, mine.detectors["L1"].noise.asd.name) == ("ET", "O4 noise, L1.txt")


def test_python_sequences_stand_for_lists():
    study = load_study(sweep={"events": np.array([10, 20]), "snr_threshold": range(8, 13, 4)}, seed=np.int64(3))
    assert (study.sweep.events, study.sweep.snr_threshold, study.seed) == ((10, 20), (8, 12), 3)
    with pytest.raises(InputError, match="seed: a number is needed, not true"):
        load_study(seed=True)


FAULTS = {
    "realizations: 5": "realizations: unknown key 'realizations'. Did you mean 'realisations'?",
    "errors: {L1: {gian: 2%}}": "errors.L1.gian: unknown key 'gian'. Did you mean 'gain'?",
    "snr_threshold: 8": "It belongs under `sweep`.",
    "networks: [HLV, ET+C]": "networks[1]: unknown network preset 'ET+C'. Did you mean 'ET+CE'?",
    "population: bhh": "Did you mean 'bbh'?",
    "waveform: IMRPhenomXSA": "Did you mean 'IMRPhenomXAS'?",
    f"networks: {{name: two, detectors: {{H1: {CURVE}, L1: {CURVE}}}}}": "needs at least three detectors",
    "band: [5, 1024]": "outside the noise curve of V1 in A+: AdVDesignSensitivityP1200087 covers 10 to 10000 Hz",
    "errors: {K1: {gain: 2%}}": "errors.K1: no network has a detector K1; theirs are H1, L1, V1",
    "reference: E1": "no network has a detector E1",
    "Seed: 2": "the key 'Seed' repeats the one on line 1",
    "errors: {L1: {gain: 2}}": "for 2 percent write 2%",
    "errors: {L1: {gain: 0,02}}": "decimal comma",
    "errors: {V1: {envelope: absent.txt}}": "there is no file",
    "errors: {V1: {envelope: .}}": "is a folder",
    f"errors: {{V1: {{envelope: {'x' * 300}}}}}": "File name too long",
    "errors: {L1: {physical: {unity_gain_hz: 1e300}}}": "not finite",
    "sources:": "sources: this is empty",
    "model: {nodes: 7}": "this needs `family: spline`",
    "sweep: {events: 5, days: 5}": "not both",
    "estimator: naive": "needs `sources: fitted`",
    "networks: [ET, et]": "two networks are called 'ET'",
    f"sweep: {{events: {limits.EVENTS + 1}}}": f"above the limit of {limits.EVENTS}",
    "realisations: 1e6": f"above the limit of {limits.REALISATIONS}",
    "pool: 1e9": f"above the limit of {limits.POOL}",
    "model: {family: spline, nodes: 1000}": f"above the limit of {limits.NODES}",
    "bank: {max_templates: 1e9}": f"above the limit of {limits.TEMPLATES}",
    "fixed_snr: 1e300": f"above the limit of {limits.SNR}",
    f"sweep: {{events: {list(range(1, 60))}}}": f"the limit is {limits.SWEEP_POINTS}",
    f"targets: {{phase_deg: {list(range(1, 60))}}}": f"the limit is {limits.SWEEP_POINTS}",
    "model: {family: spline, nodes: 40}\nnetworks: HLVKI": f"more than the limit of {limits.PARAMETERS}",
}


@pytest.mark.parametrize("line", FAULTS, ids=lambda line: line[:40])
def test_a_fault_is_named_with_its_line_before_any_work(selfcal, line):
    Path("study.yaml").write_text(f"seed: 1\n{line}\n")
    message = selfcal("run study.yaml --out results").refusal()
    assert message.startswith("error: study.yaml, line 2: ")
    assert FAULTS[line] in message
    assert not Path("results").exists()


def test_a_file_past_the_size_limit_is_refused(selfcal):
    Path("study.yaml").write_bytes(b"#" * (limits.STUDY_BYTES + 1))
    assert "10 MiB" in selfcal("run study.yaml").refusal()
