"""The online stage in one call of a compiled kernel, for the models that it covers."""

from __future__ import annotations

import os
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_double
from functools import cached_property, partial
from typing import Any

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.native import Struct, address, library
from himod_rbnics.native.programs import can_compile, compile_program
from himod_rbnics.online.estimator import Indicator, Residual
from himod_rbnics.online.system import Output, ReducedSystem
from himod_rbnics.parameters import ParameterSpace

ESTIMATES = 3  # the columns that an estimate adds
_MARGIN = 8  # the numbers that the kernel may read past the end of an array
_SHARE = 4096  # the fewest points that are worth a thread


class Kernel:
    """A steady linear model, laid out for the kernel.

    The kernel does not pivot. It checks each solution's backward error, and leaves NaN for LAPACK
    to fill in where that is above round-off.

    Attributes:
        has_outputs: Whether it computes the outputs, which it does if none is quadratic.
    """

    def __init__(
        self,
        parameters: ParameterSpace,
        system: ReducedSystem,
        outputs: Collection[Output],
        residual: Residual | None,
    ) -> None:
        self._solve: Any = library().reduced_solve  # type: ignore[union-attr]
        self.has_outputs = not any(output.quadratic.thetas for output in outputs)
        outputs = outputs if self.has_outputs else ()
        self._system, self._extra = system, len(system.lifting) + len(outputs)

        terms, spans = [np.empty((0, 1 + system.operator.terms.shape[-1]))], [0]
        for output in outputs:
            terms.append(np.outer(output.constant.terms, np.eye(1, terms[0].shape[1])))
            terms.append(np.pad(output.linear.terms, ((0, 0), (1, 0))))
            spans.append(sum(map(len, terms)))

        residual = residual or Residual(np.empty((0, 0)), np.empty(0, dtype=bool))
        extents = np.maximum.accumulate(_ends(residual.terms != 0))
        rows = system.operator.terms.swapaxes(0, 1)
        nonzero = rows.any(axis=2)  # a pressure's row has no viscous terms
        active = np.array([nonzero.argmax(axis=1), _ends(nonzero) - 1]).T
        numbers = rows, system.load.terms, np.concatenate(terms), residual.terms, residual.sizes
        indices = active, spans, extents, residual.is_pressure != 0
        self._model = Struct(
            *(len(system.operator.thetas), len(system.load.thetas), len(system.lifting)),
            *(len(system.is_pressure), len(outputs), len(residual.is_pressure)),
            compile_program(_thetas(system, outputs), parameters.symbols),
            *[np.append(array, np.zeros(_MARGIN)) for array in numbers],
            *[np.asarray(array, np.int64) for array in indices],
        )

    def single(self, point: np.ndarray, n: int | None, estimate: bool) -> Any:
        """The row of one point, as a C array; None if this size or point needs more care.

        It touches no numpy array, since each use of one costs a tenth of the solve.
        """
        if not (n is None or type(n) is int) or not (known := self._sizes.get(n)):
            return None
        count, plain, longer = known
        row = longer() if estimate else plain()
        failed = self._solve(self._model.address, count, estimate, 1, point.tobytes(), row)
        return None if failed else row

    def __call__(self, points: np.ndarray, count: int, estimate: bool) -> tuple[np.ndarray, int]:
        """Rows of coordinates, outputs and, if asked, the residual's magnitude and two norms.

        The second result is the number of rows that are NaN.
        """
        points = np.ascontiguousarray(points)
        width = self._extra + count + ESTIMATES * estimate
        results = np.empty((*points.shape[:-1], width))
        if (
            points.ndim == 1
            or (most := len(points) // _SHARE) < 2
            or (threads := min(_threads(), most)) < 2
        ):
            return results, self._run(count, estimate, points, results)
        with ThreadPoolExecutor(threads) as pool:
            shares = (np.array_split(array, threads) for array in (points, results))
            return results, sum(pool.map(partial(self._run, count, estimate), *shares))

    def _run(self, count: int, estimate: bool, points: np.ndarray, results: np.ndarray) -> int:
        rows = len(points) if points.ndim == 2 else 1
        return self._solve(
            self._model.address, count, estimate, rows, address(points), address(results)
        )

    @cached_property
    def _sizes(self) -> dict[int | None, tuple[int, Any, Any]]:
        """For each stable size its number of vectors, and the types of its two kinds of row."""
        system, sizes = self._system, {}
        for n in np.flatnonzero(system.is_stable).tolist():
            count = int(system.dimensions[n])
            width = self._extra + count
            sizes[n] = count, c_double * width, c_double * (width + ESTIMATES)
        return sizes | ({None: sizes[system.size]} if system.size in sizes else {})


def find_kernel(
    parameters: ParameterSpace, system: ReducedSystem, outputs: Collection[Output], estimator: Any
) -> Kernel | None:
    """The kernel of a model, if kernels are built and the model's operations are among theirs."""
    if library() is None or type(system) is not ReducedSystem or not system.operator.thetas:
        return None
    residual = estimator.residual if isinstance(estimator, Indicator) else None
    known = can_compile(_thetas(system, outputs), parameters.symbols)
    if known and _fits(system, outputs, residual):
        return Kernel(parameters, system, outputs, residual)
    return None


def _fits(system: ReducedSystem, outputs: Collection[Output], residual: Residual | None) -> bool:
    """Whether the arrays have the shapes that C takes for granted. They may come from a file."""
    operators, _, columns = system.operator.terms.shape
    rows = len(system.load.thetas) + columns * operators
    if residual and residual.terms.shape[:-1] != (rows,):
        return False
    shapes = {(o.constant.terms.shape[1:], o.linear.terms.shape[1:]) for o in outputs}
    return shapes <= {((), (columns,))}


def _thetas(system: ReducedSystem, outputs: Collection[Output]) -> tuple[Expr, ...]:
    of_outputs = [theta for o in outputs for theta in (*o.constant.thetas, *o.linear.thetas)]
    return *system.operator.thetas, *system.load.thetas, *system.lifting, *of_outputs


def _ends(table: np.ndarray) -> np.ndarray:
    """The length of each row without its trailing False."""
    if not table.size:
        return np.zeros(len(table))
    return (table.shape[1] - table[:, ::-1].argmax(axis=1)) * table.any(axis=1)


def _threads() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(limit) if limit.isdigit() else available or 1
