"""Inf-sup constants of sparse systems, by SLEPc."""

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
from himod_rbnics.linalg.system import Unknowns

_DENSE = 100  # unknowns below which a Krylov space would be the whole space


def inf_sup_constant(operator: Any, inner_product: sparse.csr_array, unknowns: Unknowns) -> float:
    """The least singular value of an operator in the norm of X; with a pressure, that of its B.

    Both are found from the largest eigenvalue of an inverse: 1 / beta^2 belongs to
    A^-1 X A^-T X, and for flow to (B X^-1 B^T)^-1 X, which one saddle-point solve applies.
    """
    pressure = unknowns.is_pressure
    if pressure.any():
        u, p = sparse.diags_array(1.0 * ~pressure), sparse.diags_array(1.0 * pressure)
        operator = sparse.csr_array(u @ inner_product @ u + u @ operator @ p + p @ operator @ u)
    if not sparse.issparse(operator):
        return 0.0
    try:
        inverse = unknowns.prepare((operator,))(np.ones(1))
    except SolverError:
        return 0.0
    active = np.flatnonzero(pressure if pressure.any() else ~unknowns.fixed)
    columns = sparse.csr_array(inner_product[:, active])

    def apply(x: np.ndarray) -> np.ndarray:
        if pressure.any():
            return -(columns.T @ inverse(columns @ x))
        return columns.T @ inverse(inner_product @ inverse(columns @ x, True))

    return largest_eigenvalue(apply, columns[active]) ** -0.5


def largest_eigenvalue(apply: Callable[[np.ndarray], np.ndarray], metric: Any) -> float:
    """The largest lambda of S x = lambda M x, for a symmetric S that is given by its action."""
    size = metric.shape[0]
    if size <= _DENSE:
        return float(scipy.linalg.eigvalsh(apply(np.eye(size)), metric.toarray())[-1])

    class Shell:
        def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
            y.array[:] = apply(x.array_r)

    shell = PETSc.Mat().createPython((size, size), Shell(), comm=PETSc.COMM_SELF)
    solver = SLEPc.EPS().create(PETSc.COMM_SELF)
    solver.setOperators(shell, to_petsc(metric))
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    solver.setDimensions(1, 48)
    # The error of an eigenvalue is the square of this, unless others lie as close to it.
    solver.setTolerances(1e-7, 2000)
    solver.solve()
    if not solver.getConverged():
        raise SolverError("The eigenvalue solver did not converge.")
    return float(solver.getEigenvalue(0).real)
