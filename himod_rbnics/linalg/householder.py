"""The triangular factor of a QR factorization, for a set of vectors that grows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack


class GrowingQR:
    """The coordinates of vectors in an orthonormal basis of their span, which is never formed.

    Householder's reflections need no decision on rank: a dependent vector just has a last
    coordinate at the level of round-off. Their product is H = I - V^T T V.

    Args:
        size: The length of the vectors.
        inner_product: Its matrix X, if it is not the Euclidean one. The leading columns Q of H
            are independent even if the vectors are not, so Q^T X Q is as well conditioned as X,
            and its Cholesky factor turns their coordinates into those of that inner product.
    """

    def __init__(self, size: int, inner_product: Any = None) -> None:
        self._product = inner_product
        # An unknown that has no function, as in the gaps of a tree, has no size either.
        sizes = 1.0 if inner_product is None else inner_product.diagonal()
        self._scale = np.sqrt(np.where(sizes > 0, sizes, 1))
        self._v = self._room = np.empty((0, size))
        self._t = self._gram = self._table = np.empty((0, 0))

    @property
    def coordinates(self) -> np.ndarray:
        """One row for each vector. It is zero past the basis vector that the vector added."""
        if self._product is None:
            return self._table
        return self._table @ np.linalg.cholesky(self._gram)

    def extend(self, vectors: np.ndarray) -> None:
        """Add vectors, as rows."""
        (old, size), nonzero = self._v.shape, np.flatnonzero(vectors.any(axis=1))
        rest = np.ascontiguousarray(vectors[nonzero])
        if self._product is not None:
            rest *= self._scale
        if old:
            rest -= rest @ self._v.T @ self._t @ self._v
        count, first = min(len(rest), size - old), len(self._table)
        self._table = _enlarged(self._table, len(vectors), count)
        self._table[first + nonzero, :old] = rest[:, :old]
        if not count:
            return
        # Unlike scipy's qr, this recursive one stays fast once the vectors exceed the cache.
        packed, t, _ = lapack.dgeqrt(count, rest[:, old:].T, overwrite_a=True)
        # The triangle of R moves to the table, and the reflectors get their unit diagonal.
        top, rows = packed[:count].T, np.arange(len(rest))
        self._table[first + nonzero, old:] = triangle = top * (rows[:, None] >= rows[:count])
        top -= triangle
        top[rows[:count], rows[:count]] = 1
        self._reflect(packed[:, :count].T, t[:, :count])
        if self._product is not None:
            self._measure(old)

    def _reflect(self, reflectors: np.ndarray, t: np.ndarray) -> None:
        """Multiply H by more reflections, which leave the earlier coordinates alone."""
        old, count = len(self._v), len(reflectors)
        coupling = -self._t @ (self._v[:, old:] @ reflectors.T) @ t
        self._t = _enlarged(self._t, count, count)
        self._t[:old, old:], self._t[old:, old:] = coupling, t
        if not old:
            self._v = self._room = reflectors
            return
        if len(self._room) < old + count:
            self._room = _enlarged(self._v, count + max(32, old // 2), 0)
        self._v = self._room[: old + count]
        self._v[old:, old:] = reflectors

    def _measure(self, old: int) -> None:
        """Extend the lower triangle of Q^T X Q."""
        v, t, rank = self._v, self._t, len(self._v)
        scale = np.reshape(self._scale, (-1, 1))
        q = v.T @ (-t @ v[:, old:rank])
        q[old:rank] += np.eye(rank - old)
        q /= scale
        images = self._product @ q
        images /= scale
        self._gram = _enlarged(self._gram, rank - old, rank - old)
        self._gram[old:] = images[:rank].T - (v @ images).T @ t @ v[:, :rank]


def _enlarged(array: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """An array with more rows and columns of zeros. `np.pad` is ten times slower on small ones."""
    larger = np.zeros((len(array) + rows, array.shape[1] + columns))
    larger[: len(array), : array.shape[1]] = array
    return larger
