import bz2
import gzip
import pickle
import sqlite3

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from scipy.io import savemat

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.containers import open_ligolw, read_ecsv
from selfcal_sim.files.tables import read_named_table, read_number_table
from selfcal_sim.files.text import file_format

LIGO_LW = """<?xml version='1.0' encoding='utf-8'?>
<LIGO_LW><Table Name="demo:table"><Column Name="a" Type="real_8"/><Column Name="b" Type="real_8"/>
<Stream Name="demo:table" Type="Local" Delimiter=",">
10,1e-23,
20,2e-23
</Stream></Table></LIGO_LW>
"""
TEXTS = [
    ("LIGO_LW", LIGO_LW),
    ("XML", "<?xml version='1.0'?>\n<curve>\n10 1e-23\n20 2e-23\n</curve>"),
    ("XML", "<curve>\n10 1e-23\n20 2e-23\n</curve>"),
    ("HTML", "\n<!DOCTYPE html>\n<html><pre>\n10 1e-23\n20 2e-23\n</pre></html>"),
    ("JSON", '{\n "curve": [\n10, 1e-23,\n20, 2e-23\n]}'),
    ("JSON", "[\n10, 1e-23,\n20, 2e-23\n]"),
    ("JSON", '// a curve\n{"curve": [\n10, 1e-23,\n20, 2e-23\n]}'),
    ("ECSV", "My table\n# %ECSV 1.0\n# ---\n"),
    ("ECSV", "# %ECSV 1.0\n# ---\n"),
    ("text", "[Hz] [1/sqrt(Hz)]\n10 1e-23\n"),
    ("text", "<f> <asd>\n10 1e-23\n"),
    ("text", "{design curve}\n10 1e-23\n"),
]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(("name", "text"), TEXTS)
def test_text_formats_are_told_from_the_content(tmp_path, name, text, encoding, pack):
    path = tmp_path / "curve.txt"
    path.write_bytes(pack(text.encode(encoding)))
    assert file_format(path, 2**20) == name
    if name not in ("text", "ECSV"):
        with pytest.raises(InputError, match=f"is {name}.*not supported"):
            read_number_table(path)
        with pytest.raises(InputError, match=f"is {name}.*not supported"):
            read_named_table(path, bool)


def write_sqlite(path):
    database = sqlite3.connect(path)
    database.execute("create table events (mass_1)")
    database.close()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("FITS", lambda path: Table({"a": [1.0]}).write(path, format="fits")),
        ("VOTable", lambda path: Table({"a": [1.0]}).write(path, format="votable")),
        ("MATLAB", lambda path: savemat(path, {"a": 1.0})),
        ("SQLite", write_sqlite),
        ("pickle", lambda path: path.write_bytes(pickle.dumps([1.0]))),
        ("gzipped pickle", lambda path: path.write_bytes(gzip.compress(pickle.dumps([1.0])))),
        ("bzip2", lambda path: path.write_bytes(bz2.compress(b"1 2"))),
    ],
)
def test_other_formats_are_named(tmp_path, name, write):
    write(path := tmp_path / "table.dat")
    with pytest.raises(InputError, match=name):
        read_number_table(path)


@pytest.mark.parametrize("content", [LIGO_LW.encode("utf-16"), gzip.compress(LIGO_LW.encode())])
def test_ligolw_document(tmp_path, content):
    (path := tmp_path / "a.xml").write_bytes(content)
    with open_ligolw(path) as document:
        assert [row.a for row in document.getElementsByTagName("Table")[0]] == [10, 20]


@pytest.mark.parametrize("text", [LIGO_LW[:-20], LIGO_LW.replace("20,", "x,"), LIGO_LW.replace("real_8", "real")])
def test_damaged_ligolw_document(tmp_path, text):
    (path := tmp_path / "a.xml").write_text(text)
    with pytest.raises(InputError, match=r"a\.xml.*damaged"), open_ligolw(path):
        pass


def test_ecsv_hands_on_units_and_gaps(tmp_path):
    path = tmp_path / "a.ecsv"
    Table({"f": MaskedColumn([1, 2], mask=[False, True], unit="kHz"), "name": ["NA", "b c"]}).write(path)
    path.write_text("A title\n" + path.read_text())
    table = read_ecsv(path)
    assert table.units == {"f": "kHz"}
    np.testing.assert_array_equal(table.columns["f"], [1, np.nan])
    assert list(table.columns["name"]) == ["NA", "b c"]
    assert path.read_text().split("\n")[table.lines[0] - 1] == "1 NA"
    path.write_text(path.read_text() + "3\n")
    with pytest.raises(InputError, match="ECSV table is damaged"):
        read_ecsv(path)
