"""What the studies validate is what `measure` runs: the same data give the same answer by every route."""

from dataclasses import replace

import numpy as np
import pytest
from measure.real_events import measured, saved_strain
from physics.making import design_of, outcomes_of
from strain.recording import events_of

from selfcal_sim.detectors.networks import presets
from selfcal_sim.inference.calibrate import calibrate
from selfcal_sim.inference.statistics import Tally
from selfcal_sim.likelihood.known import SummedEvents
from selfcal_sim.likelihood.summaries import Summaries
from selfcal_sim.measurement.settings import PLACING, ROUGH
from selfcal_sim.simulation.recorder import Recorder
from selfcal_sim.simulation.strain import stretch_of
from selfcal_sim.studies.engines import engine_for, recorder_of
from selfcal_sim.studies.realisations import values_in

ERRORS = {"L1": {"gain": 0.1, "phase_deg": -5}}
ANALYSIS = {"band": [30, 200], "model": {"parameters": ["gain", "phase_deg"], "detectors": "L1"}}


# A fixed source differs only by the bins of a measurement, and a fitted one also by its posterior samples.
@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize(
    ("sources", "estimator", "tolerance"),
    [("known", "null_stream", 1e-3), ("known", "coherent", 1e-3), ("fitted", "null_stream", 0.3)],
)
def test_a_simulated_event_and_its_strain_files_give_the_same_answer(
    tmp_path, monkeypatch, sources, estimator, tolerance
):
    analysis, rng = ANALYSIS | {"estimator": estimator}, np.random.default_rng(0)
    design = design_of(networks=["A+"], engine="strain", pool=100, errors=ERRORS, sources=sources, **analysis)
    case, event = design.case, events_of(design.case, snr=800)
    stretch = stretch_of(event.sources, case.band, case.study.waveform)
    longer = replace(stretch, before=stretch.before + 12, after=stretch.after + 12)
    strains = recorder_of(case, None).record(event.sources, event.on[0], longer, rng, 1)

    monkeypatch.setattr(Recorder, "record", lambda *_: strains)
    simulated = calibrate([engine_for(design).observe(event, rng, 1).events], case.problem)
    quantities, found = simulated.quantities(np.array([100.0])), simulated.values(np.array([100.0]))
    values, sigmas = (part[0, quantities.is_parameter & quantities.is_free] for part in (found.values, found.sigmas))

    given = (*ROUGH, *PLACING) if sources == "known" else ROUGH
    entry = {name: float(event.sources[name][0]) for name in given}
    entry |= {"name": "simulated", "source": "fixed" if sources == "known" else "fitted"}
    entry["strain"] = {
        name: saved_strain(tmp_path / f"{name}.h5", strain.values, strain.start, strain.sample_rate)
        for name, strain in zip(case.network.names, strains, strict=True)
    }
    noise = {name: detector["noise"] for name, detector in presets()["A+"].items()}
    recorded = measured(tmp_path, [entry], noise=noise, **analysis)["calibration"]

    assert np.linalg.norm(values / sigmas) > 3  # else an answer of zero would pass
    assert (abs(recorded.data_estimate - values) < tolerance * sigmas).all()
    assert recorded.data_sigma.to_numpy() == pytest.approx(sigmas, rel=tolerance / 3)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "physical", "prior": {"gain": 0.05, "phase_deg": 3, "delay_us": 50}},
        {
            "sources": "marginalised",
            "estimator": "coherent",
            "anchors": {"hardware": [{"detector": "H1", "frequency": 100, "gain_sigma": 0.01, "phase_deg_sigma": 1}]},
        },
    ],
    ids=["plain", "prior", "anchor"],
)
def test_realisations_drawn_from_a_pool_are_what_calibrate_makes_of_their_events(monkeypatch, settings):
    design, drawn, tally_of = design_of(errors=ERRORS, realisations=3, **settings), [], Tally.of
    monkeypatch.setattr(Tally, "of", lambda *arguments: drawn.append(arguments) or tally_of(*arguments))
    outcomes = outcomes_of(design)
    ((weights, uses, scores, _),) = drawn

    for number in range(3):
        fisher = uses[number, :, None, None] * weights.fisher
        summaries = Summaries(scores[number], fisher, fisher, fisher, np.zeros(len(fisher), bool))
        events = SummedEvents(design.case.scene.treatment, summaries, design.pool.transfer)
        for frame, quantities in design.frames.items():
            found = calibrate([events], design.case.problem, design.prior, quantities.estimator.anchors)
            ours, pooled = (
                found.values(quantities.frequencies, design.draw_readings(number)),
                values_in(outcomes, frame),
            )
            sigmas = pooled.sigmas[number, 0]
            seen = np.isfinite(sigmas) & (sigmas > 1e-6)
            assert found.passes == 1 and seen.sum() > 100
            # `calibrate` damps the transfer, which moves the terms of second order a little.
            assert (abs(ours.values[0] - pooled.values[number, 0]) < 0.003 * sigmas)[seen].all()
            assert ours.sigmas[0, seen] == pytest.approx(sigmas[seen], rel=1e-3)
