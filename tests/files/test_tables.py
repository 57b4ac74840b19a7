import gzip
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from selfcal_sim.base.faults import InputError
from selfcal_sim.files.tables import read_named_table, read_number_table
from selfcal_sim.files.text import read_text

VALUES = [[10.5, 1.5e-22], [20, -2e-23], [1024.25, 3e-23]]


def saved(folder, content):
    path = folder / "a table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_and_line_ends(tmp_path, encoding, mark):
    content = f"{mark}delay µs\r\n1\u00a02\r3\n".encode(encoding)
    assert read_text(saved(tmp_path, content)) == "delay µs\n1 2\n3\n"
    assert read_text(saved(tmp_path, gzip.compress(content))) == "delay µs\n1 2\n3\n"


def test_a_legacy_code_page_passes_only_where_it_cannot_matter(tmp_path):
    assert read_text(saved(tmp_path, "a: 1 # µs\n".encode("cp1252"))).startswith("a: 1 #")
    assert read_number_table(saved(tmp_path, "Mesuré\n1 2\n".encode("cp1252"))).values.tolist() == [[1, 2]]
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(saved(tmp_path, "a: 1\nfile: é.txt\n".encode("cp1252")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04abc", "spreadsheet"),
        (bytes(range(200)), "binary"),
        (b"1" * 2000, "larger than the limit"),
        (gzip.compress(b"1" * 2000), "larger than the limit"),
        (gzip.compress(b"1 2\n" * 50)[:-9], "cut short"),
        (b"version https://git-lfs.github.com/spec/v1\n", "LFS"),
    ],
    ids=range(6),
)
def test_files_that_are_not_text(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"a table\.txt.*{cause}"):
        read_text(saved(tmp_path, content), limit=1000)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        "# f asd\n10.5 1.5e-22 # a line\n\n 20\t\t-2e-23\n% note\n1024.25 3e-23",
        "2019 O3 noise curve\nRun,3\n2024-01-02\n\n"
        "f,asd,\n10.5,1.5e-22,\n,,\n20, -2e-23,\n1024.25,3e-23,\nEnd of file\n",
        "sep=;\nf;asd\n10,5;1,5E-22\n20;-2E-23\n1024,25;3E-23\n",
        "f\tasd\n10,5\t1,5E-22\n20\t-2E-23\n1024,25\t3E-23\n",
        '"f","asd"\n"10,5","1,5e-22"\n"20","-2e-23"\n"1024,25","3e-23"\n',
        "f asd\n1.05D+01 1.5D-22\n20 \u22122e\u221223\n1024.25 3d-23\n",
        "| f | asd |\n|---|---|\n| 10.5 | 1.5e-22 |\n| 20 | -2e-23 |\n| 1024.25 | 3e-23 |\n",
    ],
)
def test_other_ways_to_save_one_table(tmp_path, content):
    table = read_number_table(saved(tmp_path, content))
    assert table.values.tolist() == VALUES
    assert table.header == ["f", "asd"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n3 4x\n5 6\n", "line 2, column 2: '4x' is not a number"),
        ("1O 2\n3 4\n5 6\n", "line 1, column 1"),
        ("1 2\n3 4\n5 oops\n", "line 3, column 2"),
        ("#DIV/0! 2\n3 4\n5 6\n", "line 1"),
        ("1 2\n#N/A 4\n5 6\n", "line 2"),
        ("1 2\n3 4\n5\n", "line 3: expected 2"),
        ("1 2\n\nlost the lock\n5 6\n", "line 3"),
        ("1,2,3\n4,,6\n", "line 2, column 2: the cell is empty"),
        ("10;2.5\n1,024;3.5\n", "line 2.*comma"),
        ("10;2\n1,024;3\n", "decimals or thousands"),
        ("10;2,5\n1.024,5;3\n", "thousands separators"),
        ("f,asd\nabout 10,1e-22\n30,1e-23\n100,3e-24\n", "line 2, column 1"),
        ("ten 1e-22\n30 1e-23\n100 3e-24\n", "line 1, column 1"),
        ("f=10 asd=1e-22\n30 1e-23\n100 3e-24\n", "line 1, column 1"),
        ("10,1e-22\n30,1e-23\nabout 100,3e-24\n", "line 3, column 1"),
        ("10 1e-22\n30 1e-23\n100 Hz, about 3e-24\n", "line 3"),
        ("# nothing\n", "no data"),
        ("1\n2\n", "two or more numbers"),
    ],
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_number_table(saved(tmp_path, content))


def test_named_table_keeps_quoted_cells_and_line_numbers(tmp_path):
    content = '# x, y and name follow\nname,x,y\n"a, ""b""\nc",1,\n\n#d,0,0\ne#1,NA,2.5\n'
    table = read_named_table(saved(tmp_path, content), {"name", "x", "y"}.__contains__)
    assert [row[0] for row in table.rows] == ['a, "b"\nc', "e#1"]
    assert (table.lines, table.commented_out) == ([3, 7], [6])
    np.testing.assert_array_equal(table.numbers([1, 2]), [[1, np.nan], [np.nan, 2.5]])


@pytest.mark.parametrize(("row", "cause"), [("1", "1 cells"), ("1,5,2", "decimal"), ('"1,2', "not closed")])
def test_named_table_refuses_a_damaged_row(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"line 3.*{cause}"):
        read_named_table(saved(tmp_path, f"x,y\n1,2\n{row}\n3,4\n"), {"x", "y"}.__contains__)


@settings(derandomize=True, database=None, max_examples=50, deadline=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=5),
    marks=st.sampled_from([(" ", "."), (",", "."), (";", ","), ("\t", ","), (" | ", ".")]),
)
def test_numbers_survive_any_separator(tmp_path_factory, rows, marks):
    lines = [marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in rows]
    table = read_number_table(saved(tmp_path_factory.getbasetemp(), "\n".join(lines)))
    np.testing.assert_array_equal(table.values, rows)


@settings(derandomize=True, database=None, max_examples=150, deadline=None)
@given(st.text('12.,;e- \t\n"#x|', max_size=20))
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, text):
    path = saved(tmp_path_factory.getbasetemp(), f"{text}\n1,2\n{text[::-1]}")
    try:
        assert read_number_table(path).values.ndim == 2
    except InputError as fault:
        assert str(path) in str(fault)


def test_the_readers_import_nothing_slow():
    code = (
        "import sys, selfcal_sim.files.strain, selfcal_sim.files.gwosc_cache, selfcal_sim.sources.catalogue,"
        "selfcal_sim.sources.posteriors, selfcal_sim.detectors.noise_files,"
        "selfcal_sim.calibration.envelopes;"
        "print({'scipy', 'pandas', 'h5py', 'pyarrow', 'lal', 'requests'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
