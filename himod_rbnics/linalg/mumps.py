"""Sparse LU factorization by MUMPS, through PETSc."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.solver import Inverse, Solver, singular


def to_petsc(matrix: Any) -> Any:
    """A copy of a scipy matrix or of a vector, on this process alone."""
    if matrix.ndim == 1:
        return PETSc.Vec().createWithArray(matrix.copy(), comm=PETSc.COMM_SELF)
    csr = sparse.csr_array(matrix).sorted_indices()
    arrays = csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), csr.data
    return PETSc.Mat().createAIJ(csr.shape, csr=arrays, comm=PETSc.COMM_SELF)


def factorize_by_mumps(matrix: PETSc.Mat) -> PETSc.PC:
    """The LU factors of a matrix, on the ranks that hold it."""
    factors = PETSc.PC().create(matrix.comm)
    factors.setOperators(matrix)
    factors.setType("lu")
    factors.setFactorSolverType("mumps")
    factors.setFactorSetUpSolverType()
    factors.getFactorMatrix().setMumpsIcntl(14, 200)  # room for a saddle point's late pivots
    factors.setUp()
    if factors.getFailedReason():
        raise singular()
    return factors


class MumpsSolver(Solver):
    """The solver for unknowns in any order."""

    def __init__(
        self, matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray
    ) -> None:
        super().__init__(matrices, free, dual)
        self._matrices = [matrix[free][:, free] for matrix in matrices]

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        scaling = sparse.diags_array(scale)
        matrix = to_petsc(scaling @ combine(weights, self._matrices) @ scaling)
        factors = factorize_by_mumps(matrix)
        x, b = matrix.createVecs()

        def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            if rhs.ndim == 2:
                return np.array([solve(c, transpose) for c in rhs.T]).reshape(rhs.T.shape).T
            b.array[:] = rhs
            (factors.applyTranspose if transpose else factors.apply)(b, x)
            return x.array.copy()

        return solve
