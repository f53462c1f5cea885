"""Written tables keep their dialect and their digits, and hold no formulas."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from himod_rbnics.errors import FileError
from himod_rbnics.tables import Table, append_columns, read_columns, write_table


def append_half(source, target):
    with Table(source, ["nu"]) as table:
        append_columns(table, target, ["half"], lambda chunk: chunk.values / 2)


@pytest.mark.parametrize(
    ("before", "after", "encoding"),
    [
        ("Title\nid,NU\n007,-1.50\n", "id,NU,half\n007,-1.50,-0.75\n", "utf-8"),
        ("nu;é\r\n-1,5;a,b\r\n", "nu;é;half\r\n-1,5;a,b;-0,75\r\n", "utf-8-sig"),
        ("nu;id\n1;a\n", "nu;id;half\n1;a;0,5\n", "utf-8"),
        ("nu\tid\r\n1.5\t\r\n", "nu\tid\thalf\r\n1.5\t\t0.75\r\n", "utf-16"),
        ('nu [m]  id\n1   "a b"\n', '"nu [m]" id half\n1 "a b" 0.5\n', "utf-8"),
        ('nu,id\n"1,5",a\n', 'nu,id,half\n"1,5",a,"0,75"\n', "utf-8"),
    ],
)
def test_results_are_appended_in_the_dialect_of_the_input(tmp_path, before, after, encoding):
    path = tmp_path / "table.csv"
    path.write_bytes(before.encode(encoding))
    append_half(path, path)
    assert path.read_bytes() == after.encode(encoding)


@pytest.mark.parametrize(
    ("label", "encoding"), [("é€", "cp1252"), ("Łódź", "cp1250"), ("表、東京", "shift_jis")]
)
def test_the_bytes_of_a_code_page_come_out_as_they_went_in(tmp_path, label, encoding):
    path = tmp_path / "table.csv"
    path.write_bytes(f"nu,{label}\n1,{label}\n".encode(encoding))
    expected = f"nu,{label},half\n1,{label},0.5\n".encode(encoding)
    with open(tmp_path / "stream.csv", "w", encoding="utf-8") as stream:
        append_half(path, stream)
        assert stream.errors == "strict"
    append_half(path, path)
    assert path.read_bytes() == (tmp_path / "stream.csv").read_bytes() == expected


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "-1\n+A1"])
def test_a_formula_becomes_text_and_a_signed_number_does_not(tmp_path, cell):
    (tmp_path / "in.csv").write_text(f'nu,"{cell}"\n-1,"{cell}"\n2,-1e-3\n4,+5\n')
    stream = io.StringIO()
    append_half(tmp_path / "in.csv", stream)
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["nu", f"'{cell}", "half"],
        ["-1", f"'{cell}", "-0.5"],
        ["2", "-1e-3", "1.0"],
        ["4", "+5", "2.0"],
    ]


def test_every_chunk_is_written_once(tmp_path):
    path = tmp_path / "table.csv"
    write_table(path, {"nu": range(25_000)})
    append_half(path, path)
    assert np.array_equal(read_columns(path, ["half"])["half"], np.arange(25_000) / 2)


def test_a_late_error_leaves_the_old_file_whole(tmp_path):
    (tmp_path / "in.csv").write_text("nu\n" + "1\n" * 10_000 + "x\n")
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(FileError, match="row 10002"):
        append_half(tmp_path / "in.csv", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_result_may_not_repeat_the_name_of_a_column(tmp_path):
    (tmp_path / "in.csv").write_text("nu,half\n1,2\n")
    with pytest.raises(FileError, match=r"column 2 \(half\) has the name of a result"):
        append_half(tmp_path / "in.csv", io.StringIO())


def test_a_plain_table_holds_numbers_text_and_gaps():
    stream = io.StringIO()
    write_table(stream, {"n": np.arange(2), "error": [np.float64(-0.1), None], "": ["a,b", "=c"]})
    assert stream.getvalue() == 'n,error,\n0,-0.1,"a,b"\n1,,\'=c\n'


def test_unequal_columns_and_a_missing_folder_are_refused(tmp_path):
    with pytest.raises(FileError, match="columns of one length"):
        write_table(tmp_path / "out.csv", {"a": [1], "b": []})
    with pytest.raises(FileError, match=r"Cannot write .*out\.csv: No such file"):
        write_table(tmp_path / "absent/out.csv", {"a": [1]})


@given(
    rows=st.lists(
        st.tuples(st.text('a1 ,;\t\n"#%é'), st.floats(allow_nan=False, allow_infinity=False)),
        min_size=1,
    ),
    separator=st.sampled_from(",;\t "),
)
def test_text_and_digits_survive_writing_and_reading(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_ALL)
        writer.writerows([("note", "nu"), *((note, f"{nu:.17e}") for note, nu in rows)])
    append_half(path, path)
    with Table(path, ["nu", "half"]) as table:
        (chunk,) = table
    assert [cells[0] for cells in chunk.cells] == [note for note, _ in rows]
    assert chunk.values.tolist() == [[nu, nu / 2] for _, nu in rows]


@given(st.lists(st.text("=+-@1e.A ("), min_size=1, max_size=3))
def test_no_written_cell_starts_like_a_formula_unless_it_is_a_number(cells):
    stream = io.StringIO()
    write_table(stream, {"text": cells, "row": range(len(cells))})
    for cell, _ in csv.reader(io.StringIO(stream.getvalue())):
        if cell.lstrip().startswith(tuple("=+-@")):
            assert not np.isnan(float(cell))
