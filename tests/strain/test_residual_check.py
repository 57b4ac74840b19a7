"""The glitch check of events that have no null stream."""

from dataclasses import replace

import numpy as np
import pytest
from physics.making import assert_share
from strain.recording import events_of, known_engine, strain_case

MISTUNED = {"gain": -0.2, "delay_us": 300, "bump": {"gain": 0.3, "phase_deg": 30, "frequency": 85, "width": 0.4}}
ON = [(True, False, False), (True, True, False)]


def p_values(on, snr, count, **settings):
    case = strain_case(networks="HLV", estimator="coherent", **settings)
    engine, events = known_engine(case), events_of(case)
    source = replace(events, snrs=events.snrs * on).at_snr(snr).sources
    streams = np.random.default_rng(0).spawn(count)
    return np.array([engine.align(source, np.array(on), rng).glitch_check().p_value for rng in streams])


@pytest.mark.parametrize("on", ON)
def test_a_large_smooth_error_is_vetoed_no_more_often_than_noise(on):
    found = p_values(on, 100, 100, errors={"H1": MISTUNED})
    assert found.min() > 1e-5
    assert_share(max((found < 0.1).mean(), 0.1), 0.1, 100)  # the p-value is a bound, so fewer will do
    assert (found < 0.9).mean() > 0.1


@pytest.mark.parametrize("on", ON)
def test_glitches_are_found(on):
    glitches = {"chance": 1, "snr": 15, "frequency": [50, 150], "within": 0.08}
    assert (p_values(on, 40, 30, strain={"glitches": glitches}) < 1e-3).mean() > 0.7
