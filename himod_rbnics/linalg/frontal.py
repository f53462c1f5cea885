"""Elimination cell by cell along the fiber, which leaves out the zeros that a band would hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from himod_rbnics import native
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.refinement import Refined
from himod_rbnics.linalg.scaling import magnitudes
from himod_rbnics.linalg.solver import Factors, Inverse, Solver, SolverKind
from himod_rbnics.linalg.superlu import SuperLUSolver
from himod_rbnics.native.fronts import LDU, Fronts, OutsideFronts

STABLE = 400.0  # a growth of the factors that leaves a backward error of round-off
_REFINABLE = 1e11  # one that leaves some digits
_SYMMETRIC = 1e-14  # the round-off in a row of a symmetric term, relative to its size


def solver_along(places: np.ndarray, components: np.ndarray) -> SolverKind:
    """The best solver for unknowns along a fiber, in any numbering and with any sparsity.

    Matrices that link only unknowns of one cell are eliminated in fronts or, without the kernels,
    as a band. All others go to a general sparse LU.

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
    if native.is_available():
        try:
            return FrontalSolver(matrices, free, dual, places, components)
        except OutsideFronts:
            return SuperLUSolver(matrices, free, dual)
    if all(_stays_in_cells(matrix, free, places) for matrix in matrices):
        return BandedSolver(matrices, free[np.argsort(places[free], kind="stable")], dual)
    return SuperLUSolver(matrices, free, dual)


class FrontalSolver(Solver):
    """The solver for matrices that link only unknowns of one cell. It needs the kernels.

    The kernel does not pivot. Where its factors grow, as with strong advection, solutions are
    refined, and a matrix whose residuals stay above round-off goes to `BandedSolver`.

    Attributes:
        fronts: The matrices, laid out for the kernel.

    Raises:
        OutsideFronts: A nonzero entry links two free unknowns that share no cell.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csr_array],
        free: np.ndarray,
        dual: np.ndarray,
        places: np.ndarray,
        components: np.ndarray,
    ) -> None:
        is_symmetric = all(_is_symmetric(m, free, places, components) for m in matrices)
        self.fronts = Fronts(matrices, free, places, is_symmetric)
        super().__init__(matrices, free[self.fronts.order], dual)
        self._matrices = matrices
        self._band = _Band(matrices, self.free, dual, places)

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
        pivot = partial(self._band.invert, weights, scale)
        return self.extend(Refined(self._matrices, weights, scale, self.free, factors, pivot))

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        return self._band.invert(weights, scale)


@dataclass(frozen=True, eq=False)
class _ScaledLDU:
    """The factors of A, acting as those of D A D, where D has the diagonal `scale`."""

    ldu: LDU
    scale: np.ndarray

    def __call__(self, scale: np.ndarray, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.ldu.solve(scale / self.scale, rhs, transpose)


@dataclass(frozen=True, eq=False)
class _Band:
    """A `BandedSolver` for free unknowns in the order of the fronts, made when first needed."""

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
    def _solver(self) -> BandedSolver:
        return BandedSolver(self.matrices, self.free[self._along], self.dual)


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
