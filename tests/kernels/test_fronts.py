"""The frontal solver against LAPACK's dense one."""

import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import himod_rbnics as hm
from himod_rbnics.cases import flow
from himod_rbnics.linalg.frontal import FrontalSolver


def chain(random, cells, vertex, inner):
    """The places of unknowns along a fiber, and which of them may be coupled."""
    places = np.repeat(np.arange(2 * cells + 1), ([vertex, inner] * (cells + 1))[:-1])
    low, high = np.minimum.outer(places, places), np.maximum.outer(places, places)
    return places, random.standard_normal(low.shape) * (high <= low // 2 * 2 + 2)


def solver(matrices, places, free=None):
    free = np.arange(len(places)) if free is None else free
    terms = [sparse.csr_array(matrix) for matrix in matrices]
    return FrontalSolver(terms, free, np.zeros(len(places), dtype=bool), places)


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
def test_indefinite_systems_are_solved_as_by_lapack(
    seed, cells, vertex, inner, symmetric, transpose
):
    random = np.random.default_rng(seed)
    places, first = chain(random, cells, vertex, inner)
    terms = [first, chain(random, cells, vertex, inner)[1]]
    terms = [term + term.T for term in terms] if symmetric else terms
    free = np.flatnonzero((random.random(len(places)) < 0.8) | (np.arange(len(places)) == 0))
    frontal, rhs = solver(terms, places, free), random.standard_normal((len(places), 3))
    for weights in random.standard_normal((2, 2)):  # the second one combines dense fronts
        matrix = np.tensordot(weights, terms, 1)[np.ix_(free, free)]
        matrix = matrix.T if transpose else matrix
        x = frontal.factorize(weights)(rhs, transpose)
        assert backward_error(matrix, x[free], rhs[free]) < 2e-13
        assert x[free] == pytest.approx(np.linalg.solve(matrix, rhs[free]), rel=1e-6, abs=1e-9)
        assert not np.delete(x, free, axis=0).any()


@pytest.mark.parametrize("pivot", [0, 1e-14, 1e-8])
@pytest.mark.parametrize("skew", [0, 1])
def test_a_tiny_pivot_within_a_front_goes_to_lapack(pivot, skew):
    matrix = np.array([[pivot, 1, 0], [1 + skew, 1, 1], [0, 1, 3]])
    x = solver([matrix], np.array([0, 2, 4])).factorize(np.ones(1))(matrix @ [1, 2, 3])
    assert x == pytest.approx([1, 2, 3], rel=1e-14)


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


def test_a_viscosity_and_a_load_need_no_new_factorization(monkeypatch):
    calls, factorize = [], FrontalSolver._decompose
    monkeypatch.setattr(FrontalSolver, "_decompose", lambda *a: calls.append(1) or factorize(*a))
    problem = flow.Flow(flow.himod())
    problem.solve([1, 5, 1, 1, 1])
    assert problem.solve(flow.MU).outputs["flux"] == pytest.approx(3.775134e-3, rel=1e-6)
    assert len(calls) == 1


def test_lapack_alone_gives_the_same_flow():
    script = (
        "from himod_rbnics.cases import flow; from himod_rbnics.kernels import library;"
        "print(library(), flow.Flow(flow.himod()).solve(flow.MU).outputs['flux'])"
    )
    environment = os.environ | {"HIMOD_KERNELS": "0"}
    found, flux = subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert found == b"None"
    expected = flow.Flow(flow.himod()).solve(flow.MU).outputs["flux"]
    assert float(flux) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("pivot", [2, 0])  # by the kernel, and by LAPACK
def test_factors_outlive_their_solver_and_do_not_keep_it_alive(pivot):
    matrix = np.array([[pivot, 1.0], [1, 1]])
    frontal = solver([matrix], np.array([0, 2]))
    inverse, alive = frontal.factorize(np.ones(1)), weakref.ref(frontal)
    del frontal
    assert alive() is None
    assert inverse(matrix @ [1, 2]) == pytest.approx([1, 2])
