import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.output.table import ResultTable


@pytest.fixture
def table():
    columns = {"n": [1, 2], ("error", "mean"): [0.25, np.nan], ("<b>", "max"): [123.4, np.nan]}
    return ResultTable("a & b", columns, notes={1: "unstable"})


def test_it_prints_groups_above_columns_and_a_note_for_a_row(table):
    lines = ["a & b", "", "       error   <b>", "n       mean   max", "1   2.50e-01   123"]
    assert str(table).splitlines() == [*lines, "2   unstable"]


def test_wide_tables_continue_below_with_their_first_column():
    lines = str(ResultTable("", {"n": [7]} | {f"column {k}": [1e-3] for k in range(20)})).split(
        "\n"
    )
    assert max(map(len, lines)) <= 100
    assert sum(line.count("1.00e-03") for line in lines if line.startswith("7")) == 20


def test_a_saved_table_has_all_digits_and_empty_cells(table, tmp_path):
    table.save(tmp_path / "t.csv")
    text = (tmp_path / "t.csv").read_text()
    assert text == "n,error mean,<b> max,note\n1,0.25,123.4,\n2,,,unstable\n"


def test_names_stay_text_in_a_page(table):
    assert "&lt;b&gt;" in table._repr_html_()
    assert "<b>" not in table._repr_html_()


def test_an_unknown_column_lists_the_known_ones(table):
    assert "error" not in table
    with pytest.raises(hm.Error, match="n, error mean"):
        table["error"]


def test_a_saved_table_has_the_format_that_its_name_promises(table, tmp_path):
    table.save(tmp_path / "t.html")
    text = (tmp_path / "t.html").read_text()
    assert "<caption>a &amp; b</caption>" in text and "<td>2.50e-01</td>" in text
    with pytest.raises(hm.Error, match=r"\.csv or \.html"):
        table.save(tmp_path / "t.xlsx")
