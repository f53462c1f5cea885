import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse

import himod_rbnics as hm
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.eigenvalues import count_negative
from himod_rbnics.linalg.infsup import inf_sup_constant
from himod_rbnics.linalg.mumps import MumpsSolver
from himod_rbnics.linalg.orthonormal import OrthonormalBasis
from himod_rbnics.linalg.superlu import SuperLUSolver
from himod_rbnics.linalg.unknowns import Unknowns

SOLVERS = pytest.mark.parametrize("solver", [BandedSolver, MumpsSolver, SuperLUSolver])
SIZE = 30


@SOLVERS
@pytest.mark.parametrize("transpose", [False, True])
def test_a_combination_is_solved_on_the_free_unknowns(solver, transpose):
    random, free = np.random.default_rng(0), np.delete(np.arange(SIZE), [0, 7])
    terms = np.triu(np.tril(random.normal(size=(2, SIZE, SIZE)), 2), -4)
    weights, rhs = np.array([2e8, -3e8]), random.normal(size=(SIZE, 3))
    inverse = solver(list(map(sparse.csr_array, terms)), free, np.zeros(SIZE, bool)).factorize(
        weights
    )
    matrix, expected = np.tensordot(weights, terms, 1)[np.ix_(free, free)], np.zeros((SIZE, 3))
    expected[free] = np.linalg.solve(matrix.T if transpose else matrix, rhs[free])
    np.testing.assert_allclose(inverse(rhs, transpose), expected, rtol=1e-9)


@SOLVERS
def test_a_matrix_that_is_singular_to_round_off_is_refused(solver):
    difference = np.diff(np.eye(SIZE), axis=0)
    matrix = sparse.csr_array(difference.T * np.sqrt(np.arange(1, SIZE)) @ difference)
    with pytest.raises(hm.Error, match="singular"):
        solver([matrix], np.arange(SIZE), np.zeros(SIZE, bool)).factorize(np.ones(1))


@SOLVERS
def test_a_matrix_with_a_zero_pivot_is_refused(solver):
    matrix = sparse.csr_array(np.ones((4, 4)))
    with pytest.raises(hm.Error, match="singular"):
        solver([matrix], np.arange(4), np.zeros(4, bool)).factorize(np.ones(1))


@pytest.fixture
def petsc_options():
    options = PETSc.Options()
    before = options.getAll()
    yield options
    for name in options.getAll().keys() - before.keys():
        del options[name]


def laplacian(count=100):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(count, count))
    return sparse.csr_array(sparse.kronsum(line, line))


def unknowns_of(matrix, solver):
    none = np.zeros(matrix.shape[0], bool)
    return Unknowns({}, none, none, solver, lambda: matrix)


def test_mumps_out_of_memory_is_not_taken_for_a_singular_matrix(petsc_options):
    matrix = laplacian()
    unknowns = unknowns_of(matrix, MumpsSolver)
    petsc_options["mat_mumps_icntl_23"] = 1
    for compute in (unknowns.invert, count_negative, lambda a: inf_sup_constant(a, a, unknowns)):
        with pytest.raises(hm.Error, match=r"out of memory.* 1 MB"):
            compute(matrix)


def test_an_error_of_petsc_names_its_cause(petsc_options):
    petsc_options["mat_mumps_icntl_23"] = "plenty"
    with pytest.raises(hm.Error, match=r"(?s)PETSc failed.*plenty"):
        count_negative(laplacian(3))


def test_superlu_out_of_memory_is_not_taken_for_a_singular_matrix(monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    monkeypatch.setattr("scipy.sparse.linalg.splu", fail)
    with pytest.raises(hm.Error, match="out of memory"):
        unknowns_of(laplacian(3), SuperLUSolver).invert(laplacian(3))


def test_nearly_dependent_vectors_are_orthonormalized_and_dependent_ones_dropped():
    product = sparse.diags_array(np.geomspace(1, 1e4, SIZE))
    basis, powers = OrthonormalBasis(product), np.vander(np.linspace(0, 1, SIZE), 14, True).T
    for vector in (*powers, powers[2] - powers[5]):
        np.testing.assert_allclose(basis.extend(vector) @ basis.vectors, vector, atol=1e-12)
    np.testing.assert_allclose(basis.vectors @ product @ basis.vectors.T, np.eye(14), atol=1e-13)
