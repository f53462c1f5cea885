"""`solver_along` on matrices of any sparsity, with the kernels and without, against numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import linalg

from himod_rbnics import native
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.frontal import FrontalSolver, solver_along
from himod_rbnics.linalg.superlu import SuperLUSolver


@pytest.fixture(scope="module", params=[FrontalSolver, BandedSolver])
def along_fiber(request):
    """The solver for matrices that stay in their cells: the first needs the kernels."""
    if request.param is FrontalSolver and not native.is_available():
        pytest.skip("the kernels are not built: run `himod compile`")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(native, "is_available", lambda: request.param is FrontalSolver)
        yield request.param


def share_a_cell(places):
    cells = 2 * np.arange(places.max() // 2 + 1)
    is_in = (cells <= places[:, None]) & (places[:, None] <= cells + 2)
    return (is_in[:, None] & is_in).any(axis=2)


def solver_for(terms, places, free=None):
    free = np.arange(len(places)) if free is None else free
    matrices = [sparse.csr_array(term) for term in terms]
    return solver_along(places, 0 * places)(matrices, free, np.zeros(len(places), dtype=bool))


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 40),
    last_place=st.integers(0, 12),
    strays=st.integers(0, 3),
    symmetric=st.booleans(),
    transpose=st.booleans(),
)
def test_any_sparsity_in_any_numbering_is_solved_as_by_numpy(
    along_fiber, seed, size, last_place, strays, symmetric, transpose
):
    random = np.random.default_rng(seed)
    places = random.integers(0, last_place + 1, size)
    pattern = share_a_cell(places) & (random.random((2, size, size)) < 0.5)
    pattern[tuple(random.integers(0, pattern.shape, (strays, 3)).T)] = True
    terms = random.standard_normal(pattern.shape) * (pattern | np.eye(size, dtype=bool))
    terms = terms + terms.swapaxes(1, 2) if symmetric else terms
    free = random.permutation(size)[: random.integers(size // 2, size) + 1]
    solver, rhs = solver_for(terms, places, free), random.standard_normal((size, 2))

    block = np.ix_(free, free)
    has_strays = (terms.any(axis=0) & ~share_a_cell(places))[block].any()
    is_general = has_strays and along_fiber is not FrontalSolver
    assert type(solver) is (SuperLUSolver if is_general else along_fiber)
    for weights in random.standard_normal((3, 2)):
        matrix, expected = np.tensordot(weights, terms, 1)[block], np.zeros(rhs.shape)
        expected[free] = np.linalg.solve(matrix.T if transpose else matrix, rhs[free])
        error = np.abs(solver.factorize(weights)(rhs, transpose) - expected).max()
        assert error < 1e-12 * np.linalg.cond(matrix) * np.abs(expected).max()


def test_a_current_divides_between_the_branches_of_a_y(along_fiber):
    # Unit resistors: the stem 0-1-2, and the branches 2-3-4 and 2-5-6-7, whose ends are grounded.
    edges = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (6, 7)])
    incidence = np.eye(8)[edges[:, 0]] - np.eye(8)[edges[:, 1]]
    solver = solver_for([incidence.T @ incidence], 2 * np.arange(8), np.array([0, 1, 2, 3, 5, 6]))
    potential = solver.factorize(np.ones(1))(np.eye(8)[0])
    assert potential == pytest.approx([3.2, 2.2, 1.2, 0.6, 0, 0.8, 0.4, 0], abs=1e-14)


def test_a_multiplier_of_the_mean_leaves_the_factors_sparse(along_fiber, monkeypatch):
    made, splu = [], linalg.splu
    monkeypatch.setattr(linalg, "splu", lambda *a, **k: made.append(splu(*a, **k)) or made[-1])
    # -u'' + c = 1 with Neumann ends and the mean 2, so u = 2 and c = 1.
    size = 4000
    difference = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    mean = sparse.csr_array(np.full((1, size), 1 / size))
    matrix = sparse.block_array([[size * difference.T @ difference, mean.T], [mean, None]])
    places, dual = 2 * np.append(np.arange(size), size - 1), np.arange(size + 1) == size
    solver = solver_along(places, 1 * dual)([matrix.tocsr()], np.arange(size + 1), dual)
    solution = solver.factorize(np.ones(1))(np.append(np.full(size, 1 / size), 2))
    assert solution == pytest.approx(np.append(np.full(size, 2), 1), rel=1e-7)
    assert made[0].nnz < 2 * matrix.nnz


def test_stored_zeros_and_fixed_unknowns_link_nothing(along_fiber):
    matrix = sparse.csr_array(np.ones((4, 4)))
    matrix.data[:] = [2, 1, 0, 7, 1, 2, 1, 7, 0, 1, 2, 7, 7, 7, 7, 7]
    solver = solver_for([matrix], 2 * np.arange(4), np.arange(3))
    assert type(solver) is along_fiber
    assert solver.factorize(np.ones(1))(np.array([4.0, 8, 8, 1])) == pytest.approx([1, 2, 3, 0])


def test_the_band_is_narrow_in_any_numbering(along_fiber, monkeypatch):
    widths, invert = [], BandedSolver.invert
    monkeypatch.setattr(
        BandedSolver, "invert", lambda band, *a: widths.append(band.bandwidth) or invert(band, *a)
    )
    vertices = np.random.default_rng(0).permutation(30)
    matrix = 1.0 * (np.abs(vertices[:, None] - vertices) == 1)  # its zero diagonal needs pivoting
    x = solver_for([matrix], 2 * vertices).factorize(np.ones(1))(matrix @ vertices)
    assert x == pytest.approx(vertices, abs=1e-13)
    assert widths == [1]
