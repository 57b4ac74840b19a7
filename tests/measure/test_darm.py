"""The `darm` family on strain that holds the error of a control loop."""

import numpy as np
import pytest
from control_loops import HANFORD, loop_table, needs_pydarm, saved, true_factor
from measure.real_events import (
    ASDS,
    RATE,
    injected,
    measured,
    random_source,
    real_strain,
    recorded_signal,
    saved_strain,
)
from shared_inputs import needs_shared

from selfcal_sim import InputError

pytestmark = [needs_shared, pytest.mark.usefixtures("without_figures")]
TRUTH = {"kappa_c": 0.08, "kappa_tst": -0.1}


@pytest.fixture(scope="module")
def event(tmp_path_factory):
    """A very loud signal in real noise, with an error in L1's loop."""
    folder, source = tmp_path_factory.mktemp("darm"), random_source(np.random.default_rng(5), 1186741846 + 12, 15)
    entry = injected(folder, "loud", source, {})
    frequencies = np.maximum(np.fft.rfftfreq(32 * RATE, 1 / RATE), 3)
    signal = np.fft.irfft(np.fft.rfft(recorded_signal(source, "L1")) * true_factor(frequencies, **TRUTH))
    saved_strain(entry["strain"]["L1"], real_strain("L1") + signal)
    return entry | {name: float(value) for name, value in source.items()} | {"source": "fixed"}


def test_each_detector_is_fitted_with_its_own_loop(tmp_path, event):
    saved(tmp_path / "l1.csv"), saved(tmp_path / "v1.csv", loop_table(35.0))
    model = {"family": "darm", "model": {"L1": "l1.csv", "V1": "v1.csv"}, "parameters": [*TRUTH, "spring_damping"]}
    rows = measured(tmp_path, [event], model=model, estimator="coherent", noise=ASDS, veto=0)["calibration"]
    rows = rows.set_index(["detector", "parameter"])
    assert len(rows) == 6
    assert (rows.relative_to == "H1").all()
    for name, truth in TRUTH.items():
        found = rows.loc["L1", name]
        assert abs(found.estimate - truth) < 3.3 * found.sigma < abs(truth)
    assert rows.loc["V1", "spring_damping"].status == "undetermined"


def test_a_band_outside_the_loop_is_refused(tmp_path, event):
    saved(tmp_path / "loop.csv", loop_table().query("frequency < 500"))
    with pytest.raises(InputError, match=r"line \d+.*outside the control loop loop\.csv"):
        measured(tmp_path, [event], model={"family": "darm", "model": "loop.csv"})


@needs_pydarm
def test_an_event_is_analysed_again_when_a_file_of_the_model_changes(tmp_path, event):
    for file in HANFORD.parent.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    names = []
    for _ in range(2):
        measured(tmp_path, [event], model={"family": "darm", "model": HANFORD.name, "detectors": "L1"})
        names.append({path.name for path in (tmp_path / "out").rglob("analyses/*")})
        with (tmp_path / "H1OMC_1239468752.txt").open("a") as filters:
            filters.write("\n")
    assert names[1] - names[0]
