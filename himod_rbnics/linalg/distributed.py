"""LU factorization by MUMPS of a matrix that is a sum of one part from each rank."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.mumps import factorize_by_mumps, petsc_errors, substitute
from himod_rbnics.linalg.solver import Inverse, Solver


class DistributedSolver(Solver):
    """The matrices and the right-hand sides are parts; each rank gets the whole solution."""

    def __init__(
        self, matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray, team: Any
    ) -> None:
        self._team = team
        super().__init__(matrices, free, dual, partial(_total, team))
        self._matrices = [matrix[free][:, free] for matrix in matrices]

    @petsc_errors()
    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        part = sparse.coo_array(combine(weights, self._matrices))
        matrix = PETSc.Mat().createAIJ(part.shape, comm=self._team)
        matrix.setPreallocationCOO(part.row.astype(PETSc.IntType), part.col.astype(PETSc.IntType))
        matrix.setValuesCOO(part.data * scale[part.row] * scale[part.col])
        factors = factorize_by_mumps(matrix)
        x, b = matrix.createVecs()
        own = slice(*b.getOwnershipRange())

        def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            b.array[:] = _total(self._team, rhs)[own]
            substitute(factors, b, x, transpose)
            return np.concatenate(self._team.allgather(x.array))

        return solve


def _total(team: Any, part: np.ndarray) -> np.ndarray:
    total = np.empty_like(part)
    team.Allreduce(np.ascontiguousarray(part), total)
    return total
