"""The glitch check of events that have no null stream."""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import assert_share
from strain.recording import events_of, known_engine, strain_case

MISTUNED = {"gain": -0.2, "delay_us": 300, "bump": {"gain": 0.3, "phase_deg": 30, "frequency": 85, "width": 0.4}}
ON = [(True, False, False), (True, True, False)]


def recorded(on, snr, count, **settings):
    case = strain_case(networks="HLV", estimator="coherent", **settings)
    engine, events = known_engine(case), events_of(case)
    source = replace(events, snrs=events.snrs * on).at_snr(snr).sources
    streams = np.random.default_rng(0).spawn(count)
    return [engine.align(source, np.array(on), rng) for rng in streams]


@pytest.mark.parametrize("on", ON)
def test_a_large_smooth_error_is_vetoed_no_more_often_than_noise(on):
    found = np.array([each.glitch_check().p_value for each in recorded(on, 100, 100, errors={"H1": MISTUNED})])
    assert found.min() > 1e-5
    assert_share(max((found < 0.1).mean(), 0.1), 0.1, 100)  # the p-value is a bound, so fewer will do
    assert (found < 0.9).mean() > 0.1


@pytest.mark.parametrize("on", ON)
@pytest.mark.parametrize(("frequency", "time"), [(60, 0.06), (120, -0.08)])
def test_a_glitch_beside_the_signals_track_is_found_with_its_snr(on, frequency, time):
    found = []
    for each in recorded(on, 40, 10, errors={"H1": MISTUNED}):
        glitch = np.exp(-0.5 * (np.log(each.frequencies / frequency) / 0.2) ** 2 - 2j * np.pi * each.frequencies * time)
        each.data[0, 0] += 12 * glitch / np.linalg.norm(glitch)
        found.append(each.glitch_check())
    assert max(check.p_value for check in found) < 1e-6
    assert np.mean([check.snr for check in found]) == pytest.approx(12, rel=0.15)
