"""Elimination cell by cell along the fiber, which leaves out the zeros that a band would hold."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.linalg.refinement import Refined
from himod_rbnics.linalg.solver import Factors, Inverse, Solver, SolverKind, magnitudes
from himod_rbnics.native import Struct, address, aligned, library

# As in kernels/fronts.h.
_BLOCK = 16
_PLAIN, _TRANSPOSED, _HALF = range(3)

_STABLE = 400.0  # a growth of the factors that leaves a backward error of round-off
_REFINABLE = 1e11  # one that leaves some digits
_PACKED = 2**22  # numbers that packed terms may always take
_NARROW = 8  # unknowns of a cell, below which a front's overhead outweighs its arithmetic
_SYMMETRIC = 1e-14  # the round-off in a row of a symmetric term, relative to its size


def solver_along(places: np.ndarray, components: np.ndarray) -> SolverKind:
    """The best solver for unknowns along a fiber.

    Args:
        places: For each unknown, 2 c at vertex c, and 2 c + 1 inside cell c.
        components: The component of the solution that each belongs to, from 0.
    """
    frontal = partial(FrontalSolver, places=places, components=components)
    return frontal if library() else BandedSolver


class FrontalSolver(Solver):
    """The driver of the solver that kernels/fronts.h describes.

    Symmetric matrices take half the work. Unknowns that no entry links, such as the even and the
    odd modes of a symmetric shape, get separate chains of fronts, which saves three quarters.
    The kernel does not pivot. Where its factors grow, as with strong advection, solutions are
    refined, and a matrix whose residuals stay above round-off goes to `BandedSolver`.

    Attributes:
        layout: The kernel's `Layout`.
        footprint: The numbers in a factorization.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csr_array],
        free: np.ndarray,
        dual: np.ndarray,
        places: np.ndarray,
        components: np.ndarray,
    ) -> None:
        self._matrices = matrices
        self._kernels: Any = library()
        terms, vertices = sparse_structs(matrices), int(places.max()) // 2 + 1
        chains = self._chains(terms, free, _NARROW * vertices)
        # A cell's inside comes before its left vertex, so that the velocities precede a pressure.
        groups = 2 * vertices * chains + (places[free] ^ 1)
        self._order = np.argsort(groups, kind="stable")
        super().__init__(matrices, free[self._order], dual)

        is_symmetric = all(_is_symmetric(m, free, places, components) for m in matrices)
        groups, sides = groups[self._order], 1 if is_symmetric else 2
        fronts, origins, self._entries = _lay_out(groups, vertices, sides)
        place = np.full(self.size, -1)
        place[self.free] = np.arange(len(free))
        widest = int((fronts[:, 4] - fronts[:, 3]).max())
        self.layout = Struct(
            *(self.size, len(free), len(fronts), widest, sides, self._entries, len(matrices)),
            *[np.asarray(a, np.int64) for a in (fronts, place, self.free, groups // 2, origins)],
            *(terms, 0),
        )
        self._banded = cache(partial(BandedSolver, matrices, free, dual))
        self.footprint, self._factorizations = self._entries + len(free), itertools.count(1)

    def count_factorization(self) -> None:
        """Take note of one. After the second the terms are packed, and combine faster.

        They may take twice the memory of the sparse ones. Beyond that, their zeros undo the gain.
        """
        if next(self._factorizations) != 2:
            return
        size = len(self._matrices) * self._entries
        if size <= max(_PACKED, 3 * sum(matrix.nnz for matrix in self._matrices)):
            packed = aligned(size)
            self._kernels.fronts_pack(self.layout.address, address(packed))
            self.layout.replace(-1, packed)

    def half_inverse(self) -> Callable[[np.ndarray], np.ndarray] | None:
        self.factorize(np.ones(1))
        factors = self._last and self._last[1]
        return factors.half_inverse if isinstance(factors, _Factors) else None

    def _decompose(self, weights: np.ndarray, scale: np.ndarray) -> Factors:
        weights, sizes, numbers = np.array(weights, float), scale**-2, aligned(self.footprint)
        addresses = self.layout.address, address(weights), address(sizes), address(numbers)
        growth = self._kernels.fronts_factorize(*addresses, _REFINABLE)
        if growth > _REFINABLE:
            del numbers
            return super()._decompose(weights, scale)
        self.count_factorization()
        factors = _Factors(self._kernels.fronts_solve, self.layout, self.size, numbers, scale)
        if growth <= _STABLE:
            return factors
        pivot = partial(_pivoted, self._banded, self._order, weights, scale)
        return self._extend(Refined(self._matrices, weights, scale, self.free, factors, pivot))

    def _chains(self, terms: Struct, free: np.ndarray, least: int) -> np.ndarray:
        """The chain of each free unknown. Linked ones share it, as do small sets of them."""
        labels = np.full(self._matrices[0].shape[0], -1, np.int64)
        labels[free] = free
        arguments = len(labels), len(self._matrices), terms.address, address(labels)
        self._kernels.label_components(*arguments)
        _, sets, sizes = np.unique(labels[free], return_inverse=True, return_counts=True)
        middles = np.cumsum(sizes) - sizes / 2
        _, chains = np.unique(middles // least, return_inverse=True)
        return chains[sets]

    def _factorize(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        return _pivoted(self._banded, self._order, weights, scale)


def _is_symmetric(
    matrix: sparse.csr_array, free: np.ndarray, places: np.ndarray, components: np.ndarray
) -> bool:
    """Whether a matrix does to random vectors what its transpose does, on the free unknowns.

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


def _pivoted(
    banded: Callable[[], Solver], order: np.ndarray, weights: np.ndarray, scale: np.ndarray
) -> Inverse:
    """The band's inverse, for unknowns in the order of the fronts."""
    back = np.argsort(order)
    inverse = banded()._factorize(weights, scale[back])
    return lambda rhs, transpose=False: inverse(rhs[back], transpose)[order]


@dataclass(frozen=True, eq=False)
class _Factors:
    """The kernel's factors of a matrix. They act as those of the matrix that `scale` scales."""

    kernel: Any
    layout: Struct
    size: int
    numbers: np.ndarray
    scale: np.ndarray

    def __call__(self, scale: np.ndarray, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._sweep(scale / self.scale, rhs, _TRANSPOSED if transpose else _PLAIN)

    def half_inverse(self, rhs: np.ndarray) -> np.ndarray:
        """D^-1/2 L^-1 times a vector or columns."""
        return self._sweep(np.ones(len(self.scale)), rhs, _HALF)

    def _sweep(self, diagonal: np.ndarray, rhs: np.ndarray, kind: int) -> np.ndarray:
        b, x = np.array(rhs, float, order="C"), np.zeros(rhs.shape)
        if len(b) != self.size:
            raise ValueError(f"{len(b)} rows do not fit {self.size} unknowns")
        inputs = address(self.numbers), address(diagonal), kind, b.size // len(b), address(b)
        if not self.kernel(self.layout.address, *inputs, address(x)):
            raise MemoryError
        return x


def sparse_structs(matrices: Iterable[sparse.csr_array]) -> Struct:
    """An array of the kernels' `Sparse`."""
    members = [
        (np.asarray(m.indptr, np.int32), np.asarray(m.indices, np.int32), np.asarray(m.data, float))
        for m in matrices
    ]
    return Struct(*[array for arrays in members for array in arrays])


def _lay_out(groups: np.ndarray, vertices: int, sides: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The kernel's `Front` as rows, the origin of each unknown's row, and the number of entries.

    Args:
        groups: Ascending, 2 f for an inner unknown of the front f and 2 f + 1 for its vertex.
        vertices: The number of fronts in each chain.
        sides: 1 for a symmetric matrix, and else 2.
    """
    count = int(groups.max(initial=0)) // 2 + 1
    edges = np.searchsorted(groups, np.arange(2 * count + 3))
    first, vertex, end, right, beyond = (edges[k : k + 2 * count : 2] for k in range(5))
    size = end - first + (beyond - right) * (np.arange(1, count + 1) % vertices > 0)
    owner = groups // 2
    skipped = (np.arange(len(groups)) - first[owner]) // 4 * 4
    rows = np.append(0, np.cumsum(-(-size[owner] // 4) * 4 - skipped))
    length = -(-(rows[end] - rows[first]) // _BLOCK) * _BLOCK
    start = sides * (np.cumsum(length) - length)
    fronts = np.column_stack([first, right, vertex - first, end - first, size, start, length])
    return fronts, (start - rows[first])[owner] + rows[:-1] - skipped, sides * int(length.sum())
