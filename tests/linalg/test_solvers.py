import numpy as np
import pytest
from scipy import sparse

import himod_rbnics as hm
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.mumps import MumpsSolver
from himod_rbnics.linalg.orthonormal import OrthonormalBasis
from himod_rbnics.linalg.superlu import SuperLUSolver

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


def test_nearly_dependent_vectors_are_orthonormalized_and_dependent_ones_dropped():
    product = sparse.diags_array(np.geomspace(1, 1e4, SIZE))
    basis, powers = OrthonormalBasis(product), np.vander(np.linspace(0, 1, SIZE), 14, True).T
    for vector in (*powers, powers[2] - powers[5]):
        np.testing.assert_allclose(basis.extend(vector) @ basis.vectors, vector, atol=1e-12)
    np.testing.assert_allclose(basis.vectors @ product @ basis.vectors.T, np.eye(14), atol=1e-13)
