"""Loud signals that the fit's waveform cannot describe, made with bilby alone, must not pass for calibration errors."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
from measure.real_events import measured
from shared_inputs import SHARED, needs_shared

from selfcal_sim import InputError
from selfcal_sim.likelihood.fitted.fitter import Fitter
from selfcal_sim.likelihood.treatments import TREATMENTS

pytestmark = [needs_shared]
SPLINE = {"reference": "L1", "band": [20, 512], "model": {"family": "spline", "nodes": 7}}


@pytest.fixture(scope="module")
def inject():
    return runpy.run_path(str(SHARED / "loud" / "inject.py"))


def case(inject, folder, name):
    source, errors, seed, settings = inject["CASES"][name]
    return inject["write_event"](folder / name, source, errors, 69, seed), {"reference": "L1", **settings}


def provenance(folder):
    return json.loads((folder / "out/provenance.json").read_text())


@pytest.mark.usefixtures("without_figures")
def test_the_precessing_event_is_left_out_and_the_mistuned_one_still_shows_its_error(tmp_path, inject):
    (precessing, _), (mistuned, settings) = (case(inject, tmp_path, name) for name in ("precessing", "mistuned"))
    events = measured(tmp_path, [precessing, mistuned], estimator="coherent", **settings)["events"]
    assert events.used.tolist() == [False, True]
    assert "`estimator: bayesian` can use it" in events.reason[0]
    assert provenance(tmp_path)["result"]["shows_error"]


def test_null_streams_use_a_bad_fit_and_say_so_everywhere(tmp_path, inject, capsys):
    event, settings = case(inject, tmp_path, "precessing")
    tables, record = measured(tmp_path, [event], **settings), provenance(tmp_path)
    assert not record["result"]["shows_error"]
    assert "the waveform misses" in tables["events"].caution[0]
    assert "chi_2 is at the limit" in tables["events"].caution[0]
    assert set(tables["calibration"].caution) == set(tables["curves"].caution) == {"rests on a doubtful source fit"}
    assert "doubtful source fit" in (tmp_path / "out/envelope_H1.txt").read_text()
    terminal, report = "".join(capsys.readouterr()), (tmp_path / "out/report.html").read_text()
    assert report.count('class="warning"') == len(record["cautions"]) > 0
    assert all(caution in terminal for caution in record["cautions"])


@pytest.mark.usefixtures("without_figures")
def test_smooth_precession_that_passes_the_check_of_the_fit_is_caught_by_a_richer_one(tmp_path, inject, monkeypatch):
    """The filters' allowance for a waveform's error takes it up. Without that, the richer fit is the next defence."""
    source = inject["MILD"] | {"mass_1": 50.0, "mass_2": 45.0, "a_1": 0.9, "a_2": 0.7, "tilt_2": 1.4, "phi_12": 0.2}
    event = inject["write_event"](tmp_path / "smooth", source | {"theta_jn": 0.5}, {}, 80, 1)
    measured(tmp_path, [event], estimator="coherent", **SPLINE)
    assert not provenance(tmp_path)["result"]["shows_error"]
    trusting = replace(TREATMENTS["fitted", "coherent"], exact_waveform=True)
    monkeypatch.setitem(TREATMENTS, ("fitted", "coherent"), trusting)
    (tmp_path / "trusting").mkdir()
    with pytest.raises(InputError, match="IMRPhenomXPHM explains its data without one"):
        measured(tmp_path / "trusting", [event], estimator="coherent", **SPLINE)


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("seed", range(4))
def test_unequal_precessing_events_in_perfect_data_show_no_error(tmp_path, inject, seed):
    rng = np.random.default_rng(seed)
    ranges = {"mass_1": (30, 60), "mass_2": (8, 20), "a_1": (0.4, 0.9), "ra": (0, 6), "theta_jn": (0.6, 2.5)}
    source = inject["MILD"] | {name: rng.uniform(*limits) for name, limits in ranges.items()}
    event = inject["write_event"](tmp_path / "event", source, {}, 69, seed)
    try:
        measured(tmp_path, [event], estimator="coherent", **SPLINE)
    except InputError as refusal:
        assert "`estimator: bayesian` can use it" in str(refusal)
    else:
        assert not provenance(tmp_path)["result"]["shows_error"]


@pytest.mark.usefixtures("without_figures")
def test_an_event_whose_refit_fails_is_left_out_with_the_reason(tmp_path, inject, monkeypatch):
    event, settings = case(inject, tmp_path, "mistuned")
    other = inject["write_event"](tmp_path / "other", inject["MILD"] | {"ra": 1.0}, {"H1": inject["mistuned"]}, 40, 1)
    fit = Fitter.fit

    def failing_when_loud_and_corrected(self, observation, *arguments):
        rows, fits = fit(self, observation, *arguments)
        fits.failed[:] |= observation.whitening.imag.any() & (fits.snr > 60)
        return rows, fits

    monkeypatch.setattr(Fitter, "fit", failing_when_loud_and_corrected)
    tables = measured(tmp_path, [event, other], estimator="coherent", **settings)
    assert tables["events"].used.tolist() == [False, True]
    assert "once they are corrected" in tables["events"].reason[0]
    assert tables["calibration"].equals(measured(tmp_path, [other], estimator="coherent", **settings)["calibration"])


@pytest.mark.usefixtures("without_figures")
def test_one_event_that_is_blind_to_much_of_a_fine_spline_is_not_refused(tmp_path, inject):
    source = {"mass_1": 30.962, "mass_2": 24.752, "a_1": 0.618, "a_2": 0.185, "tilt_1": 0.718, "tilt_2": 0.523}
    source |= {"phi_12": 3.912, "phi_jl": 3.094, "theta_jn": 2.109, "psi": 0.473, "phase": 0.28, "ra": 2.251}
    event = inject["write_event"](tmp_path / "event", inject["MILD"] | source | {"dec": -0.968}, {}, 69, 218)
    table = measured(tmp_path, [event], reference="L1", **inject["CASES"]["mistuned"][3])["calibration"]
    assert (table.estimate.abs() < 3 * table.sigma).all()
