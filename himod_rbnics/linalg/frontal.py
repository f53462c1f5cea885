"""Elimination cell by cell along the fiber, which leaves out the zeros that a band would hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from himod_rbnics import native
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.branching import plan_fronts
from himod_rbnics.linalg.refinement import Refined
from himod_rbnics.linalg.scaling import magnitudes
from himod_rbnics.linalg.solver import Factors, Inverse, Solver, SolverKind
from himod_rbnics.linalg.superlu import SuperLUSolver
from himod_rbnics.native.fronts import LDU, Fronts, Plan

STABLE = 400.0  # a growth of the factors that leaves a backward error of round-off
_FOR_MUMPS = 100_000  # entries, from which MUMPS is faster than SuperLU
_REFINABLE = 1e11  # one that leaves some digits
_SYMMETRIC = 1e-14  # the round-off in a row of a symmetric term, relative to its size


def solver_along(places: np.ndarray, components: np.ndarray) -> SolverKind:
    """The best solver for unknowns along a fiber, in any numbering and with any sparsity.

    The kernels eliminate in fronts: from cell to cell, or along the branches of a tree. Without
    them, matrices that link only unknowns of one cell are a band. All others, and fronts that are
    too wide for the kernels, go to a general sparse LU.

    Args:
        places: For each unknown, 2 c at vertex c, and 2 c + 1 inside cell c.
        components: The component of the solution that each belongs to, from 0.
    """
    return partial(_best_solver, places=places, components=components)


def _best_solver(
    matrices: Sequence[sparse.csr_array],
    free: np.ndarray,
    dual: np.ndarray,
    places: np.ndarray,
    components: np.ndarray,
) -> Solver:
    if native.is_available() and (plan := plan_fronts(matrices, free, places)):
        return FrontalSolver(matrices, free, dual, places, components, plan)
    return _pivoting_solver(matrices, free[np.argsort(places[free], kind="stable")], dual, places)


def _pivoting_solver(
    matrices: Sequence[sparse.csr_array], free: np.ndarray, dual: np.ndarray, places: np.ndarray
) -> Solver:
    """The solver for free unknowns in the order of their places that needs no kernel."""
    if all(_stays_in_cells(matrix, free, places) for matrix in matrices):
        return BandedSolver(matrices, free, dual)
    if sum(matrix.nnz for matrix in matrices) < _FOR_MUMPS:
        return SuperLUSolver(matrices, free, dual)
    from himod_rbnics.linalg.mumps import MumpsSolver  # which needs PETSc

    return MumpsSolver(matrices, free, dual)


class FrontalSolver(Solver):
    """The solver that eliminates in the fronts of a plan. It needs the kernels.

    The kernel does not pivot. Where its factors grow, as with strong advection, solutions are
    refined, and a matrix whose residuals stay above round-off goes to a solver that does.

    Attributes:
        fronts: The matrices, laid out for the kernel.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csr_array],
        free: np.ndarray,
        dual: np.ndarray,
        places: np.ndarray,
        components: np.ndarray,
        plan: Plan,
    ) -> None:
        is_symmetric = all(_is_symmetric(m, free, places, components) for m in matrices)
        self.fronts = Fronts(matrices, free, plan, is_symmetric)
        super().__init__(matrices, free[self.fronts.order], dual)
        self._matrices = matrices
        self._fallback = _Fallback(matrices, self.free, dual, places)

    @property
    def footprint(self) -> int:
        """The numbers in a factorization."""
        return self.fronts.footprint

    def half_inverse(self) -> Callable[[np.ndarray], np.ndarray] | None:
        weights = np.ones(1)
        factors = self.factors(weights, self.scale(weights))
        return factors.ldu.half_inverse if isinstance(factors, _ScaledLDU) else None

    def decompose(self, weights: np.ndarray, scale: np.ndarray) -> Factors:
        weights = np.array(weights, float)  # a copy, which refinement may keep
        ldu = self.fronts.factorize(weights, scale**-2, _REFINABLE)
        if ldu is None:
            return super().decompose(weights, scale)
        factors = _ScaledLDU(ldu, scale)
        if ldu.growth <= STABLE:
            return factors
        pivot = partial(self._fallback.invert, weights, scale)
        return self.extend(Refined(self._matrices, weights, scale, self.free, factors, pivot))

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        return self._fallback.invert(weights, scale)


@dataclass(frozen=True, eq=False)
class _ScaledLDU:
    """The factors of A, acting as those of D A D, where D has the diagonal `scale`."""

    ldu: LDU
    scale: np.ndarray

    def __call__(self, scale: np.ndarray, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.ldu.solve(scale / self.scale, rhs, transpose)


@dataclass(frozen=True, eq=False)
class _Fallback:
    """A solver that pivots, for free unknowns in the fronts' order, made when first needed."""

    matrices: Sequence[sparse.csr_array]
    free: np.ndarray
    dual: np.ndarray
    places: np.ndarray

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        """As `Solver.invert`."""
        along, back = self._along, np.argsort(self._along)
        inverse = self._solver.invert(weights, scale[along])
        return lambda rhs, transpose=False: inverse(rhs[along], transpose)[back]

    @cached_property
    def _along(self) -> np.ndarray:
        """The permutation of `free` that sorts them by place, and within a place by number."""
        return np.lexsort((self.free, self.places[self.free]))

    @cached_property
    def _solver(self) -> Solver:
        return _pivoting_solver(self.matrices, self.free[self._along], self.dual, self.places)


def _stays_in_cells(matrix: sparse.csr_array, free: np.ndarray, places: np.ndarray) -> bool:
    """Whether nonzero entries link only such free unknowns as share a cell."""
    rows, columns = np.repeat(places, np.diff(matrix.indptr)), places[matrix.indices]
    far = np.flatnonzero(np.abs(rows - columns) > 2 - rows % 2)
    far = far[matrix.data[far] != 0]
    far_rows = np.searchsorted(matrix.indptr, far, side="right") - 1
    return not (np.isin(far_rows, free) & np.isin(matrix.indices[far], free)).any()


def _is_symmetric(
    matrix: sparse.csr_array, free: np.ndarray, places: np.ndarray, components: np.ndarray
) -> bool:
    """Whether A x = A^T x on the free unknowns, for a random x in each component.

    Components may have units of their own, so each block is measured against its own size. A row
    of a coupling can cancel to round-off, and takes the mean size of the block at its place.
    """
    kinds, count = components[free], components.max() + 1
    probes = np.zeros((len(components), count))
    probes[free, kinds] = 1 + np.random.default_rng(0).random(len(free))
    gaps = np.abs(matrix @ probes - matrix.T @ probes)[free]
    sizes, spots = (magnitudes(matrix) @ probes)[free], places[free] * count + kinds
    for kind, (gap, size) in enumerate(zip(gaps.T, sizes.T, strict=True)):
        mean = np.bincount(spots, size)[spots] / np.bincount(spots)[spots]
        if (gap > _SYMMETRIC * np.where(kinds == kind, size, mean))[kinds >= kind].any():
            return False
    return True
