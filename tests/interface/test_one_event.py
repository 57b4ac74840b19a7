"""`selfcal forecast --one-event` against a sampled posterior, and its options."""

from pathlib import Path

import numpy as np
import pytest
from physics.making import case_of, sources_of

from selfcal_sim.sources.detections import Events
from selfcal_sim.studies.one_event import posterior_widths

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUICK = "forecast --one-event --masses 36,31 --sample 100 --snr"
CURVES = {"H1": "aLIGO175MpcT1800545", "L1": "aLIGO175MpcT1800545", "V1": "AdVO3LowT1800545"}
WIDTHS = {"H1": 20, "L1": 2, "V1": 3}
# H1's gain in percent and phase in degrees at 35, 50, 85, 120 and 160 Hz, from sampling source and errors together.
SAMPLED = {
    "IMRPhenomXPHM": [[6.0, 5.1, 5.8, 6.2, 5.8], [4.7, 4.3, 5.2, 6.3, 7.4]],
    "IMRPhenomXAS": [[4.9, 4.4, 5.9, 6.1, 5.8], [4.5, 4.3, 5.2, 6.5, 7.6]],
}


@pytest.mark.parametrize(("waveform", "within"), [("IMRPhenomXPHM", 0.2), ("IMRPhenomXAS", 0.25)])
def test_the_widths_are_those_of_the_full_posterior(waveform, within):
    """The two sampled posteriors themselves differ by up to 22%, in the gain at 35 and 50 Hz."""
    case = case_of(
        networks={"name": "O4", "detectors": {name: {"noise": curve} for name, curve in CURVES.items()}},
        prior={name: {"gain": width / 100, "phase_deg": width} for name, width in WIDTHS.items()},
        model={"family": "spline", "nodes": 10},
        band=[20, 512],
        waveform=waveform,
    )
    source = {"mass_1": 36, "mass_2": 31, "chi_1": 0.2 * np.cos(1.2), "chi_2": 0.1 * np.cos(2.0), "phi_jl": 0.4}
    source |= {"chi_1_in_plane": 0.2 * np.sin(1.2), "chi_2_in_plane": 0.1 * np.sin(2.0), "phi_12": 1.0}
    source |= {"theta_jn": 0.8, "psi": 0.6, "phase": 1.3, "ra": 2.9, "dec": 0.55, "geocent_time": 1422964623.2}
    sources = sources_of(1, **source)
    event = Events(sources, np.ones((1, 3), bool), case.model.detector_snrs(sources), np.zeros(1), np.zeros(1)).at_snr(
        69
    )
    assert event.snrs[0] == pytest.approx([56, 40, 6], abs=1.5)
    found = posterior_widths(case, event, np.array([35.0, 50, 85, 120, 160])).posterior[0, 0] * [[100], [1]]
    assert found == pytest.approx(np.array(SAMPLED[waveform]), rel=within)


@pytest.mark.parametrize("detectors", ["H1", "H1,L1", "H1,L1,V1"])
def test_a_faint_event_leaves_the_prior_and_a_loud_one_narrows_it(selfcal, detectors):
    faint, loud = (
        selfcal(f"{QUICK} {snr} --detectors {detectors} --prior H1=20%,15 --json").json() for snr in (0.01, 69)
    )
    assert loud["frequencies"] == pytest.approx(np.geomspace(20, 1024, 10))
    assert list(loud["detectors"]) == detectors.split(",")
    for name in loud["detectors"]:
        for kind, prior in zip(("gain", "phase_deg"), (0.2, 15) if name == "H1" else (0.1, 10), strict=True):
            assert faint["detectors"][name][kind]["median"] == pytest.approx([prior] * 10, rel=1e-3)
            widths = loud["detectors"][name][kind]
            assert widths["prior"] == pytest.approx([prior] * 10)
            ordered = [widths[key] for key in ("lower_90", "median", "upper_90", "prior")]
            assert (np.diff(ordered, axis=0) > -1e-6 * prior).all()
    assert min(loud["detectors"]["H1"]["gain"]["median"]) < 0.1


def test_one_detector_cannot_beat_what_its_prior_says_of_a_constant_gain(selfcal):
    found = selfcal(f"{QUICK} 10000 --detectors H1 --nodes 4 --band 20,200 --json").json()
    assert min(found["detectors"]["H1"]["gain"]["lower_90"]) >= 0.1 / np.sqrt(4)
    assert min(found["detectors"]["H1"]["gain"]["median"]) < 0.06


def test_a_study_gives_the_prior_and_the_model(selfcal):
    Path("study.yaml").write_text("Networks: HL\nduty: 0.5\nmodel: flat\nprior: {H1: {gain: 30%}}\n")
    flat = selfcal(f"{QUICK} 69 --study study.yaml --detectors H1 --json").json()
    assert flat["detectors"]["H1"]["gain"]["median"] == pytest.approx([0.3] * 10)
    spline = selfcal(f"{QUICK} 69 --study study.yaml --nodes 6 --json").json()
    assert spline["detectors"]["H1"]["gain"]["prior"] == pytest.approx([0.3] * 6)
    assert spline["detectors"]["H1"]["phase_deg"]["prior"] == pytest.approx([10] * 6)


def test_the_table_shows_the_jsons_numbers(selfcal):
    found, table = (
        selfcal(f"{QUICK} 69 --network ET --detectors e2 --json").json(),
        selfcal(f"{QUICK} 69 --network ET --detectors e2"),
    )
    row = next(line.split() for line in table.out.splitlines() if line.split()[:1] == ["29.5"])
    gain, phase = (found["detectors"]["E2"][kind]["median"][3] for kind in ("gain", "phase_deg"))
    assert [float(row[at]) for at in (1, 2, 4, 5)] == pytest.approx([10, 100 * gain, 10, phase], abs=0.051)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--one-event --masses 30,30", "needs the event's network SNR"),
        ("--one-event --snr 50 --error L1=2%", "--error does not go with --one-event"),
        ("--one-event --snr 50 --estimator null_stream", "leave out --estimator"),
        ("--error L1=2% --prior 10%,10", "--prior needs --one-event"),
        ("--one-event --snr 50 --prior H1=20%", "cannot read 'H1=20%'"),
        ("--one-event --snr 50 --prior H1=2%,2 --prior h1=3%,3", "given twice"),
        ("--one-event --snr 50 --prior K1=2%,2", "no network has a detector K1"),
        ("--one-event --snr 50 --prior V1=2%,2 --detectors H1", "which --detectors leaves out"),
        ("--one-event --snr 50 --detectors H1,K1", "A+ has no detector 'K1'"),
    ],
)
def test_options_that_cannot_work_are_refused(selfcal, options, words):
    assert words in selfcal(f"forecast {options}").refusal()
