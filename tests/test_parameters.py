from collections import namedtuple

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.parameters import SAMPLINGS, ParameterSpace

SPACE = ParameterSpace.from_ranges({"a": (1, 1e4), "fixed": (2, 2), "b": [3, 5]})


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_sample_is_seeded_and_stays_in_the_box(sampling):
    points = SPACE.sample(49, sampling, seed=1)
    assert points.shape == (49, 3)
    assert SPACE.contains(points).all()
    np.testing.assert_array_equal(points, SPACE.sample(49, sampling, seed=1))


def test_each_sampling_has_its_distribution():
    assert np.median(SPACE.sample(4000)[:, 0]) == pytest.approx(5000, rel=0.05)
    assert np.log10(SPACE.sample(4000, "log-uniform")[:, 0]).mean() == pytest.approx(2, rel=0.05)
    strata = (SPACE.sample(20, "latin-hypercube")[:, 2] - 3) * 10
    assert sorted(strata.astype(int)) == [*range(20)]
    assert {*SPACE.sample(10, "grid")[:, 2]} == {3, 4, 5}


@pytest.mark.parametrize(
    "mu",
    [
        [(1, 2, 3), (7, 2, 4)],
        {"b": [3, 4], "a": (1, 7), "fixed": [2, 2]},
        {"b": np.array([3, 4]), "a": (1, 7), "fixed": 2},
        [{"a": 1, "fixed": 2, "b": 3}, {"b": 4, "a": 7, "fixed": 2}],
    ],
)
def test_a_batch_is_given_by_rows_or_by_columns(mu):
    np.testing.assert_array_equal(SPACE.parse(mu), [(1, 2, 3), (7, 2, 4)])


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        ({"a": 1, "fixed": 2, "c": 3}, "Unknown parameter 'c'. The parameters are: a, fixed, b"),
        ({"a": 1, "fixed": 2}, "No value for b"),
        ({"a": [1, 2], "fixed": 2, "b": [3, 4, 5]}, "even rows"),
        ((1, 2), "Expected 3 parameters.*2 values"),
        (None, "Expected 3 parameters"),
        ((1, 2, np.nan), "b is NaN"),
        ([(1, 2, 3), (np.inf, 2, 3)], "a is infinite in point 1"),
        (("1", 2, 3), "real numbers"),
        ((1j, 2, 3), "real numbers"),
    ],
)
def test_bad_values_are_refused(mu, message):
    with pytest.raises(hm.Error, match=message):
        SPACE.parse(mu)


@pytest.mark.parametrize(
    "ranges", [{"a": (2, 1)}, {"a": 1}, {"a": (0, np.inf)}, {"a b": (0, 1)}, [(0, 1)]]
)
def test_bad_ranges_are_refused(ranges):
    with pytest.raises(hm.Error, match=r"range|name|must look like"):
        ParameterSpace.from_ranges(ranges)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "at least 1"),
        (([],), "empty"),
        ((10**9,), "limit"),
        ((5, "sobol"), "Unknown"),
        ((5, "log-uniform"), "positive"),
    ],
)
def test_a_bad_training_set_is_refused(arguments, message):
    with pytest.raises(hm.Error, match=message):
        ParameterSpace.from_ranges({"a": (0, 1)}).draw(*arguments)


class Series:
    """What is used of pandas' class of that name."""

    def __init__(self, index, values, name=None):
        self.index, self.values, self.name = index, np.array(values), name

    def __getitem__(self, label):
        return self.values[..., self.index.index(label)]

    def __array__(self, dtype=None, copy=None):
        return self.values


class DataFrame(Series):
    @property
    def columns(self):
        return self.index


LABELS, ROWS = ["b", "a", "fixed"], [(3, 4, 2), (5, 3.5, 2)]
RECORDS = np.array(ROWS, dtype=[(label, float) for label in LABELS])
Row = namedtuple("Row", LABELS)


@pytest.mark.parametrize(
    "table",
    [
        DataFrame(LABELS, ROWS),
        RECORDS,
        RECORDS.view(np.recarray),
        list(RECORDS),
        [Series(LABELS, row) for row in ROWS],
        [(4, 2, 3), Row(*ROWS[1])],
        DataFrame([0, 1, 2], [(4, 2, 3), (3.5, 2, 5)]),
    ],
)
def test_the_columns_of_a_table_are_matched_by_name(table):
    for read in (SPACE.parse, SPACE.draw):
        np.testing.assert_array_equal(read(table), [(4, 2, 3), (3.5, 2, 5)])


@pytest.mark.parametrize("row", [Series(LABELS, ROWS[0], name="a"), RECORDS[0], Row(*ROWS[0])])
def test_a_labelled_point_is_matched_by_name(row):
    np.testing.assert_array_equal(SPACE.parse_point(row), (4, 2, 3))


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        (DataFrame(["a", "fixed", "B"], ROWS), "Unknown parameter 'B'"),
        (RECORDS[["a", "b"]], "No value for fixed"),
        (Series(["a", "fixed", "b", "a"], [1, 2, 3, 4]), "'a' occurs 2 times"),
        (Series([0, 1, 2], [1, 2, 3], name="a"), "No value for fixed"),
    ],
)
def test_labels_that_do_not_fit_are_refused(mu, message):
    with pytest.raises(hm.Error, match=message):
        SPACE.parse(mu)


def test_a_huge_sample_is_refused(monkeypatch):
    with pytest.raises(hm.Error, match=r"1.0e\+400 points .* limit"):
        SPACE.sample(10**400, "grid")
    monkeypatch.setattr("himod_rbnics.parameters.available_memory", lambda: 1e8)
    with pytest.raises(hm.Error, match="memory"):
        SPACE.sample(10**7)
