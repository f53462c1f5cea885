"""Sparse LU factorization with threshold pivoting, by scipy's SuperLU."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.scaling import magnitudes
from himod_rbnics.linalg.solver import Inverse, Solver, out_of_memory, singular

_THRESHOLD = 0.1  # a diagonal entry is the pivot if it is this part of its column's largest


class SuperLUSolver(Solver):
    """The solver for any sparsity, such as that of a branched fiber or of a lumped unknown.

    A dense row that became a pivot early would fill the factors. So, as in UMFPACK, each row is
    divided by its 1-norm, and a pivot on the diagonal is preferred.
    """

    def __init__(
        self, matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray
    ) -> None:
        super().__init__(matrices, free, dual)
        self._matrices = [matrix[free][:, free] for matrix in matrices]

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        from scipy.sparse.linalg import splu  # slow to import, and most problems never need it

        scaling = sparse.diags_array(scale)
        matrix = sparse.csr_array(scaling @ combine(weights, self._matrices) @ scaling)
        norms = magnitudes(matrix).sum(axis=1)
        if not norms.all():
            raise singular()
        rows = sparse.diags_array(1 / norms)
        try:
            factors = splu(sparse.csc_array(rows @ matrix), diag_pivot_thresh=_THRESHOLD)
        except (RuntimeError, MemoryError) as error:
            # Beside a zero pivot, scipy reports only allocations that fail.
            raise (singular() if "singular" in str(error) else out_of_memory("SuperLU")) from error

        def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            # A^-1 = (R A)^-1 R, and A^-T = R (R A)^-T.
            return rows @ factors.solve(rhs, "T") if transpose else factors.solve(rows @ rhs)

        return solve
