"""Gram-Schmidt in a given inner product."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

_BLOCK = 16  # vectors from which a QR factorization beats Gram-Schmidt


class OrthonormalBasis:
    """A growing set of vectors, orthonormal in the inner product of a matrix X."""

    def __init__(self, inner_product: Any) -> None:
        self.inner_product = inner_product
        self._rows = np.empty((0, inner_product.shape[0]))
        self._size = 0
        self._doubt: list[float] = []  # the share of noise in each vector

    def __len__(self) -> int:
        return self._size

    @property
    def vectors(self) -> np.ndarray:
        """The basis, as rows."""
        return self._rows[: self._size]

    def norm(self, vector: np.ndarray) -> float:
        """The norm in the inner product."""
        return float(np.sqrt(abs(vector @ (self.inner_product @ vector))))

    def extend(self, vector: np.ndarray, noise: float = 0.0) -> np.ndarray:
        """Add what is new in a vector, and return its coordinates in the basis.

        Nothing is added if the new part can be explained by `noise` in the vector, by the noise
        of earlier vectors, or by round-off. Normalizing it would put a random vector in the basis.
        """
        coordinates = np.zeros(self._size)
        image = self.inner_product @ vector
        norm = np.sqrt(abs(vector @ image))
        floor = max(noise, 1e-14 * norm)
        while norm > floor:
            projection = self.vectors @ image
            coordinates += projection
            vector = vector - projection @ self.vectors
            image = self.inner_product @ vector
            previous, norm = norm, np.sqrt(abs(vector @ image))
            floor = max(floor, np.linalg.norm(coordinates * self._doubt) if noise else 0.0)
            # A pass that cancels little leaves the vector orthogonal to round-off.
            if norm > max(floor, 0.7 * previous):
                self._append(vector / norm)
                self._doubt.append(noise / norm)
                return np.append(coordinates, norm)
        return coordinates

    def extend_all(self, vectors: np.ndarray) -> list[np.ndarray]:
        """`extend` for each row. A first large set goes in at once, which is much faster."""
        if self._size or not _BLOCK <= len(vectors) <= vectors.shape[1]:
            return [self.extend(vector) for vector in vectors]
        q, root, r = factorize_rows(vectors, self.inner_product)
        self._rows = np.ascontiguousarray(scipy.linalg.solve_triangular(root, q.T, trans="T"))
        self._size, self._doubt = len(vectors), [0.0] * len(vectors)
        return list((root @ r).T)

    def _append(self, vector: np.ndarray) -> None:
        if self._size == len(self._rows):
            rows = np.empty((self._size + max(16, self._size // 2), len(vector)))
            rows[: self._size] = self._rows
            self._rows = rows
        self._rows[self._size] = vector
        self._size += 1


def factorize_rows(rows: np.ndarray, inner_product: Any) -> tuple[np.ndarray, ...]:
    """Q, S and R with rows^T = Q R and Q^T X Q = S^T S, where S and R are upper triangular.

    The columns of Q are independent even if the rows are not, so their Gram matrix is as well
    conditioned as X.
    """
    scale = np.sqrt(inner_product.diagonal())
    if not (rank := min(rows.shape)):
        return np.empty((len(scale), 0)), np.empty((0, 0)), np.empty((0, len(rows)))
    # Unlike scipy's qr, the recursive factorization stays fast once the rows exceed the cache.
    packed, blocks, _ = lapack.dgeqrt(min(rank, 32), (rows * scale).T, overwrite_a=True)
    r, identity = np.triu(packed[:rank]), np.eye(len(scale), rank, order="F")
    q, _ = lapack.dgemqrt(packed[:, :rank], blocks, identity, overwrite_c=True)
    q /= scale[:, None]
    return q, np.linalg.cholesky(q.T @ (inner_product @ q)).T, r


def stack_padded(rows: list[np.ndarray], width: int) -> np.ndarray:
    """Coordinates from a growing basis as one array (rows, width), filled up with zeros."""
    table = np.zeros((len(rows), width))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
