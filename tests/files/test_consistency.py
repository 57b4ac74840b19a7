"""Columns that contradict each other, assumptions that are stated, and hints that keep a column's meaning."""

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatLambdaCDM
from shared_inputs import DATA, needs_shared

from selfcal_sim.base.faults import InputError
from selfcal_sim.sources.catalogue import read_catalogue
from selfcal_sim.sources.column_names import misspelt
from selfcal_sim.sources.cosmology import cosmology
from selfcal_sim.sources.posteriors import read_posterior


def catalogue(folder, text, universe=cosmology):
    (folder / "a.csv").write_text(text)
    return read_catalogue(folder / "a.csv", np.random.default_rng(1), universe)


def posterior(folder, text):
    (folder / "a.csv").write_text(text)
    return read_posterior(folder / "a.csv", cosmology)


@pytest.mark.parametrize("read", [catalogue, posterior])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m1,m2,distance,z\n30,20,476,0.1\n30,20,2.92,0.5", "line 3: 'distance'.*'z'.*factor of 1000"),
        ("m1,m2,distance,z\n30,20,3396,1.0", "'distance'.*'z'.*factor of 2"),  # a comoving distance
        ("m1,m2,distance,z\n1.4,1.4,0.009,0.002", "'distance'.*'z'"),
        ("m1,m2,mchirp,z\n30,20,25.5,0.2", "'mchirp' is 25.5.*'m1' and 'm2'.*factor of 1.2"),
        ("m1_src,m2_src,mtot_src,z\n30,20,60,0.2", "'mtot_src'.*factor of 1.2"),
        ("m1,m2,q,z\n30,20,3,0.2", "'q'.*factor of 2"),
        ("m1,m2,eta,z\n30,20,0.16,0.2", "'eta'"),
        ("m1_det,m2_det,mc_src,z\n30,30,26.12,0.2", "'mc_src'.*'m1_det'.*'z'.*factor of 1.2"),
        ("m1,m2,m1_src,m2_src,z\n45,30,30,20,0.2", "'m1' is 45.*'m1_src'.*factor of 1.25"),
        ("mc,m1_src,m2_src,distance\n60,30,30,1000", "'mc'.*'distance'"),
        ("mass_1,m1,m2,z\n36,30,20,0.2", "'mass_1'.*'m1'.*factor of 1.2"),
        ("m1,m2,luminosity_distance,distance\n30,20,400,0.4", "factor of 1000"),
        ("m1,m2,z,tc,gps\n30,20,0.1,1e9,1.1e9", "'tc'.*'gps'"),
        ("m1,m2,z,a_1,tilt_1,spin1z\n30,20,0.1,0.8,0,-0.8", "'spin1z'.*'a_1' and 'tilt_1'"),
        ("m1,m2,z,a_1,spin1z\n30,20,0.1,0.1,0.8", "'a_1'.*'spin1z'"),
        ("m1,m2,z,chi_1,chi_2,chi_eff\n30,20,0.1,0.5,0.5,-0.1", "'chi_eff'"),
        ("m1,m2,z,iota,cos_iota\n30,20,0.1,0.2,0.2", "'cos_iota'.*'iota'"),
        ("m1,m2,z,a_1,a_2,tilt_1,tilt_2,iota,theta_jn\n30,20,0.1,0.5,0.5,0,0,0.2,1.2", "'theta_jn'.*'iota'"),
        ("m1_src,m2_src,z,distance\n30,20,0,4000", "redshift of 0"),
    ],
)
def test_contradictions_are_refused(tmp_path, read, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "m1,m2,distance,z\n1.4,1.4,16.5,0.001",  # a galaxy of the Virgo cluster that moves towards us
        "m1,m2,distance,z\n1.4,1.4,60,0.01",
        "m1,m2,mc,eta,q,mass_ratio,z\n1.5,1.3,1.2,0.25,1.15,0.87,0.01",
        "m1,m2,z,ra,right_ascension (deg),time,tc\n30,20,0.1,-1,302.7,09:50:45,1e9",
        "m1,m2,z,iota,theta_jn\n30,20,0.1,0.2,1.2",
        "name,m1,m2,mc,z\nA,30,20,21.2,0.1\nB,10,2,3.67,0.1\nTotal,40,22,1,0.2",
    ],
)
def test_columns_that_agree(tmp_path, text):
    assert "disagree" not in " ".join(catalogue(tmp_path, text).notes)


@pytest.mark.parametrize(("h0", "matter"), [(55, 0.3), (74, 0.25), (85, 0.4), (70, 0.15)])
def test_any_reasonable_cosmology_passes(tmp_path, h0, matter):
    z = np.geomspace(0.001, 20, 30)
    table = pd.DataFrame({"m1": 30, "m2": 20, "z": z, "distance": FlatLambdaCDM(h0, matter).luminosity_distance(z)})
    assert len(catalogue(tmp_path, table.to_csv(index=False)).sources) == 30


def test_the_cosmology_of_the_study_counts(tmp_path):
    text = "m1,m2,z,distance\n30,20,0.100,1074"
    assert "disagree" not in " ".join(catalogue(tmp_path, text, lambda: cosmology((30.0, 0.3))).notes)


def test_one_odd_median_among_many_rows_is_noted(tmp_path):
    notes = catalogue(tmp_path, "m1,m2,mc,z\n" + "30.5,20.5,21.68,0.1\n" * 9 + "38,11.3,15,0.6").notes
    assert any("line 11" in note and "factor of 1.16" in note for note in notes)


@needs_shared
def test_gwosc_medians_load_without_their_errors_and_versions(tmp_path):
    table = pd.read_csv(DATA / "catalog/event-versions.csv").dropna(subset="mass_1_source")
    table = table.filter(regex="^(?!.*(lower|upper)).*(mass|distance|redshift|chi_eff)")
    assert len(catalogue(tmp_path, table.to_csv(index=False)).sources) == len(table)


@pytest.mark.parametrize("read", [catalogue, posterior])
@pytest.mark.parametrize(
    ("text", "mass", "note"),
    [
        ("m1,m2,total_mass_source,z\n30,10,40,0.5", 45, "Taken in the source frame"),
        ("m1,m2,m1_source,z\n30.25,10.25,30.25,0.04", 31.46, "Taken in the source frame"),
        ("m1,m2,z\n30,10,0.5", 30, "Taken in the detector frame"),
        ("m1,m2,total_mass_source,z\n45,15,40,0.5", 45, None),
        ("m1_det,m2_det,z\n45,15,0.5", 45, None),
    ],
)
def test_the_frame_is_shown_by_the_file_or_stated(tmp_path, read, text, mass, note):
    found = read(tmp_path, text)
    assert found.sources["mass_1"][0] == pytest.approx(mass)
    assert [each[: len(note or "")] for each in found.notes if each.startswith("Taken in")] == [note] * bool(note)


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        ("mas_1", "mass_1"),
        ("Mass 2 sorce", "mass_2_source"),
        ("redshfit", "redshift"),
        ("distnace (Gpc)", "luminosity_distance"),
        ("spinn1z", "chi_1"),
        *dict.fromkeys(("mass_3", "spin1w", "spin3z", "theta_jl", "chi_p", "lambda_tilde", "altitude")).items(),
        *dict.fromkeys(("eff_distance", "log_distance", "sin_dec", "mass_1_src_err", "H1_time", "mass")).items(),
    ],
)
def test_a_hint_keeps_the_meaning(header, quantity):
    assert (misspelt(header) or [None])[0] == quantity


def test_no_hint_leads_to_the_other_body(tmp_path):
    assert "Did you mean" not in " ".join(catalogue(tmp_path, "m1,q,z,mas_1\n30,2,0.1,30").notes)
