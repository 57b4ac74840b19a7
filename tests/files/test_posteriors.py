import h5py
import numpy as np
import pandas as pd
import pytest
from shared_inputs import DATA, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.sources.posteriors import read_posterior

SAMPLES = pd.DataFrame(
    {
        "chirp_mass": [17.58112, 17.58112],
        "mass_ratio": [1 / 3, 1 / 3],
        "a_1": [0.5, 0.5],
        "tilt_1": [np.pi / 3, np.pi / 3],
        "ra": [1.0, 2.0],
        "log_likelihood": [5.0, 6.0],
    }
)


def read(path, analysis=None):
    return read_posterior(path, lambda: pytest.fail("no cosmology is needed"), analysis)


def check(posterior):
    assert posterior.present == {"mass_1", "mass_2", "chi_1", "chi_1_in_plane", "ra"}
    found = posterior.sources[["mass_1", "mass_2", "chi_1", "ra", "dec"]][1]
    assert found.tolist() == pytest.approx((36, 12, 0.25, 2, 0), rel=1e-4)


@needs_shared
def test_pycbc_samples_with_source_frame_masses_under_detector_frame_names():
    (path,) = (DATA / "params").glob("*.hdf")
    posterior = read(path)
    sources = posterior.sources
    assert len(sources) == 11000
    assert sources["mass_1"][0] == pytest.approx(32.72711755 * 1.13174361)
    assert sources["chi_1"][0] == pytest.approx(0.70287815 * np.cos(1.19490728))
    assert (sources["mass_1"] >= sources["mass_2"]).all()
    assert np.median(sources["geocent_time"]) == pytest.approx(1186741861.53, abs=0.01)
    assert set(sources.dtype.names) - posterior.present == {"phase", "lambda_1", "lambda_2"}


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_results_that_bilby_wrote(tmp_path, extension):
    import bilby

    result = bilby.core.result.Result(
        label="run",
        outdir=str(tmp_path),
        posterior=SAMPLES,
        priors={"ra": bilby.core.prior.Uniform(0, 7)},
        search_parameter_keys=["ra"],
    )
    result.save_to_file(extension=extension)
    check(read(tmp_path / f"run_result.{extension}"))


def test_plain_tables(tmp_path):
    SAMPLES.to_csv(tmp_path / "samples.dat", sep=" ", index=False)
    SAMPLES.to_parquet(tmp_path / "samples.parquet")
    check(read(tmp_path / "samples.dat"))
    check(read(tmp_path / "samples.parquet"))


def test_pesummary_analyses(tmp_path):
    path = tmp_path / "summary.h5"
    with h5py.File(path, "w") as file:
        file["C01:XPHM/posterior_samples"] = SAMPLES.assign(ra=0.0).to_records(index=False)
        file["C01:SEOB/posterior_samples/samples"] = SAMPLES.to_numpy()
        file["C01:SEOB/posterior_samples/parameter_names"] = list(SAMPLES)
    with pytest.raises(InputError, match="C01:SEOB, C01:XPHM"):
        read(path)
    check(read(path, "c01:seob"))
    with h5py.File(path, "a") as file:
        file["C01:Mixed/posterior_samples"] = SAMPLES.to_records(index=False)
    check(read(path))


def test_pycbc_fixed_parameters_and_raw_chains(tmp_path):
    path = tmp_path / "pycbc.hdf"
    with h5py.File(path, "w") as file:
        file.update({"samples/mass1": [30.0], "samples/mass2": [20.0], "samples/delta_tc": [0.5]})
        file.attrs.update(static_params=["ra", "trigger_time"], ra=3.0, trigger_time=1e9)
    assert read(path).sources[["mass_1", "ra", "geocent_time"]].tolist() == [(30, 3, 1e9 + 0.5)]
    with h5py.File(path, "a") as file:
        file["samples/dec"] = np.zeros((2, 3))
    with pytest.raises(InputError, match="raw chains"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"mass_1_source,mass_2_source\n30,20\n", "distance or redshift"),
        ("a.csv", b"mass_1,mass_2\n30,20\n30,\n", "line 3, column 'mass_2'"),
        ("a.json", b'{"posterior": ', "not valid JSON"),
        ("a.json", b"[]", "not a bilby result"),
        ("a.h5", b"\x89HDF\r\n\x1a\n", "cut short"),
    ],
)
def test_refusals(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path / name)
