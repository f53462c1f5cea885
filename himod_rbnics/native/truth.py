"""The driver of c/truth.c: a whole truth solve, from the parameters to the solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from ctypes import addressof, pointer
from threading import Lock
from typing import Protocol

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.native import structs
from himod_rbnics.native.constants import Outcome
from himod_rbnics.native.fronts import Fronts
from himod_rbnics.native.loader import library
from himod_rbnics.native.pointers import (
    CSR,
    address,
    aligned_zeros,
    doubles,
    indices,
    sparse_matrices,
)
from himod_rbnics.native.programs import compile_program


class Scaling(Protocol):
    """What the kernel needs to measure the rows as the solver's `RowScaling` does."""

    term_sizes: np.ndarray
    dual: np.ndarray
    sole_terms: tuple[int, int] | None

    @property
    def squares(self) -> Mapping[int, CSR]: ...

    def sizes(self, weights: np.ndarray) -> np.ndarray: ...


class CompiledSystem:
    """The solution u = sum_q c_q g_q + v, where sum_q a_q A_q v = sum_q b_q f_q on the free rows.

    On a few hundred unknowns, numpy's calls around a factorization take longer than it does.
    The last factors are kept for as long as they serve.

    Args:
        fronts: The A_q. Arrays on the free unknowns are in its order of elimination.
        scaling: The sizes of their rows.
        loads: The f_q (free,).
        liftings: The g_q (unknowns,).
        thetas: The a_q, the b_q and the c_q.
        symbols: The parameters.
        probe: A right-hand side (free,) whose solution shows the scaled matrix's condition.
        max_growth: The growth of the factors above which a point is declined.
        max_condition: The same for the condition.
    """

    def __init__(
        self,
        fronts: Fronts,
        scaling: Scaling,
        *,
        loads: Sequence[np.ndarray],
        liftings: Sequence[np.ndarray],
        thetas: tuple[Expr, ...],
        symbols: tuple[Expr, ...],
        probe: np.ndarray,
        max_growth: float,
        max_condition: float,
    ) -> None:
        self._fronts, self._size = fronts, fronts.layout.rows
        self._solve, self._lock = library().truth_solve, Lock()
        self._key = np.full(fronts.layout.terms + 1, np.nan)
        primal_term, dual_term = scaling.sole_terms or (-1, -1)
        # These stay if the weights scale out. Otherwise each factorization writes its own.
        sizes = scaling.sizes(np.ones(fronts.layout.terms))
        self._truth = structs.Truth(
            loads=len(loads),
            lifts=len(liftings),
            duals=len(scaling.dual),
            constraints=len(scaling.squares),
            primal_term=primal_term,
            dual_term=dual_term,
            max_growth=max_growth,
            max_condition=max_condition,
            layout=pointer(fronts.layout),
            program=pointer(compile_program(thetas, symbols)),
            load=doubles(loads),
            lifting=doubles(liftings),
            row_sizes=doubles(scaling.term_sizes),
            probe=doubles(probe),
            dual=indices(scaling.dual),
            constraint=indices(list(scaling.squares)),
            squares=sparse_matrices(scaling.squares.values()),
            key=doubles(self._key),
            sizes=doubles(sizes),
            roots=doubles(np.sqrt(sizes)),
            factors=doubles(aligned_zeros(fronts.footprint)),
        )
        self._address = addressof(self._truth)

    def __call__(self, point: np.ndarray, refine: bool = False) -> np.ndarray | None:
        """The solution; None if it needs pivoting, or if there is none.

        With `refine`, a second row holds what a step of iterative refinement would add.
        """
        values = np.asarray(point, float).tobytes()
        result = np.empty((2, self._size) if refine else self._size)
        with self._lock:
            outcome = self._solve(self._address, values, refine, address(result))
            if outcome == Outcome.FACTORIZED:
                self._fronts.count_factorization()
        return None if outcome == Outcome.DECLINED else result

    def forget(self) -> None:
        """Make the next solve factorize."""
        self._key[0] = np.nan
