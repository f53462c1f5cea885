"""A whole truth solve in one call of a compiled kernel, for the systems that it covers."""

from __future__ import annotations

from contextlib import suppress
from threading import Lock
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.errors import SolverError
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.linalg.frontal import FrontalSolver, sparse_structs
from himod_rbnics.native import Struct, address, aligned, library
from himod_rbnics.native.programs import compile_program

_LEFT, _REUSED, _FACTORIZED = range(3)  # the kernel's `Outcome`


class Kernel:
    """An affine system, laid out for kernels/truth.c.

    On a few hundred unknowns, numpy's calls around a factorization take longer than it does.
    Like a `Solver`, the kernel keeps its last factors for as long as they serve.
    """

    def __init__(
        self,
        solver: FrontalSolver,
        operator: Affine,
        load: Affine,
        boundary: Affine,
        parameters: tuple[Expr, ...],
    ) -> None:
        self._solver, self._lock = solver, Lock()
        self._solve: Any = library().truth_solve  # type: ignore[union-attr]
        loads = list(zip(load.thetas, load.terms, strict=True))
        for theta, matrix in zip(operator.thetas, operator.terms, strict=True):
            data = zip(boundary.thetas, boundary.terms, strict=True)
            loads += [(-theta * factor, matrix @ vector) for factor, vector in data]
        loads = [(theta, vector[solver.free]) for theta, vector in loads if vector.any()]
        thetas = *operator.thetas, *(theta for theta, _ in loads), *boundary.thetas
        self._key = np.full(len(operator.thetas) + 1, np.nan)
        sizes = np.zeros(len(solver.free))
        if solver._rigid_terms:
            with suppress(SolverError):
                sizes = solver._scale(np.ones(len(operator.thetas))) ** -2
        self._truth = Struct(
            *(len(loads), len(boundary.terms), len(solver._dual), len(solver._constraints)),
            *(solver._rigid_terms or (-1, -1)),
            *(solver.layout, compile_program(thetas, parameters)),
            np.array([vector for _, vector in loads], float),
            np.array(boundary.terms, float),
            solver._row_sizes,
            solver._probe[solver.free],
            np.asarray(solver._dual, np.int64),
            np.array(list(solver._constraints), np.int64),
            sparse_structs(solver._constraints.values()),
            *(self._key, sizes, np.sqrt(sizes), aligned(solver.footprint)),
        )

    def __call__(self, point: np.ndarray, refine: bool = False) -> np.ndarray | None:
        """The solution; None if it needs pivoting, or if there is none.

        With `refine`, a second row holds what a step of iterative refinement would add.
        """
        solver, point = self._solver, np.asarray(point, float)
        result = np.empty((2, solver.size) if refine else solver.size)
        with self._lock:
            outcome = self._solve(self._truth.address, point.tobytes(), refine, address(result))
            if outcome == _FACTORIZED:
                solver.count_factorization()
        return None if outcome == _LEFT else result

    def forget(self) -> None:
        """Make the next solve factorize."""
        self._key[0] = np.nan
