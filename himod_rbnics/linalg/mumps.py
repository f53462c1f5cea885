"""Sparse factorizations by MUMPS, through PETSc, and the errors of both."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from himod_rbnics.errors import LibraryError
from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.solver import Inverse, Solver, out_of_memory, singular

_PETSC_NO_MEMORY = 55
# The values of MUMPS's INFOG(1), by cause.
_SINGULAR = {-6, -10}
_NO_MEMORY = {-5, -7, -13}
_OVER_LIMIT = -19
_NO_ROOM = {-8, -9, -11, -14, -15, -17, -20}
#: The work space beyond MUMPS's estimate, in percent, for the late pivots of a saddle point.
_ROOMS = 200, 1600, 12800


@contextmanager
def petsc_errors() -> Iterator[None]:
    """Raise what went wrong in PETSc or SLEPc under its own name. This is a decorator too."""
    try:
        yield
    except (PETSc.Error, SystemError) as wrapper:
        # slepc4py reports PETSc's errors, and those of a callback, as the cause of a SystemError.
        error: BaseException = wrapper
        while isinstance(error, PETSc.Error | SystemError) and error.__cause__:
            error = error.__cause__
        if not isinstance(error, PETSc.Error):
            raise error from None
        if error.ierr == _PETSC_NO_MEMORY:
            raise out_of_memory("PETSc") from error
        raise LibraryError(f"PETSc failed with {error}") from error


def to_petsc(matrix: Any) -> Any:
    """A copy of a scipy matrix or of a vector, on this process alone."""
    if matrix.ndim == 1:
        return PETSc.Vec().createWithArray(matrix.copy(), comm=PETSc.COMM_SELF)
    csr = sparse.csr_array(matrix).sorted_indices()
    arrays = csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), csr.data
    return PETSc.Mat().createAIJ(csr.shape, csr=arrays, comm=PETSc.COMM_SELF)


@petsc_errors()
def factorize_by_mumps(
    matrix: PETSc.Mat, kind: str = "lu", configure: Callable[[PETSc.Mat], None] | None = None
) -> PETSc.PC:
    """The factors of a matrix, on the ranks that hold it.

    Args:
        matrix: What to factorize.
        kind: "lu", or "cholesky" for L D L^T.
        configure: Sets further controls of MUMPS.

    Raises:
        SolverError: The matrix is singular.
        LibraryError: The factorization failed for any other cause.
    """
    for room in _ROOMS:
        factors = PETSc.PC().create(matrix.comm)
        factors.setOperators(matrix)
        factors.setType(kind)
        factors.setFactorSolverType("mumps")
        factors.setFactorSetUpSolverType()
        mumps = factors.getFactorMatrix()
        mumps.setMumpsIcntl(14, room)
        if configure:
            configure(mumps)
        factors.setUp()
        if mumps.getMumpsInfog(1) not in _NO_ROOM or room == _ROOMS[-1]:
            break
        mumps.destroy()
        factors.destroy()
    _require_success(mumps)
    return factors


@petsc_errors()
def refactorize(factors: PETSc.PC) -> bool:
    """Whether the analysis of some factors has served for the new entries of their matrix."""
    factors.setUp()
    return factors.getFactorMatrix().getMumpsInfog(1) >= 0


@petsc_errors()
def substitute(factors: PETSc.PC, rhs: PETSc.Vec, solution: PETSc.Vec, transpose: bool) -> None:
    """Solve with the factors. That takes memory too, and PETSc would only fill in infinities."""
    (factors.applyTranspose if transpose else factors.apply)(rhs, solution)
    _require_success(factors.getFactorMatrix())


def _require_success(mumps: PETSc.Mat) -> None:
    status = mumps.getMumpsInfog(1)
    if status >= 0:
        return
    if status in _SINGULAR:
        raise singular()
    codes = f"INFOG(1) = {status}, INFOG(2) = {mumps.getMumpsInfog(2)}"
    limit = mumps.getMumpsIcntl(23)
    if limit and (status == _OVER_LIMIT or status in _NO_ROOM):
        raise LibraryError(
            f"MUMPS ran out of memory: the PETSc option mat_mumps_icntl_23 limits it to {limit} "
            f"MB ({codes}). Raise that limit, or use fewer cells or modes."
        )
    if status in _NO_MEMORY:
        raise out_of_memory(f"MUMPS ({codes})")
    if status in _NO_ROOM:
        raise LibraryError(
            f"MUMPS ran out of memory in its work space ({codes}). Raise the PETSc option "
            f"mat_mumps_icntl_14, which is {mumps.getMumpsIcntl(14)}."
        )
    raise LibraryError(f"MUMPS failed with {codes}, which its users' guide explains.")


class MumpsSolver(Solver):
    """The solver for unknowns in any order."""

    def __init__(
        self, matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray
    ) -> None:
        super().__init__(matrices, free, dual)
        self._matrices = [matrix[free][:, free] for matrix in matrices]

    @petsc_errors()
    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        scaling = sparse.diags_array(scale)
        matrix = to_petsc(scaling @ combine(weights, self._matrices) @ scaling)
        factors = factorize_by_mumps(matrix)
        x, b = matrix.createVecs()

        def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            if rhs.ndim == 2:
                return np.array([solve(c, transpose) for c in rhs.T]).reshape(rhs.T.shape).T
            b.array[:] = rhs
            substitute(factors, b, x, transpose)
            return x.array.copy()

        return solve
