"""LU factorization by MUMPS of matrices that are sums of one part from each rank."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.entries import Entries, Pattern
from himod_rbnics.linalg.mumps import factorize_by_mumps, petsc_errors, refactorize, substitute
from himod_rbnics.linalg.scaling import RowScaling
from himod_rbnics.linalg.solver import SINGULAR, Inverse, Solver, apply_scaled
from himod_rbnics.linalg.summed import Summed, part_of, total
from himod_rbnics.parallel import gather, world


class DistributedSolver(Solver):
    """The solver of `Summed` matrices. Right-hand sides and solutions are whole on each rank."""

    def __init__(self, matrices: Sequence[Summed], free: np.ndarray, dual: np.ndarray) -> None:
        parts = list(map(part_of, matrices))
        super().__init__(parts, free, dual, total)
        self._parts = [part[free][:, free] for part in parts]

    def invert(self, weights: np.ndarray, scale: np.ndarray) -> Inverse:
        part = sparse.coo_array(combine(weights, self._parts))
        return _System(part.row, part.col, len(scale)).invert(part.data, scale)


class DistributedUpdates:
    """Inverts `Summed` matrices with one update after another.

    PETSc's layout and MUMPS's analysis serve for as long as the updates keep their pattern.
    """

    def __init__(self, matrices: Sequence[Summed], free: np.ndarray, dual: np.ndarray) -> None:
        parts = list(map(part_of, matrices))
        self._scaling, self._free = RowScaling(parts, free, dual, total), free
        self._parts = [sparse.coo_array(part[free][:, free]) for part in parts]
        self._numbers = np.full(len(dual), -1, dtype=np.int32)
        self._numbers[free] = np.arange(len(free))
        self._probe = np.random.default_rng(0).random(len(free))
        self._pattern: Pattern | None = None

    def invert(
        self, weights: tuple[float, ...], update: Summed, is_regular: bool
    ) -> Inverse | None:
        """The inverse; None if it looks singular."""
        entries = _as_entries(update.part)
        is_ready = entries.pattern is self._pattern and not self._system.is_in_use
        if not all(gather("a factorization", is_ready)):
            self._lay_out(entries.pattern)
        added = entries.values[self._kept]
        further = total(np.bincount(self._rows, np.abs(added), len(self._free)))
        sizes = self._scaling.sizes(np.array(weights), further)
        if not (sizes.all() and np.isfinite(sizes).all()):
            return None
        fixed = [weight * part.data for weight, part in zip(weights, self._parts, strict=True)]
        scale = sizes**-0.5
        try:
            inverse = self._system.invert(np.concatenate([*fixed, added]), scale)
        except SolverError:
            return None
        if not (is_regular or np.abs(inverse(self._probe)).max() < SINGULAR):
            return None
        return partial(apply_scaled, inverse, self._free, scale)

    def _lay_out(self, pattern: Pattern) -> None:
        vars(self).pop("_system", None)  # which frees its memory first
        rows, columns = self._numbers[pattern.rows], self._numbers[pattern.columns]
        self._pattern, self._kept = pattern, (rows >= 0) & (columns >= 0)
        self._rows = rows[self._kept]
        self._system: _System = _System(
            np.concatenate([*(part.row for part in self._parts), self._rows]),
            np.concatenate([*(part.col for part in self._parts), columns[self._kept]]),
            len(self._free),
        )


class _System:
    """A matrix on all ranks, to which each adds entries in fixed places, and its factors."""

    @petsc_errors()
    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self._rows, self._columns = rows, columns
        places = rows.astype(PETSc.IntType), columns.astype(PETSc.IntType)  # PETSc sorts these
        gather("the layout of a matrix", None)
        PETSc.garbage_cleanup(world())  # what all ranks hold is not freed before they ask for it
        self._matrix = PETSc.Mat().createAIJ((size, size), comm=world())
        self._matrix.setPreallocationCOO(*places)
        self._factors: PETSc.PC | None = None
        self._user: Callable[[], object] = lambda: None

    @property
    def is_in_use(self) -> bool:
        """Whether anyone holds the last inverse, which the next would overwrite."""
        return self._user() is not None

    @petsc_errors()
    def invert(self, values: np.ndarray, scale: np.ndarray) -> Inverse:
        """The inverse of D A D, from this rank's entries of A and the diagonal of D."""
        scaled = values * scale[self._rows] * scale[self._columns]
        gather("the entries of a matrix", None)
        self._matrix.setValuesCOO(scaled)
        factors, self._factors = self._factors, None
        if not (factors and refactorize(factors)):
            factors = factorize_by_mumps(self._matrix)
        self._factors, (x, b) = factors, self._matrix.createVecs()
        own = slice(*b.getOwnershipRange())

        def solve(rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
            b.array[:] = rhs[own]
            gather("a substitution", None)
            substitute(factors, b, x, transpose)
            return np.concatenate(gather("a solution", x.array))

        self._user = weakref.ref(solve)
        return solve


def _as_entries(part: Entries | sparse.csr_array) -> Entries:
    """A rank with nothing to integrate has a matrix in compressed rows."""
    if isinstance(part, Entries):
        return part
    matrix = part.tocoo()
    return Entries(Pattern(matrix.row, matrix.col, matrix.shape[0]), matrix.data)
