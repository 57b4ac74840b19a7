"""Catalogues as the field's codes write them."""

import gzip
import json
import subprocess
import sys

import h5py
import lal
import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time
from shared_inputs import DATA, needs_shared

from selfcal_sim.base import limits
from selfcal_sim.base.faults import InputError
from selfcal_sim.sources.catalogue import read_catalogue
from selfcal_sim.sources.cosmology import cosmology
from selfcal_sim.sources.posteriors import read_posterior

BASICS = ["mass_1", "mass_2", "luminosity_distance"]
EVENTS = pd.DataFrame({"mass_1": [36.0, 9.0], "mass_2": [12.0, 8.0], "luminosity_distance": [1500.0, 250.0]})


def load(path):
    return read_catalogue(path, np.random.default_rng(1), cosmology)


def check(path, **others):
    catalogue = load(path)
    for name, values in {**EVENTS, **others}.items():
        np.testing.assert_allclose(
            catalogue.sources[name], values, rtol=1e-12 if "time" in name else 1e-5, err_msg=name
        )
    return " ".join(catalogue.notes)


def write_datasets(path, **columns):
    with h5py.File(path, "w") as file:
        file.update(columns)
    return path


@needs_shared
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bilby_injections.json", (30, 20, 400)),
        ("pycbc_injections.hdf", (30, 20, 400)),
        ("header_with_commas.txt", (30, 20, 400)),
        ("long_mass_names.csv", (30, 20, 400)),
        ("sim_inspiral.dat", (30, 20, 400)),
        ("declared_units.ecsv", (30, 20, 500)),
        ("distance_in_gpc.csv", (35.315, 23.544, 476)),
        ("mass_frame.csv", (36, 36, 1012.3)),
    ],
)
def test_shared_cases(name, expected):
    assert load(DATA.parent / "cases" / name).sources[BASICS][0].tolist() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["a.ecsv", "a.parquet", "a.hdf5"])
def test_units_that_astropy_declares(tmp_path, name):
    table = QTable({key: (EVENTS[key].to_numpy() * u.solMass).to(u.kg) for key in BASICS[:2]})
    table["distance"], table["dec"] = [1.5, 0.25] * u.Gpc, [1.0, -0.5] * u.deg
    options = {"path": "events", "serialize_meta": True} if name.endswith("hdf5") else {}
    table.write(tmp_path / name, **options)
    assert "Mpc" not in check(tmp_path / name, dec=np.radians([1, -0.5]))
    table["distance"] = [1.5, 0.25] * u.s
    table.write(tmp_path / name, overwrite=True, **options)
    with pytest.raises(InputError, match="'distance' has an unknown unit, 's'"):
        load(tmp_path / name)


def test_astropy_times_and_positions(tmp_path):
    table = QTable.from_pandas(EVENTS)
    table["time"], table["sky"] = Time([1.2e9, 1.3e9], format="gps"), SkyCoord([10, 20], [5, -5], unit="deg")
    table.write(tmp_path / "a.ecsv")
    check(tmp_path / "a.ecsv", geocent_time=[1.2e9, 1.3e9], ra=np.radians([10, 20]))


def test_units_in_hdf5_attributes(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_group("posterior").update({"m1": EVENTS.mass_1, "m2": EVENTS.mass_2, "distance": [1.5, 0.25]})
        file["posterior/distance"].attrs["units"] = np.bytes_("Gpc")
    assert read_posterior(path, cosmology).sources["luminosity_distance"].tolist() == [1500, 250]
    with pytest.raises(InputError, match="posterior samples"):
        load(path)
    with h5py.File(path, "a") as file:
        file.move("posterior", "injections")
    check(path)


@pytest.mark.parametrize(
    "text",
    [
        "m1,m2,distance_Gpc\n36,12,1.5\n9,8,0.25",
        "m1,m2,distance (pc)\n36,12,1.5e9\n9,8,2.5e8",
        "m1 m2 distance\n# Msun Msun Gpc\n36 12 1.5\n9 8 0.25",
        "# distances in Gpc\nm1,m2,dist\n36,12,1.5\n9,8,0.25",
        "# all within 2 Gpc\nm1,m2,dist\n36,12,1500\n9,8,250",
        "m1,m1_unit,m2,distance,distance_unit\n36,M_sun,12,1.5,Gpc\n9,M_sun,8,250,Mpc",
        "# m1; m2; distance\n36\t12\t1500\n9\t8\t250",
        "m1 m2 distance\n36,12,1500\n9,8,250",
        "Primary mass (detector frame) [Msun],redshifted_mass_2,distance\n36,12,1500\n9,8,250",
        "m1,m2,distance,mchirp,eta,geocent_end_time\n36,12,1500,0,0,1e9\n9,8,250,0,0,1e9",
        json.dumps(EVENTS.to_dict("records")),
        EVENTS.to_json(),
    ],
)
def test_other_ways_to_write_the_events(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    check(tmp_path / "a.txt")


def test_bilby_injections(tmp_path):
    from bilby.core.utils import BilbyJsonEncoder

    (tmp_path / "a.json").write_text(json.dumps({"injections": EVENTS.assign(psi=0.5)}, cls=BilbyJsonEncoder))
    check(tmp_path / "a.json", psi=0.5)


def test_pycbc_injections_with_static_arguments(tmp_path):
    from pycbc.inject.inject import CBCHDFInjectionSet
    from pycbc.io import FieldArray

    samples = FieldArray.from_kwargs(mass1=[36.0, 9.0], mass2=[12.0, 8.0], distance=[1500.0, 250.0], tc=[1e9, 2e9])
    static = {"spin1z": 0.4, "inclination": 0.3, "approximant": "IMRPhenomD", "f_lower": 20.0}
    CBCHDFInjectionSet.write(str(path := tmp_path / "a.hdf"), samples, static_args=static)
    check(path, chi_1=0.4, theta_jn=0.3, geocent_time=[1e9, 2e9])


@pytest.mark.parametrize("name", ["a.xml", "a.xml.gz"])
def test_sim_inspiral(tmp_path, name):
    from igwn_ligolw import ligolw, lsctables, utils

    table = lsctables.SimInspiralTable.new()
    for number, (mass_1, mass_2, distance) in enumerate(EVENTS.to_numpy().tolist()):
        blank = {key.split(":")[-1]: "" if kind == "lstring" else 0 for key, kind in table.validcolumns.items()}
        given = {"mass1": mass_1, "mass2": mass_2, "distance": distance, "longitude": 1.0, "latitude": -0.3}
        table.append(row := table.RowType(**blank | given | {"spin2z": -0.2, "simulation_id": number}))
        row.time_geocent = lal.LIGOTimeGPS(1_300_000_000 + number, 250_000_000)
    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW()).appendChild(table)
    utils.write_filename(document, str(tmp_path / name), trap_signals=None)
    notes = check(tmp_path / name, ra=1, dec=-0.3, chi_2=-0.2, geocent_time=[1_300_000_000.25, 1_300_000_001.25])
    assert "Did you mean" not in notes


def test_gwfast_events(tmp_path):
    from pycbc import conversions

    pair, tides = (EVENTS.mass_1.to_numpy(), EVENTS.mass_2.to_numpy()), (np.array([10.0, 200]), np.array([90.0, 500]))
    columns = {
        "Mc": conversions.mchirp_from_mass1_mass2(*pair),
        "eta": conversions.eta_from_mass1_mass2(*pair),
        "dL": [1.5, 0.25],
        "theta": [0.5, 2.0],
        "phi": [4.0, 1.0],
        "tcoal": [0.1, 0.85],
        "Phicoal": [1.0, 5.0],
        "chi1": [0.8, 0.4],
        "tilt1": [np.pi / 3, np.pi],
        "LambdaTilde": conversions.lambda_tilde(*pair, *tides),
        "deltaLambda": conversions.delta_lambda_tilde(*pair, *tides),
    }
    pd.DataFrame(columns).to_csv(tmp_path / "a.txt", sep=" ", index=False)
    for path in (write_datasets(tmp_path / "a.h5", **columns), tmp_path / "a.txt"):
        expected = {"dec": np.pi / 2 - np.array([0.5, 2]), "ra": [4, 1], "chi_1": [0.4, -0.4], "phase": [0.5, 2.5]}
        assert "taken in Gpc" in check(path, lambda_1=tides[0], lambda_2=tides[1], **expected)
        turns = [lal.GreenwichMeanSiderealTime(time) / (2 * np.pi) % 1 for time in load(path).sources["geocent_time"]]
        assert turns == pytest.approx([0.1, 0.85], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "distance"),
    [
        ("Mc,eta,dL,z\n25,0.24,476,0.1", 476),
        ("Mc,eta,dL,z\n25,0.24,15.9,2", 15900),
        ("Mc,eta,dL\n1.2,0.25,40", 40),
        ("Mc,eta,dL\n25,0.24,0.5", 500),
        ("Mc,eta,dL,Phicoal\n25,0.24,40,0", 40000),
        ("Mc,eta,dL (Mpc),Phicoal\n25,0.24,40,0", 40),
    ],
)
def test_the_unit_of_dl(tmp_path, text, distance):
    (tmp_path / "a.csv").write_text(text)
    assert load(tmp_path / "a.csv").sources["luminosity_distance"][0] == pytest.approx(distance)


def test_gwfish_frame_in_the_layout_of_pandas(tmp_path):
    frame = EVENTS.assign(a_1=[0.3, 0.6])
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        group = file.create_group("root")
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1)
        group.update(block0_items=np.array(frame.columns, "S"), block0_values=frame.to_numpy(), axis1=[0, 1])
    assert "GWFish meant the source frame" in check(path, chi_1=[0.3, 0.6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html><body>mass_1,mass_2,z\n30,20,0.1</body></html>", "is HTML"),
        ('<?xml version="1.0"?><LIGO_LW></LIGO_LW>', "needs one sim_inspiral table"),
        ('{"injections": {"mass_1": [1, 2], "mass_2": [1]}}', "one length"),
        ('{"injections": 3}', "not a table"),
        ("m1,m2,distance (Mpc),distance_unit\n30,20,1,Gpc", "both in 'Mpc' and in 'Gpc'"),
        ("m1,m2,z,time (d)\n30,20,0.1,58000", "unknown unit"),
        ("m1,m2,z (km/s)\n30,20,30", "unknown unit"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("top", ["m1,m2,z\r\n", "# m1,m2,z\r\n", "My events\r\n\r\nm1,m2,z\r\n# 1,1,1\r\n"])
def test_the_limit_counts_only_rows(tmp_path, monkeypatch, top, encoding):
    monkeypatch.setattr(limits, "POOL", 3)
    (path := tmp_path / "a.csv").write_bytes((top + "3,2,1\r\n" * 3 + "\r\n").encode(encoding))
    assert len(load(path).sources) == 3
    path.write_bytes((top + "3,2,1\r\n" * 3 + "3,2,1").encode(encoding))
    with pytest.raises(InputError, match="has 4 rows"):
        load(path)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_too_many_rows_are_refused_in_little_memory(tmp_path):
    count = limits.POOL + 1
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"m1,m2,z\n" + b"3,2,1\n" * count, compresslevel=1))
    pd.DataFrame({"m1": np.ones(count, np.int8)}).to_parquet(tmp_path / "a.parquet")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in BASICS:
            file.create_dataset(name, (count,), float, chunks=True)
    script = """
import pathlib, resource, sys
from selfcal_sim.sources.formats import read_source_table
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_source_table(path)
    except ValueError as fault:
        print(fault)
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert output.count(f"has {count} rows, more than the limit") == 3
