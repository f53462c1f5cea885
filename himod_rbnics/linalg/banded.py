"""LU factorization with partial pivoting in band storage, by LAPACK."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import lapack

from himod_rbnics.linalg.solver import Inverse, Solver, singular


class BandedSolver(Solver):
    """The solver for unknowns that are ordered along the fiber."""

    def __init__(
        self, matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray
    ) -> None:
        super().__init__(matrices, free, dual)
        entries = [matrix[free][:, free].tocoo() for matrix in matrices]
        for each in entries:
            each.eliminate_zeros()  # a stored zero must not widen the band
        self.bandwidth = max(
            (int(np.abs(e.row - e.col).max(initial=0)) for e in entries), default=0
        )
        # LAPACK keeps A[i, j] at band[2 w + i - j, j], below w rows for the fill-in of pivoting.
        self._rows = 3 * self.bandwidth + 1
        kind = np.int32 if self._rows * len(free) < 2**31 else np.int64
        places = [
            e.col.astype(kind) * (self._rows - 1) + e.row + 2 * self.bandwidth for e in entries
        ]
        starts = np.cumsum([0, *map(len, places)], dtype=kind)
        # One product with this matrix combines all terms, straight into band storage.
        self._combine = sparse.csc_array(
            (np.concatenate([e.data for e in entries]), np.concatenate(places), starts),
            shape=(self._rows * len(free), len(entries)),
        )

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        width = self.bandwidth
        columns = (self._combine @ weights).reshape(len(scale), self._rows)
        padded = np.concatenate([np.zeros(2 * width), scale, np.zeros(width)])
        columns *= as_strided(padded, columns.shape, padded.strides * 2)
        columns *= scale[:, None]
        factors, pivots, info = lapack.dgbtrf(columns.T, width, width, overwrite_ab=True)
        if info:
            raise singular()

        def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            return lapack.dgbtrs(factors, width, width, rhs, pivots, trans=int(transpose))[0]

        return solve
