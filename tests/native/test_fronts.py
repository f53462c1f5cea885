"""The frontal solver against LAPACK's dense one."""

import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse

import himod_rbnics as hm
from himod_rbnics.cases import flow
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.branching import plan_fronts
from himod_rbnics.linalg.frontal import FrontalSolver
from himod_rbnics.native.fronts import OutsideFronts, plan_along
from himod_rbnics.problems.problem import truth_of


def chain(random, cells, vertex, inner):
    """The places of unknowns along a fiber, and which of them may be coupled."""
    places = np.repeat(np.arange(2 * cells + 1), ([vertex, inner] * (cells + 1))[:-1])
    low, high = np.minimum.outer(places, places), np.maximum.outer(places, places)
    return places, random.standard_normal(low.shape) * (high <= low // 2 * 2 + 2)


def solver(matrices, places, free=None):
    free = np.arange(len(places)) if free is None else free
    terms = [sparse.csr_array(matrix) for matrix in matrices]
    dual, plan = np.zeros(len(places), dtype=bool), plan_along(terms, free, places)
    return FrontalSolver(terms, free, dual, places, 0 * places, plan)


@given(seed=st.integers(0, 10**6), count=st.integers(4, 14), symmetric=st.booleans())
def test_any_graph_of_places_is_solved_as_by_lapack(seed, count, symmetric):
    random = np.random.default_rng(seed)
    places = np.repeat(np.arange(count), random.integers(1, 12, count))
    is_linked = (random.random((count, count)) < 0.2) | np.eye(count, dtype=bool)
    is_linked[0, -1] = True  # which no fiber has
    size = len(places)
    matrix = random.standard_normal((size, size)) * is_linked[places][:, places]
    matrix += size * np.eye(size) + symmetric * matrix.T
    terms, free, rhs = [sparse.csr_array(matrix)], np.arange(size), random.standard_normal(size)
    plan = plan_fronts(terms, free, places)
    assert plan.rest is not None
    frontal = FrontalSolver(terms, free, np.zeros(size, dtype=bool), places, 0 * places, plan)
    assert np.allclose(frontal.factorize(np.ones(1))(rhs), np.linalg.solve(matrix, rhs))


def backward_error(matrix, x, b):
    return np.abs(matrix @ x - b).max() / (np.abs(matrix).sum(axis=1).max() * np.abs(x).max())


@given(
    seed=st.integers(0, 10**6),
    cells=st.integers(1, 5),
    vertex=st.integers(1, 9),
    inner=st.integers(0, 7),
    symmetric=st.booleans(),
    transpose=st.booleans(),
)
@example(seed=8192, cells=2, vertex=4, inner=5, symmetric=True, transpose=False)  # a pivot cancels
def test_indefinite_systems_are_solved_as_by_lapack(
    seed, cells, vertex, inner, symmetric, transpose
):
    random = np.random.default_rng(seed)
    places, first = chain(random, cells, vertex, inner)
    terms = [first, chain(random, cells, vertex, inner)[1]]
    terms = [term + term.T for term in terms] if symmetric else terms
    free = np.flatnonzero((random.random(len(places)) < 0.8) | (np.arange(len(places)) == 0))
    frontal, rhs = solver(terms, places, free), random.standard_normal((len(places), 3))
    for weights in random.standard_normal((3, 2)):  # the third sum is one of packed terms
        matrix = np.tensordot(weights, terms, 1)[np.ix_(free, free)]
        matrix = matrix.T if transpose else matrix
        x = frontal.factorize(weights)(rhs, transpose)
        assert backward_error(matrix, x[free], rhs[free]) < 2e-13
        assert x[free] == pytest.approx(np.linalg.solve(matrix, rhs[free]), rel=1e-6, abs=1e-9)
        assert not np.delete(x, free, axis=0).any()


@pytest.mark.parametrize("vertex", [13, 20, 29])
@pytest.mark.parametrize("symmetric", [False, True])
def test_wide_fronts_need_no_band(vertex, symmetric, monkeypatch):
    monkeypatch.setattr(BandedSolver, "invert", None)
    random = np.random.default_rng(vertex)
    places, matrix = chain(random, 3, vertex, 6)
    matrix = matrix + symmetric * matrix.T + 4 * vertex * np.eye(len(places))
    x = random.standard_normal(len(places))
    found = solver([matrix], places).factorize(np.ones(1))(matrix @ x)
    assert found == pytest.approx(x, abs=1e-14)


@pytest.mark.parametrize("pivot", [0, 1e-14, 1e-10, 1e-8, 1e-4])
@pytest.mark.parametrize("skew", [0, 1])
def test_a_tiny_pivot_costs_no_digit(pivot, skew):
    matrix = np.array([[pivot, 1, 0], [1 + skew, 1, 1], [0, 1, 3]])
    x = solver([matrix], np.array([0, 2, 4])).factorize(np.ones(1))(matrix @ [1, 2, 3])
    assert x == pytest.approx([1, 2, 3], rel=1e-14)


@pytest.mark.parametrize("transpose", [False, True])
def test_strong_advection_is_refined_and_needs_no_band(transpose, monkeypatch):
    monkeypatch.setattr(BandedSolver, "invert", None)
    random = np.random.default_rng(3)
    places, matrix = chain(random, 5, 6, 4)
    terms, weights = [matrix - matrix.T, np.eye(len(places))], np.array([1, 1e-7])
    matrix, rhs = np.tensordot(weights, terms, 1), random.random((len(places), 2)) * [1, 1e-20]
    x = solver(terms, places).factorize(weights)(rhs, transpose)
    expected = np.linalg.solve(matrix.T if transpose else matrix, rhs)
    assert x == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("gap", [1e-3, 1e-9, 1e-12])
def test_a_small_pivot_of_an_ill_conditioned_matrix_leaves_a_residual_of_round_off(gap):
    matrix = np.array([[1e-9, 0.7, 0.3], [0.7, 0.9, 0.1], [0.3, 0.1, 0]])
    matrix[2, 2] = gap + matrix[2, :2] @ np.linalg.solve(matrix[:2, :2], matrix[:2, 2])
    rhs = np.ones(3)
    x = solver([matrix], np.array([0, 0, 2])).factorize(np.ones(1))(rhs)
    assert backward_error(matrix, x, rhs) < 1e-14


def test_a_singular_matrix_with_a_small_pivot_is_refused():
    matrix = np.array([[1e-9, 0.7, 0.3], [0.7, 0.9, 0.1], [0.3, 0.1, 0]])
    matrix[2, 2] = matrix[2, :2] @ np.linalg.solve(matrix[:2, :2], matrix[:2, 2])
    with pytest.raises(hm.Error, match="singular"):
        solver([matrix], np.array([0, 0, 2])).factorize(np.ones(1))


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 1e-11])
def test_ill_conditioned_systems_keep_a_backward_error_of_round_off(gap):
    places, matrix = chain(np.random.default_rng(1), 6, 5, 4)
    matrix = matrix + matrix.T
    matrix -= (np.linalg.eigvalsh(matrix)[20] + gap) * np.eye(len(matrix))
    rhs = np.ones(len(matrix))
    assert backward_error(matrix, solver([matrix], places).factorize(np.ones(1))(rhs), rhs) < 1e-13


def test_a_singular_system_is_refused():
    laplacian = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]) / 3
    with pytest.raises(hm.Error, match="singular"):
        solver([laplacian], np.array([0, 2, 4])).factorize(np.ones(1))


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(("vertex", "inner"), [(1, 0), (2, 1), (4, 0), (7, 6), (9, 14), (30, 21)])
def test_definite_systems_of_every_shape_need_no_pivoting(vertex, inner, symmetric, monkeypatch):
    monkeypatch.setattr(BandedSolver, "invert", None)
    random = np.random.default_rng(vertex)
    places, matrix = chain(random, 4, vertex, inner)
    matrix = (matrix + matrix.T if symmetric else matrix) + len(places) ** 0.5 * 4 * np.eye(
        len(places)
    )
    free = np.flatnonzero(random.random(len(places)) < 0.9)
    frontal, rhs = (
        solver([matrix, np.eye(len(places))], places, free),
        random.random((len(places), 6)),
    )
    for shift in range(3):  # the third sum is one of packed terms
        part = matrix[np.ix_(free, free)] + shift * np.eye(len(free))
        inverse = frontal.factorize(np.array([1.0, shift]))
        assert inverse(rhs)[free] == pytest.approx(np.linalg.solve(part, rhs[free]), abs=1e-14)
        assert inverse(rhs, True)[free] == pytest.approx(
            np.linalg.solve(part.T, rhs[free]), abs=1e-14
        )


@pytest.mark.parametrize("link", [0, 1e-30])
def test_unknowns_are_solved_apart_only_if_nothing_links_them(link):
    random = np.random.default_rng(0)
    places, whole = chain(random, 5, 16, 16)
    whole += 30 * np.eye(len(places))
    odd = np.arange(len(places)) % 2 == 1
    matrix = whole * np.where(odd[:, None] == odd, 1, link)
    frontal = solver([matrix], places)
    x, expected = frontal.factorize(np.ones(1))(1.0 * odd), np.linalg.solve(matrix, odd)
    assert x == pytest.approx(expected, rel=1e-9, abs=0)
    assert (frontal.footprint < 0.6 * solver([whole], places).footprint) == (link == 0)


@pytest.mark.parametrize(("row", "column"), [(0, 3), (3, 0), (1, 3), (1, 4), (4, 1), (0, 4)])
def test_an_entry_outside_the_fronts_is_refused_however_small(row, column):
    places, matrix = chain(np.random.default_rng(0), 2, 1, 1)
    stray = np.zeros((5, 5))
    stray[row, column] = 1e-300
    with pytest.raises(OutsideFronts, match=f"row {row} "):
        solver([matrix, stray], places)


def test_a_slight_asymmetry_is_not_lost():
    places, matrix = chain(np.random.default_rng(2), 3, 4, 2)
    matrix = matrix + matrix.T + 12 * np.eye(len(places))
    matrix[5, 2] += 1e-10
    rhs = np.ones(len(places))
    assert backward_error(matrix, solver([matrix], places).factorize(np.ones(1))(rhs), rhs) < 1e-15


def test_the_even_and_odd_modes_of_a_symmetric_channel_are_solved_apart():
    def footprint(center):
        channel = hm.Channel(6, center=center, width=lambda x: 1 + x / 6)
        return truth_of(flow.Flow(hm.HiMod(channel, 10, 2, 8))).system.solver.footprint

    assert footprint(0) < 0.6 * footprint(lambda x: 1e-9 * x)


def test_lapack_alone_gives_the_same_flow():
    script = (
        "from himod_rbnics.cases import flow; from himod_rbnics.native import is_available;"
        "print(is_available(), flow.Flow(flow.himod()).solve(flow.MU).outputs['flux'])"
    )
    environment = os.environ | {"HIMOD_KERNELS": "0"}
    found, flux = subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert found == b"False"
    expected = flow.Flow(flow.himod()).solve(flow.MU).outputs["flux"]
    assert float(flux) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("pivot", [2, 1e-6, 0])  # by the kernel, refined, and by LAPACK
def test_factors_outlive_their_solver_and_do_not_keep_it_alive(pivot):
    matrix = np.array([[pivot, 1.0], [1, 1]])
    frontal = solver([matrix], np.array([0, 2]))
    inverse, alive = frontal.factorize(np.ones(1)), weakref.ref(frontal)
    del frontal
    assert alive() is None
    assert inverse(matrix @ [1, 2]) == pytest.approx([1, 2])
