"""Eigenvalues of large symmetric problems: estimates by SLEPc, and counts by MUMPS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.mumps import to_petsc

_DENSE = 100  # unknowns below which a Krylov space would be most of the whole space


class Eigensolver:
    """Solves S x = lambda M x for one positive definite M, and any S given by its action."""

    def __init__(self, metric: sparse.csr_array) -> None:
        self.metric = metric
        self._petsc = to_petsc(metric)

    def dominant(self, apply: Callable[[np.ndarray], np.ndarray], tolerance: float) -> float:
        """The eigenvalue of largest magnitude, to a relative residual.

        Its error is about the square of that residual, unless other eigenvalues lie as close.
        """
        size = self.metric.shape[0]
        if size <= _DENSE:
            values = scipy.linalg.eigvalsh(apply(np.eye(size)), self.metric.toarray())
            return float(values[np.abs(values).argmax()])
        shell = PETSc.Mat().createPython((size, size), _Shell(apply), comm=PETSc.COMM_SELF)
        solver = SLEPc.EPS().create(PETSc.COMM_SELF)
        solver.setOperators(shell, self._petsc)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setDimensions(1, 48 if tolerance < 1e-4 else 12)
        solver.setTolerances(tolerance, 2000)
        solver.solve()
        value = solver.getEigenvalue(0).real if solver.getConverged() else None
        solver.destroy()
        if value is None:
            raise SolverError("The eigenvalue solver did not converge.")
        return float(value)


class _Shell:
    def __init__(self, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        self._apply = apply

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._apply(x.array_r)


def count_negative(matrix: Any) -> int | None:
    """The number of negative eigenvalues of a symmetric matrix; None if it is singular.

    By Sylvester's law of inertia, it is that of D in a factorization L D L^T.
    """
    if not matrix.shape[0]:
        return 0
    # Zeros on the diagonal have to be stored, for PETSc's sake.
    upper = sparse.triu(matrix, format="coo")
    diagonal = np.arange(matrix.shape[0])
    places = np.append(upper.row, diagonal), np.append(upper.col, diagonal)
    operator = to_petsc(sparse.coo_array((np.append(upper.data, 0.0 * diagonal), places)))
    operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    factors = PETSc.PC().create(PETSc.COMM_SELF)
    factors.setOperators(operator)
    factors.setType("cholesky")
    factors.setFactorSolverType("mumps")
    factors.setFactorSetUpSolverType()
    mumps = factors.getFactorMatrix()
    mumps.setMumpsIcntl(13, 1)  # no ScaLAPACK at the root, whose pivots would go uncounted
    mumps.setMumpsIcntl(14, 400)  # room for late pivots
    mumps.setMumpsIcntl(24, 1)  # count null pivots
    mumps.setMumpsCntl(1, 0.1)  # a strict pivot threshold
    factors.setUp()
    negative, zero, _ = (0, 1, 0) if factors.getFailedReason() else mumps.getInertia()
    factors.destroy()
    return None if zero else negative
