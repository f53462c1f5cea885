"""Tables as people save them are read right, or refused with their row and column."""

import csv
import io
import os
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from himod_rbnics.errors import FileError, HiModWarning
from himod_rbnics.tables import Table, read_columns

VESSEL = {
    "names": ["x", "radius"],
    "optional": ["y", "z"],
    "aliases": {"radius": ["r", "MaximumInscribedSphereRadius"]},
    "headerless": [("x", "radius"), ("x", "y", "z", "radius")],
}


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(path, names=("nu", "beta"), **options):
    return {name: list(column) for name, column in read_columns(path, names, **options).items()}


@pytest.mark.parametrize(
    "text",
    [
        "nu,beta\n1.5,-2\n3,4",
        "nu;beta\r\n1,5;-2\r\n3;4\r\n",
        "nu;beta\r1.5;-2\r3;4\r",
        "nu;beta\n1,500;-2\n3;4\n",
        "nu\tbeta\n1,500\t-2\n3,0\t4\n",
        "  nu \t beta \n1.5   -2 \n\t3 4\n",
        "nu\t\tbeta\n1.5\t-2\n3\t4\n",
        'nu,beta\n"1,5",-2\n3,4\n',
        '"BETA" , "Nu"\n"-2" , 1.5\n4, 3\n',
        'id nu beta\n\t"a\tb"\t 1.5  "-2" \n"" 3\t4\n',
        "nu [m2/s],beta (m/s)\n1.5,-2\n3,4\n",
        "nu [kg / (m s)] beta (m s-1)\n1.5 -2\n3 4\n",
        '"nu\n[m2/s]",beta\n1.5,-2\n3,4\n',
        "Sweep of nu and beta\n\nDate,2024\nnu,beta\n1.5,-2\n3,4\n",
        "beta nu\nnu beta\n1.5 -2\n3 4\n",
        "```csv\nnu,beta\n\uff11\uff0e\uff15,-2\n3,4\n```\n",
        "sep=;\nnu;beta\n1,5;-2\n3;4\n",
        "# nu beta\n1.5 -2\n3 4\n",
        "% columns: beta nu\n-2 1.5\n4 3\n",
        'nu,beta\n# beta and nu\n1.5,-2\n\n  \n#5,6\n#a,"b\n3,4\n,\n"",""\n',
        "#,nu,beta\n1,1.5,-2\n2,3,4\n",
        "nu,beta,\n1.5,-2\n3,4,,\n",
        ",nu,beta,Nu\n0,1.5,-2,9\n1,3,4,9\n",
        'note,nu,beta\n"a,\n\n# ""b""",1.5,-2\n5" pipe,3,4\n',
        "nu,beta\n1.5D+00,\N{MINUS SIGN}2\n+3.,\N{NO-BREAK SPACE}.4e1\n",
    ],
)
def test_every_spelling_of_a_table_gives_the_same_numbers(save, text):
    assert read(save(text)) == {"nu": [1.5, 3], "beta": [-2, 4]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("nu,beta\n", "no rows of data"),
        ("2 0.2\n3 0.3\n", "the header is missing"),
        ("1,2\n", "no row names the columns 'nu', 'beta'"),
        ("Title\nnu,bta\n1,2\n", "row 2 has no column 'beta'. Its columns are 'nu', 'bta'"),
        ("nu,beta,nu [cSt]\n1,2,3\n", "row 1, column 3: 'nu [cSt]' gives nu again"),
        ("nu,beta\n\n1,NaN\n", "row 3, column 2 (beta): 'NaN' is not a number"),
        ("nu,beta\n-inf,2\n", "row 2, column 1 (nu): '-inf' is not"),
        ("nu,beta\n1e999,2\n", "row 2, column 1 (nu): '1e999' is too large"),
        ("nu,beta\n1_0,2\n", "row 2, column 1 (nu): '1_0' is not"),
        ("nu,beta\n1,2\n#N/A,2\n", "row 3, column 1 (nu): '#N/A' is not"),
        ("nu,beta\n1,\n", "row 2, column 2 (beta): the cell is empty"),
        ("nu,beta,note\n1,2\n", "row 2, column 3 (note): the row ends"),
        ("nu,beta\n1,234,2\n", "row 2, column 3: the row has 3 cells"),
        ('nu,beta\n"1,234",2\n', "row 2, column 1 (nu): '1,234' could be a decimal or 1234"),
        ("nu\tbeta\n1\t1,234\n", "row 2, column 2 (beta): '1,234' could be"),
        ("nu;beta\n1.234;2\n", "row 2, column 1 (nu): '1.234' could be"),
        ("nu;beta\n1,234;2.5\n", "row 2, column 1 (nu): '1,234' has a comma"),
        ("nu;beta\n1.234,5;2\n", "row 2, column 1 (nu): '1.234,5' has thousands separators"),
        ('nu,beta,note\n1,2,"a\n3,4,b\n', "row 2, column 3: the quote"),
        ('nu,beta,note\n1,2,"a\n3,4,"b"\n', "row 2, column 3: the quote"),
        ('nu,note,beta\n1,"a,b"c,2\n', "row 2, column 2: the quote"),
        ('nu,beta,note\n1,2,"a\nb"\n3,x,c\n', "row 4, column 2 (beta)"),
        ("id,nu,beta\n#1,1,2\n", "row 2, column 1: '#1' could start a comment or be a label"),
        ("nu,beta\n1,2\nnu,beta\n3,4\n", "row 3, column 1 (nu)"),
        ("nu,bta\n1,2\nnu,beta\n3,4\n", "row 2 holds data above the header in row 3"),
        ("nu beta\n# beta nu\n1 2\n", "either of rows 1 and 2"),
        (b"PK\x03\x04", "Save the table as CSV"),
        pytest.param("nu,beta\n" + "1" * 65_537, "row 2 is longer than 65536", id="long"),
        pytest.param("nu,beta" + ",a" * 999, "more than 1000 columns", id="wide"),
    ],
)
def test_a_wrong_or_ambiguous_table_is_refused_with_the_place(save, text, message):
    with pytest.raises(FileError, match=f"table.csv: .*{re.escape(message)}"):
        read(save(text))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileError, match=r"Cannot read .*absent\.csv: No such file"):
        read(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
)
def test_text_and_units_survive_every_encoding(save, encoding):
    text = "nu [µm²/s];who\r\n" + "1;a\r\n" * 2000 + "2;Müller €\r\n"
    with Table(save(text.encode(encoding)), ["nu"]) as table:
        (chunk,) = table
    assert table.units == {"nu": "µm²/s"}
    assert (chunk.cells[-1], chunk.rows[-1]) == (["2", "Müller €"], 2002)


def test_a_western_code_page_may_spell_a_name_and_pad_a_number(save):
    path = save("débit;µ [µm²/s]\n1,5\N{NO-BREAK SPACE};2\n".encode("cp1252"))
    assert read(path, ["débit", "μ"]) == {"débit": [1.5], "μ": [2]}


def test_a_message_can_be_printed_whatever_the_bytes_of_the_header(save):
    with pytest.raises(FileError, match="not a number") as caught:
        read(save("nu [µm]\né\n".encode("cp1252")), ["nu"])
    assert str(caught.value).isprintable()


def test_a_broken_character_in_a_utf_16_label_does_no_harm(save):
    assert read(save("nu,a\n1,\ud83d\n".encode("utf-16", "surrogatepass")), ["nu"]) == {"nu": [1]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1250"])
def test_a_table_may_come_through_a_pipe(encoding):
    source, sink = os.pipe()
    with open(source), open(sink, "wb") as file:
        file.write("site,nu\nŁódź,2\n".encode(encoding))
        file.close()
        assert read(f"/dev/fd/{source}", ["nu"]) == {"nu": [2]}


@pytest.mark.parametrize("write", [np.save, np.savez, np.savez_compressed])
def test_a_binary_file_is_called_one(save, write):
    write(content := io.BytesIO(), np.random.default_rng(0).random((500, 2)))
    with pytest.raises(FileError, match=r"table\.csv: this is a binary file[ -~]*$"):
        read(save(content.getvalue()), **VESSEL)


def test_exact_case_decides_between_names_that_differ_only_by_case(save):
    assert read(save("R,r\n1,2\n"), ["r", "R"]) == {"r": [2], "R": [1]}
    with pytest.raises(FileError, match="column 1: 'NU' could be Nu or nu"):
        read(save("NU,nU\n1,2\n"), ["nu", "Nu"])


def test_brackets_may_belong_to_a_name(save):
    assert read(save("mu[1],mu[0]\n1,2\n"), ["mu[0]", "mu[1]"]) == {"mu[0]": [2], "mu[1]": [1]}


def test_a_single_column_may_have_decimal_commas(save):
    assert read(save("nu\n1\n2,5\n"), ["nu"]) == {"nu": [1, 2.5]}


def test_the_decimal_mark_holds_across_chunks(save):
    with pytest.raises(FileError, match=r"row 10002, column 1 \(nu\): '1.234' has a point"):
        read(save("nu\tbeta\n" + "1,5\t2\n" * 10_000 + "1.234\t2\n"))


@pytest.mark.parametrize(
    "text",
    [
        "X,Y,Z,MaximumInscribedSphereRadius\n1.5,2,3,4\n",
        "X Y Z Abscissas MaximumInscribedSphereRadius \n1.5 2 3 nan 4 \n",
        "x,y,z,Maximum inscribed sphere_radius\n1.5,2,3,4\n",
        "R\tz\ty\tx\n4\t3\t2\t1.5\n",
        "1.500000e+00 2 3 4\n",
        "1.5, 2, 3, 4,\n",
        "1,5;2;3;4\n",
        "1,5 2,0 3,0 4,0\n",
        "Left carotid\n# one two three\n1.5 2 3 4\n",
        "# r,z,y,x\n4 3 2 1.5\n",
    ],
)
def test_a_centerline_is_read_by_name_alias_or_position(save, text):
    assert read(save(text), **VESSEL) == {"x": [1.5], "y": [2], "z": [3], "radius": [4]}


@pytest.mark.parametrize(
    "text", ["Left carotid\n# one two three four\n1.5 2 3 4\n", "# Case 1, a, b, c\n1.5,2,3,4\n"]
)
def test_a_title_that_could_be_a_header_is_skipped_with_a_warning(save, text):
    with pytest.warns(HiModWarning, match=r"taken for a title.*\(x, y, z, radius\)"):
        assert read(save(text), **VESSEL) == {"x": [1.5], "y": [2], "z": [3], "radius": [4]}


@pytest.mark.parametrize("text", ["1,2\n", "r x\n2 1\n", "# x and radius of a pipe\n1 2\n"])
def test_absent_optional_columns_are_left_out(save, text):
    assert read(save(text), **VESSEL) == {"x": [1], "radius": [2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n", "row 1 has 3 column(s). Without a header, give (x, radius) or"),
        ("area,position\n1,2\n", "row 1 has no column 'x', 'radius' or 'r'"),
        ("area,position\n# measured\n1,2\n", "row 1 has no column 'x'"),
        ("# radius position\n1 2\n", "row 1 has no column 'x'"),
        ("# area,position\n1,2\n", "row 1 has no column 'x'"),
        ("# area,position\n1 2\n", "row 1 has no column 'x'"),
        ("1 oops\n2 3\n", "row 1, column 2 (radius)"),
        ("nan 1\n2 3\n", "row 1"),
        ("x,r,radius\n1,2,3\n", "column 3: 'radius' gives radius again"),
    ],
)
def test_columns_are_not_taken_by_position_when_in_doubt(save, text, message):
    with pytest.raises(FileError, match=re.escape(message)):
        read(save(text), **VESSEL)


@given(
    rows=st.lists(
        st.tuples(
            st.text(st.characters(codec="utf-8", exclude_characters="\r")),
            *[st.floats(allow_nan=False, allow_infinity=False)] * 2,
        ),
        min_size=1,
    ),
    separator=st.sampled_from(",;\t "),
    mark=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_exactly(save, rows, separator, mark, newline, encoding):
    cells = [[note, *(f"{x:.17e}".replace(".", mark) for x in values)] for note, *values in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=newline, quoting=csv.QUOTE_ALL)
    writer.writerows([["note", "Beta", "nu"], *cells])
    with Table(save(text.getvalue().encode(encoding)), ["nu", "beta"]) as table:
        (chunk,) = table
    assert chunk.cells == cells
    assert chunk.values.tolist() == [[nu, beta] for _, beta, nu in rows]


PIECES = [
    b"x",
    b"r",
    b"1",
    b"234",
    b"nan",
    b"\xff\xfe",
    *(bytes([c]) for c in b',;\t \n\n"#.-e[\0'),
]


@given(st.sampled_from([b"", b"x,r\n", b"x r\n", b"1;2\n"]), st.lists(st.sampled_from(PIECES)))
def test_any_bytes_give_finite_columns_or_a_one_line_error(save, start, pieces):
    try:
        columns = read_columns(save(start + b"".join(pieces)), **VESSEL)
    except FileError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite([columns["x"], columns["radius"]]).all()


@pytest.mark.parametrize(
    ("note", "count"), [("a", 25_000), ("a" * 10_000, 1200)], ids=["long", "wide"]
)
def test_memory_does_not_grow_with_the_rows(save, note, count):
    def peak(count):
        path = save("nu,note\n" + f"1.5,{note}\n" * count)
        tracemalloc.start()
        try:
            with Table(path, ["nu"]) as table:
                assert sum(len(chunk.values) for chunk in table) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3 * count) < 1.3 * peak(count)
