import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from himod_rbnics.linalg.householder import GrowingQR


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 12),
    counts=st.lists(st.integers(1, 6), min_size=1, max_size=4),
    weighted=st.booleans(),
)
def test_coordinates_keep_all_inner_products(seed, size, counts, weighted):
    random = np.random.default_rng(seed)
    root = random.standard_normal((size, size)) * 10 ** random.uniform(-3, 3, size)
    product = root.T @ root + np.diag((root**2).sum(axis=0)) if weighted else np.eye(size)
    vectors = random.standard_normal((sum(counts), size)) * (random.random((sum(counts), 1)) < 0.8)
    vectors[-1] = vectors[0]
    factor = GrowingQR(size, sparse.csr_array(product) if weighted else None)
    for rows in np.split(vectors, np.cumsum(counts)[:-1]):
        factor.extend(rows)
    found, expected = factor.coordinates, vectors @ product @ vectors.T
    assert found @ found.T == pytest.approx(expected, abs=1e-13 * np.abs(expected).max())


def test_a_difference_below_the_root_of_round_off_keeps_its_length():
    first, other = np.linalg.qr(np.random.default_rng(0).random((50, 2)))[0].T
    factor = GrowingQR(50)
    factor.extend(first[None])
    factor.extend((first + 1e-11 * other)[None])
    assert np.linalg.norm(np.diff(factor.coordinates, axis=0)) == pytest.approx(1e-11, rel=1e-4)
