"""Elimination cell by cell along the fiber, which leaves out the zeros that a band would hold."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from himod_rbnics.kernels import address, library, table
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.solver import Factors, Inverse, Solver, SolverKind

_GROWTH = 200.0  # a larger multiplier, in the scaled matrix, calls for LAPACK's wider pivoting
_DENSE = 2**22  # numbers that dense terms may always take


def solver_along(places: np.ndarray) -> SolverKind:
    """The best solver for unknowns at these places: 2 c at vertex c, and 2 c + 1 inside cell c."""
    return partial(FrontalSolver, places=places) if library() else BandedSolver


class FrontalSolver(Solver):
    """The driver of kernels/fronts.c. Symmetric matrices take half the work.

    Pivots come from within one front. If that does not keep the multipliers small, the matrix goes
    to `BandedSolver`.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csr_array],
        free: np.ndarray,
        dual: np.ndarray,
        places: np.ndarray,
    ) -> None:
        # A cell's inside comes before its left vertex, so that the velocities precede a pressure.
        groups = places[free] ^ 1
        order = np.argsort(groups, kind="stable")
        super().__init__(matrices, free[order], dual)
        self._matrices, self._is_dual, self._order = matrices, dual, order
        self._kernels = library()

        count = int(places.max()) // 2 + 1
        edges = np.searchsorted(groups[order], np.arange(2 * count + 3))
        sizes = (edges[2::2] - edges[:-2:2])[:-1] + (edges[4::2] - edges[3::2])
        offsets = np.concatenate([[0], np.cumsum(sizes * ((sizes + 3) // 4 * 4))])
        place = np.full(self.size, -1)
        place[self.free] = np.arange(len(free))
        self._arrays = [np.array(a, np.int64) for a in (edges, offsets, place, groups[order])]
        self._table = table(count, len(free), self.size, *self._arrays)
        self._layout, self._length = address(self._table), int(offsets[-1])
        # Dense terms combine faster. They may take as much memory as the sparse ones do.
        self._calls, self._room = 0, max(_DENSE, 1.5 * sum(matrix.nnz for matrix in matrices))

    def _decompose(self, weights: np.ndarray, scale: np.ndarray) -> Factors:
        kernels, layout = self._kernels, self._layout
        assert kernels
        self._calls += 1
        if self._calls > 1 and len(weights) * self._length <= self._room:
            (terms, symmetric), fronts = self._dense_terms, np.empty(self._length)
        else:
            terms, fronts = np.empty((0, 0)), self._scatter(weights)
            symmetric = self._is_symmetric(fronts, np.abs(weights) @ self._row_sizes)
        pivots, weights = np.empty(len(scale), np.int32), np.array(weights, float)
        inputs = len(terms), address(terms), address(weights), address(scale), symmetric
        growth = kernels.fronts_factorize(layout, *inputs, address(fronts), address(pivots))
        if not growth <= _GROWTH:
            return super()._decompose(weights, scale)

        size, arrays = self.size, (self._table, self._arrays)  # the table points into the others

        def solve(scale: np.ndarray, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            b, x = np.array(rhs, float, order="C"), np.zeros(rhs.shape)
            if len(b) != size:
                raise ValueError(f"{len(b)} rows do not fit {size} unknowns")
            factors = address(fronts), address(pivots), address(scale)
            vectors = b.size // size, address(b), address(x)
            if not kernels.fronts_solve(address(arrays[0]), *factors, transpose, *vectors):
                raise MemoryError
            return x

        return solve

    def _scatter(self, weights: np.ndarray) -> np.ndarray:
        assert self._kernels
        fronts = np.zeros(self._length)
        for weight, matrix in zip(weights, self._matrices, strict=True):
            if weight:
                arrays = [
                    np.require(a, np.int32, ["C", "W"]) for a in (matrix.indptr, matrix.indices)
                ]
                arrays.append(np.require(matrix.data, float, ["C", "W"]))
                self._kernels.fronts_add(
                    self._layout, *map(address, arrays), weight, address(fronts)
                )
        return fronts

    def _is_symmetric(self, fronts: np.ndarray, row_sizes: np.ndarray) -> bool:
        assert self._kernels
        return bool(
            self._kernels.fronts_are_symmetric(self._layout, address(fronts), address(row_sizes))
        )

    @cached_property
    def _dense_terms(self) -> tuple[np.ndarray, bool]:
        terms = np.empty((len(self._matrices), self._length))
        for term, unit in zip(terms, np.eye(len(terms)), strict=True):
            term[:] = self._scatter(unit)
        return terms, all(map(self._is_symmetric, terms, self._row_sizes))

    def _factorize(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        order, back = self._order, np.argsort(self._order)
        inverse = self._banded._factorize(weights, scale[back])
        return lambda rhs, transpose=False: inverse(rhs[back], transpose)[order]

    @cached_property
    def _banded(self) -> BandedSolver:
        return BandedSolver(self._matrices, np.sort(self.free), self._is_dual)
