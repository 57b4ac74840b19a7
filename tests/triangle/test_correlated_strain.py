"""`correlation` in an events file: given, or estimated from the data beside the event."""

import numpy as np
import pytest
from triangle.by_bilby import ALIGNED, BURST, SECONDS, TIME, analysed, event_in, signals

from selfcal_sim.base.faults import InputError
from selfcal_sim.measurement.results import combine
from selfcal_sim.measurement.strain_data import prepare

FITTED, UNMODELLED = {"mass_1": 40, "mass_2": 38}, {"source": "unmodelled"}


def shared(correlation):
    return correlation + (1 - correlation) * np.eye(3)


@pytest.mark.parametrize(("keys", "correlation"), [(FITTED, 0.3), (UNMODELLED, -0.3)])
def test_error_bars_and_snrs_follow_the_closed_form(tmp_path, keys, correlation):
    """The curve is given, since an estimate of it has its own scatter."""
    spectra, asd = signals(ALIGNED, 200)
    np.savetxt(tmp_path / "asd.txt", np.column_stack([np.arange(len(asd)) / SECONDS, asd])[asd > 0])
    event = event_in(tmp_path, spectra, asd, 1, correlation=shared(correlation), **keys)
    if keys is UNMODELLED:  # bilby's leak would add an error of its own
        event["strain"] = dict(zip(("E1", "E2", "E3"), event["strain"].values(), strict=True))
    event["noise"] = {name: {"asd": str(tmp_path / "asd.txt")} for name in event["strain"]}
    sigmas, snrs, notes = {}, {}, {}
    for setting in (0, correlation, "auto"):
        settings, records = analysed(
            [event], model={"parameters": "gain", "detectors": [*event["strain"]][1]}, correlation=setting, veto=0
        )
        tables = combine(settings, records).tables
        sigmas[setting], snrs[setting] = tables["calibration"].data_sigma.item(), records[0].coherent_snr
        notes[setting] = " ".join(records[0].notes)
    for setting in (correlation, "auto"):
        assert sigmas[setting] / sigmas[0] == pytest.approx(np.sqrt(1 + 2 * correlation), rel=0.06)
        assert snrs[setting] / snrs[0] == pytest.approx((1 - correlation) ** -0.5, rel=0.03)
    assert "does not have the given" in notes[0] and "allows for" in notes["auto"] and not notes[correlation]


def test_the_estimate_follows_each_pair_and_frequency_and_passes_over_a_loud_signal(tmp_path):
    spectra, asd = signals(BURST, 2000)
    frequencies = np.arange(len(asd)) / SECONDS
    truth = np.tile(np.eye(3, dtype=complex), (len(asd), 1, 1))
    truth[:, 0, 1] = truth[:, 1, 0] = 0.5 * (frequencies < 100)
    truth[:, 1, 2], truth[:, 2, 1] = 0.3j, -0.3j
    beside = spectra * np.exp(-2j * np.pi * frequencies * 9)
    event = event_in(tmp_path, spectra / 10 + beside, asd, 2, correlation=truth, **UNMODELLED)
    settings = analysed([event])[0]
    found = prepare(settings.events[0], settings.analysis).spectra.noise
    at = np.array([40, 60, 150, 300])
    np.testing.assert_allclose(found.at(at), truth[at * SECONDS], atol=0.13)


def test_independent_noise_is_left_alone_unless_an_estimate_is_asked_for(tmp_path):
    event = event_in(tmp_path, *signals(ALIGNED, 50), 3, **FITTED)
    auto, zero, estimated = (analysed([event], correlation=each)[1][0] for each in ("auto", "0%", "Estimated"))
    assert auto.kept.covariance is None and auto.coherent_snr == zero.coherent_snr and not zero.notes
    assert 0 < np.abs(estimated.kept.covariance - np.eye(3)).max() < 0.15


@pytest.mark.parametrize("keys", [FITTED, UNMODELLED])
def test_correlated_noise_is_no_glitch(tmp_path, keys):
    event = event_in(tmp_path, *signals(ALIGNED, 100), 4, correlation=shared(0.9), **keys)
    ignored, allowed = (analysed([event], correlation=each)[1][0].glitch.p_value for each in (0, "auto"))
    assert ignored < 0.01 < allowed


def test_the_full_posterior_refuses_it(tmp_path):
    event = event_in(tmp_path, *signals(ALIGNED, 50), 5, correlation=shared(0.2), **FITTED)
    with pytest.raises(InputError, match="`estimator: bayesian` does not allow"):
        analysed([event], estimator="bayesian")


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        (-0.6, "cannot all be correlated so"),
        (1.2, "correlation.*1"),
        ("estimate it", "auto"),
        ({"E1+H1": 0.2}, "E1 and H1 are not two interferometers that share a site"),
        ({"E1": 0.2}, "name two"),
        ({"frequencies": [10, 40], "values": [0.2]}, "a value for each"),
    ],
)
def test_refusals(correlation, cause):
    strain = dict.fromkeys(("E1", "E2", "E3", "H1"), __file__)
    with pytest.raises(InputError, match=cause):
        analysed([{"name": "event", "geocent_time": TIME, "strain": strain, **FITTED}], correlation=correlation)
