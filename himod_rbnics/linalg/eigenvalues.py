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
from himod_rbnics.linalg.mumps import factorize_by_mumps, petsc_errors, to_petsc

_DENSE = 100  # unknowns below which a Krylov space would be most of the whole space


class Eigensolver:
    """Solves S x = lambda M x for one positive definite M, and any S given by its action.

    PETSc's tests for a zero pivot and for a breakdown are absolute. So M gets a unit diagonal, and
    S about a unit size, whatever the user's units are.
    """

    @petsc_errors()
    def __init__(self, metric: sparse.csr_array) -> None:
        self._scaling = sparse.diags_array(metric.diagonal() ** -0.5)
        self._metric = self._scaling @ metric @ self._scaling
        self._petsc = to_petsc(self._metric)

    @petsc_errors()
    def dominant(self, apply: Callable[[np.ndarray], np.ndarray], tolerance: float) -> float:
        """The eigenvalue of largest magnitude, to a relative residual.

        Its error is about the square of that residual, unless other eigenvalues lie as close.
        """
        size, scaling = self._metric.shape[0], self._scaling
        if size <= _DENSE:
            matrix = scaling @ apply(scaling.toarray())
            values = scipy.linalg.eigvalsh(matrix, self._metric.toarray())
            return float(values[np.abs(values).argmax()])
        weights = scaling.diagonal()
        probe = weights * np.random.default_rng(0).standard_normal(size)
        unit = np.abs(weights * apply(probe)).max()
        if not unit:
            return 0.0
        action = _Shell(lambda x: weights * apply(weights * x) / unit)
        shell = PETSc.Mat().createPython((size, size), action, comm=PETSc.COMM_SELF)
        solver = SLEPc.EPS().create(PETSc.COMM_SELF)
        solver.setOperators(shell, self._petsc)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setDimensions(1, 48 if tolerance < 1e-4 else 12)
        solver.setTolerances(tolerance, 2000)
        try:
            solver.solve()
        except BaseException:
            # After a Ctrl-C in mid-iteration SLEPc fails to destroy its solver, so that is kept.
            solver.incRef()
            shell.setPythonContext(None)
            raise
        value = solver.getEigenvalue(0).real if solver.getConverged() else None
        solver.destroy()
        if value is None:
            raise SolverError("The eigenvalue solver did not converge.")
        return float(value * unit)


class _Shell:
    def __init__(self, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        self._apply = apply

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._apply(x.array_r)


@petsc_errors()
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
    try:
        factors = factorize_by_mumps(operator, "cholesky", _count_all_pivots)
    except SolverError:
        return None
    negative, zero, _ = factors.getFactorMatrix().getInertia()
    factors.destroy()
    return None if zero else negative


def _count_all_pivots(mumps: PETSc.Mat) -> None:
    mumps.setMumpsIcntl(13, 1)  # no ScaLAPACK at the root, whose pivots would go uncounted
    mumps.setMumpsIcntl(24, 1)  # count null pivots
    mumps.setMumpsCntl(1, 0.1)  # a strict pivot threshold
