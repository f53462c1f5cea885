"""Factorizations of matrices that differ by one term, as in time steps and Newton's method."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from himod_rbnics import native
from himod_rbnics.linalg.affine import combine
from himod_rbnics.linalg.branching import plan_fronts
from himod_rbnics.linalg.entries import Entries
from himod_rbnics.linalg.scaling import RowScaling
from himod_rbnics.linalg.solver import SINGULAR, Inverse
from himod_rbnics.linalg.summed import Summed
from himod_rbnics.linalg.unknowns import Unknowns
from himod_rbnics.native.fronts import Fronts, OutsideFronts, Plan
from himod_rbnics.native.pointers import aligned_zeros

_GROWTH = 1e6  # of the factors. It leaves a backward error of 1e-10, far below that of a time step.

#: The term that changes: cell matrices on a fiber, any sparse matrix, or either in parts.
Update: TypeAlias = Entries | sparse.csr_array | Summed


class Updates:
    """Inverts sum_q weights[q] matrices[q] + update, for one update after another.

    On a fiber, the fronts are laid out once, and each update is added straight into a copy of
    them. Across ranks, MUMPS keeps its analysis instead. What those cannot factorize, and any other
    matrix, goes to the general solver.
    """

    def __init__(self, unknowns: Unknowns, matrices: Sequence[sparse.csr_array]) -> None:
        self._unknowns, self._matrices = unknowns, matrices
        self._in_fixed_columns = cache(lambda p: np.flatnonzero(unknowns.fixed[p.columns]))

    def invert(self, weights: Sequence[float], update: Update, is_regular: bool = False) -> Inverse:
        """The inverse, for zero Dirichlet data.

        Args:
            weights: The weight of each fixed matrix.
            update: The term to add.
            is_regular: Whether the sum is known to have an inverse, which saves the test.

        Raises:
            SolverError: The sum is singular.
        """
        if isinstance(update, Entries | Summed) and self._prepared:
            try:
                if inverse := self._prepared.invert(tuple(weights), update, is_regular):
                    return self._unknowns.with_zero_mean(inverse)
            except OutsideFronts:
                self._prepared = None
        return self._unknowns.invert(combine(np.array(weights), self._matrices) + update.tocsr())

    def solve(
        self,
        weights: Sequence[float],
        update: Update,
        load: np.ndarray,
        dirichlet: np.ndarray,
        is_regular: bool = False,
    ) -> tuple[np.ndarray, Inverse]:
        """The solution for a load and Dirichlet data, and the result of `invert` that gave it."""
        given = dirichlet[self._unknowns.fixed]
        lifted = combine(np.array(weights), [columns @ given for columns in self._fixed_columns])
        inverse = self.invert(weights, update, is_regular)
        return dirichlet + inverse(load - lifted - self._lifted(update, dirichlet)), inverse

    def _lifted(self, update: Update, dirichlet: np.ndarray) -> np.ndarray:
        """The update times the Dirichlet data, which few of its entries meet."""
        if not isinstance(update, Entries):
            return update @ dirichlet
        pattern, chosen = update.pattern, self._in_fixed_columns(update.pattern)
        products = update.values[chosen] * dirichlet[pattern.columns[chosen]]
        return np.bincount(pattern.rows[chosen], products, pattern.size)

    @cached_property
    def _prepared(self) -> Any:
        """What keeps the work that all updates share, if anything does."""
        unknowns = self._unknowns
        if not len(unknowns.free):
            return None
        if unknowns.is_distributed:
            from himod_rbnics.linalg.distributed import DistributedUpdates  # which needs PETSc

            return DistributedUpdates(self._matrices, unknowns.free, unknowns.is_multiplier)
        if unknowns.places is not None and native.is_available():
            plan = plan_fronts(self._matrices, unknowns.free, unknowns.places, has_one_chain=True)
            if plan:
                return _UpdatedFronts(unknowns, plan, self._matrices)
        return None

    @cached_property
    def _fixed_columns(self) -> list[sparse.csr_array]:
        return [matrix[:, self._unknowns.fixed] for matrix in self._matrices]


class _UpdatedFronts:
    def __init__(
        self, unknowns: Unknowns, plan: Plan, matrices: Sequence[sparse.csr_array]
    ) -> None:
        free = unknowns.free
        self._fronts = fronts = Fronts(matrices, free, plan, is_symmetric=False)
        self._free = free[fronts.order]
        self._scaling = RowScaling(matrices, self._free, unknowns.is_multiplier)
        self._probe = np.random.default_rng(0).random(len(free))
        self._numbers: np.ndarray | None = None
        self._user: Callable[[], object] = lambda: None
        self._locate = cache(lambda pattern: fronts.locate(pattern.rows, pattern.columns))
        self._combine = lru_cache(1)(lambda weights: fronts.combine(weights))

    def invert(
        self, weights: tuple[float, ...], update: Entries, is_regular: bool
    ) -> Inverse | None:
        """The inverse; None if it needs pivoting, or looks singular."""
        pattern, free = update.pattern, self._free
        numbers = self._room()
        numbers[:] = self._combine(weights)
        added = self._fronts.add(numbers, pattern.rows, self._locate(pattern), update.values)
        sizes = self._scaling.sizes(np.array(weights), added[free])
        ldu = self._fronts.eliminate(numbers, sizes, _GROWTH) if sizes.all() else None
        if ldu is None:
            return None
        self._user = weakref.ref(ldu)
        if not is_regular:  # as in `Solver.factors`
            probe = np.zeros(pattern.size)
            probe[free] = self._probe
            if not np.abs(ldu.solve(np.sqrt(sizes), probe)).max() < SINGULAR:
                return None
        return partial(ldu.solve, np.ones(len(free)))

    def _room(self) -> np.ndarray:
        """Memory for factors: that of the last ones, if nobody holds them any more.

        Fresh pages take the system as long to supply as the elimination takes.
        """
        if self._numbers is None or self._user():
            self._numbers = aligned_zeros(self._fronts.footprint)
        return self._numbers
