"""Proved bounds enclose the eigenvalues that dense LAPACK finds."""

import gc

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from himod_rbnics.linalg.certificates import Prover
from himod_rbnics.linalg.eigenvalues import Eigensolver, count_negative
from himod_rbnics.online.stability import Anchors


class Case:
    """Badly scaled banded matrices, whose first unknown is fixed."""

    def __init__(self, size, scale):
        random = np.random.default_rng(size)
        units = sparse.diags_array(10.0 ** random.uniform(-3, 3, size + 1))

        def banded(*diagonal):
            bands = random.uniform(-1, 1, (3, size + 1)) + np.array(diagonal)[:, None]
            return sparse.dia_array((bands, [-1, 0, 1]), shape=(size + 1,) * 2)

        root = banded(0, 4, 0)
        self.x, self.a, self.b = (
            sparse.csr_array(units @ m @ units)
            for m in (root.T @ root, scale * banded(0, 0, 1), scale * banded(-1, 5, 1))
        )
        self.prover = Prover(self.x, np.arange(1, size + 1))
        self._root = np.linalg.inv(np.linalg.cholesky(self.x.toarray()[1:, 1:]))

    def dense(self, matrix):
        """A matrix in an orthonormal basis."""
        return self._root @ matrix.toarray()[1:, 1:] @ self._root.T

    def inverse(self, matrix):
        inverse = scipy.linalg.block_diag(0, np.linalg.inv(matrix.toarray()[1:, 1:]))
        return lambda rhs, transpose=False: (inverse.T if transpose else inverse) @ rhs


@pytest.fixture(scope="module", params=[(1, 1), (7, 1e8), (150, 1), (151, 1e-8)], ids=str)
def case(request):
    return Case(*request.param)


def assert_encloses(interval, matrix):
    values = np.linalg.eigvalsh(matrix + matrix.T) / 2
    slack = 0.15 * np.abs(values).max()
    assert values[0] - slack < interval[0] <= values[0]
    assert values[-1] <= interval[1] < values[-1] + slack


def test_the_spectrum_is_enclosed(case):
    for matrix in (case.a, case.b, -case.b, case.x):
        assert_encloses(case.prover.spectrum(matrix), case.dense(matrix))


def test_the_spectrum_relative_to_an_anchor_is_enclosed(case):
    interval = case.prover.relative_spectrum(case.a, case.b, case.inverse(case.b))
    assert_encloses(interval, np.linalg.solve(case.dense(case.b), case.dense(case.a)))


def test_singular_values_are_enclosed_even_from_a_wrong_estimate(case):
    largest, least = scipy.linalg.svdvals(case.dense(case.b))[[0, -1]]
    assert largest <= case.prover.norm(case.b, case.inverse(case.x)) < 1.15 * largest
    assert 0.9 * least < case.prover.least_singular_value(case.b, least) <= least
    assert 0 < case.prover.least_singular_value(case.b, 3 * least) <= least
    assert case.prover.least_singular_value(case.b, 100 * least) == 0


def test_coercivity_is_decided_on_both_sides_of_the_constant(case):
    alpha = np.linalg.eigvalsh(case.dense(case.b + case.b.T))[0] / 2
    assert case.prover.is_coercive(case.b, 0.99 * alpha)
    assert not case.prover.is_coercive(case.b, 1.0001 * alpha)


def test_an_eigensolver_that_misses_the_extreme_value_does_not_spoil_the_bound(monkeypatch):
    case, dominant = Case(20, 1), Eigensolver.dominant
    monkeypatch.setattr(Eigensolver, "dominant", lambda *arguments: dominant(*arguments) / 5)
    values = np.linalg.eigvalsh(case.dense(case.a + case.a.T)) / 2
    lower, upper = case.prover.spectrum(case.a)
    assert lower <= values[0] and values[-1] <= upper
    norm = scipy.linalg.svdvals(case.dense(case.a))[0]
    assert case.prover.norm(case.a, case.inverse(case.x)) >= norm


def test_one_anchor_bounds_the_least_singular_value_at_any_thetas(case):
    terms, point = (case.a, case.b), np.array([-0.2, 1])
    anchor = point[0] * case.a + point[1] * case.b
    beta = scipy.linalg.svdvals(case.dense(anchor))[-1]
    slopes = [case.prover.relative_spectrum(a, anchor, case.inverse(anchor)) for a in terms]
    anchors = Anchors(point[None], np.array([beta]), *beta * np.transpose(slopes)[:, None])
    thetas = np.random.default_rng(0).uniform([-1, -1], [1, 3], (30, 2))
    a, b = map(case.dense, terms)
    exact = np.array([scipy.linalg.svdvals(s * a + t * b)[-1] for s, t in thetas])
    assert (anchors(thetas) <= exact).all() and (anchors(thetas) > 0).mean() > 0.3
    assert anchors(7 * point) == pytest.approx(7 * beta)


@pytest.mark.parametrize(("metric", "operator"), [(1e-30, 1), (1, 1e-30), (1e20, 1e40)])
def test_an_eigenvalue_is_found_in_any_units(metric, operator):
    solver = Eigensolver(sparse.csr_array(metric * sparse.eye_array(200)))
    found = solver.dominant(lambda x: operator * np.arange(1, 201) * x, 1e-7)
    assert found * metric / operator == pytest.approx(200)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, MemoryError])
def test_an_exception_passes_through_the_eigensolver_unchanged(kind, capfd):
    calls = []

    def apply(x):
        calls.append(x)
        if len(calls) == 5:
            raise kind
        return np.arange(1, 201) * x

    solver = Eigensolver(sparse.csr_array(sparse.eye_array(200)))
    with pytest.raises(kind):
        solver.dominant(apply, 1e-7)
    assert solver.dominant(apply, 1e-7) == pytest.approx(200)
    gc.collect()
    assert capfd.readouterr().err == ""


def test_the_inertia_counts_pivots_of_two_rows_and_reports_a_singular_matrix():
    assert count_negative(sparse.csr_array([[0.0, 1, 0], [1, 0, 0], [0, 0, -2]])) == 2
    assert count_negative(sparse.csr_array([[1.0, 1], [1, 1]])) is None
