import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shared_inputs import DATA, REFERENCE, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.sources.catalogue import read_catalogue
from selfcal_sim.sources.cosmology import Cosmology

GRID = np.geomspace(1e-9, 100, 20)
ANGLES = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
SPINS = ("spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z")


def load(path):
    """Read with a cosmology in which the distance is 5000 Mpc times the redshift."""
    return read_catalogue(path, np.random.default_rng(1), lambda: Cosmology(GRID, 5000 * GRID, GRID))


def read(folder, text):
    (folder / "events.csv").write_text(text)
    return load(folder / "events.csv")


def one(folder, **columns):
    return read(folder, ",".join(columns) + "\n" + ",".join(map(str, columns.values()))).sources[0]


@needs_shared
def test_the_reference_events_are_read_exactly():
    catalogue = load(REFERENCE / "events.csv")
    expected = np.genfromtxt(REFERENCE / "events.csv", delimiter=",", names=True)
    for name in expected.dtype.names:
        np.testing.assert_array_equal(catalogue.sources[name], expected[name])
    assert catalogue.rows.tolist() == list(range(8))
    assert not any("Drawn" in note for note in catalogue.notes)


@needs_shared
def test_the_gwosc_list_gives_each_confident_event_once():
    path = DATA / "catalog/event-versions.csv"
    catalogue = load(path)
    assert len(set(catalogue.names)) == len(catalogue.names) == 91  # GWTC-3's 90, and GW230529
    rows = pd.read_csv(path).iloc[catalogue.rows]
    assert rows["name"].tolist() == catalogue.names
    assert rows.set_index("name").version["GW190521"] == 4
    np.testing.assert_allclose(catalogue.sources["mass_2"], rows.mass_2_source * (1 + rows.redshift))
    np.testing.assert_array_equal(catalogue.sources["chi_1"], rows.chi_eff)
    np.testing.assert_array_equal(catalogue.sources["geocent_time"], rows.gps)
    notes = " ".join(catalogue.notes)
    assert "Drawn at random for 91 events: ra, dec, psi, theta_jn, phase." in notes
    assert all(words in notes for words in ("29 events", "marginal", "GW200105_162426", "GRB051103"))


@pytest.mark.parametrize(
    "text",
    [
        "mass_1,mass_2,luminosity_distance\n36,12,1000",
        "MASS1;Mass 2;Distance [Gpc]\n36,0;12,0;1,0",
        "My events\n\n# m1 m2 z\n12 36 0.2",
        "mass_1_source,mass_2_source,redshift\n30,10,0.2",
        "srcmass1,srcmass2,distance\n30,10,1000",
        "mass_1,mass_2,mass_1_source,mass_2_source,redshift\n36,12,30,10,0.2",
        "mass_1 (source),mass_2 (source),chirp_mass,z\n30,10,17.6,0.2",
        "mchirp,q,distance\n17.58112,3,1000",
        "chirp_mass_source,mass_ratio,redshift\n14.65093,0.3333333,0.2",
        "m1,m2,distance\n[Msun],-,Gpc\n36,12,1",
        "mtotal,eta,z\n48,0.1875,0.2",
        "chirp_mass,total_mass,z\n17.58112,48,0.2",
    ],
)
def test_one_binary_under_many_names(tmp_path, text):
    source = read(tmp_path, text).sources[["mass_1", "mass_2", "luminosity_distance", "redshift"]][0]
    assert source.tolist() == pytest.approx((36, 12, 1000, 0.2), rel=1e-4)


@settings(derandomize=True, database=None, max_examples=30, deadline=None)
@given(st.floats(1, 200), st.floats(0.02, 1), st.floats(0.001, 20))
def test_masses_are_redshifted_once(tmp_path_factory, mass, ratio, redshift):
    chirp = mass * ratio**0.6 / (1 + ratio) ** 0.2
    for columns in ({"chirp_mass_source": chirp}, {"chirp_mass": chirp * (1 + redshift)}):
        source = one(tmp_path_factory.getbasetemp(), q=1 / ratio, z=redshift, **columns)
        assert source["mass_2"] == pytest.approx(mass * ratio * (1 + redshift))


def lal_spins(source):
    """Return the inclination and the Cartesian spins of a SOURCE record, as LAL derives them."""
    import lal
    import lalsimulation

    tilts = [np.arctan2(source[f"chi_{body}_in_plane"], source[f"chi_{body}"]) for body in "12"]
    sizes = [np.hypot(source[f"chi_{body}_in_plane"], source[f"chi_{body}"]) for body in "12"]
    masses = [source[f"mass_{body}"] * lal.MSUN_SI for body in "12"]
    return lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
        source["theta_jn"], source["phi_jl"], *tilts, source["phi_12"], *sizes, *masses, 20.0, source["phase"]
    )


def test_cartesian_spins_and_inclination_describe_the_same_binary(tmp_path):
    spins = dict(zip(SPINS, (0.5, -0.2, 0.1, -0.1, 0.6, -0.3), strict=True))
    source = one(tmp_path, mass1=30, mass2=10, z=0.1, inclination=0.7, coa_phase=1.1, **spins)
    assert lal_spins(source) == pytest.approx([0.7, *spins.values()], abs=1e-9)


def test_exchanging_the_bodies_keeps_the_signal(tmp_path):
    import lal
    import lalsimulation

    def signal(mass_1, mass_2, phase, inclination, *spins):
        masses = mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI
        orbit = 1e25, inclination, phase, 0, 0, 0  # distance first; the zeros mean a circular orbit
        plus, _ = lalsimulation.SimInspiralChooseTDWaveform(
            *masses, *spins, *orbit, 1 / 2048, 20, 20, None, lalsimulation.SpinTaylorT4
        )
        return plus.data.data

    angles = dict(zip(ANGLES, (1.0, 2.0, 0.5, 2.0, 0.8, 0.3, 0.7), strict=True))
    source = one(tmp_path, mass_1=10, mass_2=30, z=0.1, phase=0.4, lambda_1=50, **angles)
    assert (source["mass_1"], source["lambda_2"]) == (30, 50)
    as_given = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
        *angles.values(), 10 * lal.MSUN_SI, 30 * lal.MSUN_SI, 20.0, 0.4
    )
    expected = signal(10, 30, 0.4, *as_given)
    found = signal(30, 10, source["phase"], *lal_spins(source))
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_notes_say_what_was_left_out_drawn_and_misspelt(tmp_path):
    catalogue = read(
        tmp_path,
        "name,mass_1,mass_2,z,dec (deg),inclinaton\n<b>$x$,30,20,0.1,30,1\nlost,30,,0.1,,1\n"
        "far,30,20,,,1\n#off,1,1,1,1,1\n,30,20,0.1,,1\nTotal,120,60,0.3,30,4\n",
    )
    assert (catalogue.names, catalogue.rows.tolist()) == (["<b>$x$", "row 3"], [0, 3])
    assert catalogue.sources["dec"][0] == pytest.approx(np.pi / 6)
    assert not np.isnan(catalogue.sources.tolist()).any()
    notes = " ".join(catalogue.notes)
    for words in ("together: lost", "redshift: far", "1 event: dec", "mean 'inclination'", "line 5"):
        assert words in notes


def test_an_older_version_serves_if_the_newest_has_no_masses(tmp_path):
    text = "id,commonName,version,mass_1,mass_2,z\nA-v3,A,3,,,\nA-v1,A,1,30,20,0.1\nA-v2,A,2,31,20,0.1\n"
    catalogue = read(tmp_path, text)
    assert (catalogue.names, catalogue.sources["mass_1"].tolist()) == (["A"], [31])


def test_our_own_event_table_is_a_catalogue(tmp_path):
    sources = read(tmp_path, "mass_1,mass_2,z,chi_1_in_plane\n30,20,0.1,0.5\n9,8,0.2,0\n").sources
    table = pd.DataFrame(sources).assign(event=[0, 1], mass_1_source=[27.3, 7.5], snr_H1=9.0)
    pd.concat([table.assign(network=name) for name in ("ET", "A+")]).to_parquet(tmp_path / "events.parquet")
    catalogue = load(tmp_path / "events.parquet")
    np.testing.assert_array_equal(catalogue.sources, sources)
    assert catalogue.names == ["row 0", "row 1"]
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "events.parquet").read_bytes()[:500])
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path / "cut.parquet")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mass_1,mass_2,z\n30,20,0.1\n30,-2,0.1", "line 3, column 'mass_2'"),
        ("mass_1,mass_2,z\n30,twenty,0.1", "line 2, column 'mass_2'.*not a number"),
        ("mass_1,mass_2,z\n#REF!,20,0.1", "line 2, column 'mass_1'"),
        ("mass_1,mass_2,distance\n30,20,inf", "column 'distance'"),
        ("mass_1,mass_2,z\n30,20,0", "redshift of 0"),
        ("mass_1,mass_2,z,ra\n30,20,0.1,197", "column 'ra'.*degrees"),
        ("mass_1,mass_2,z,spin1x,spin1z\n30,20,0.1,0.8,0.8", "magnitude above 1"),
        ("mass_1,mass_2,distance (ly)\n30,20,1", "unknown unit"),
        ("mass_1,mass_2,Mass1,z\n30,20,1,1", "repeats"),
        ("mass_1,mass_2,luminosty_distance\n30,20,1", "Did you mean 'luminosity_distance'"),
        ("name,catalog\na,b", "no event is usable"),
        ("mass_1,mass_2,z\n", "no rows"),
        ("30,20,0.1", "no header"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"events\.csv.*{message}"):
        read(tmp_path, text)
