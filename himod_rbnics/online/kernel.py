"""The online stage in one call of a compiled kernel, for the models that it covers."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_double
from functools import partial
from typing import Any

import numpy as np

from himod_rbnics.fields.compiled import can_compile, compile_program
from himod_rbnics.kernels import Struct, address, library
from himod_rbnics.online.estimator import Indicator, Residual
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.system import ReducedSystem

_SHARE = 4096  # the fewest points that are worth a thread


class Kernel:
    """A steady linear model, laid out for the kernel.

    The kernel does not pivot. It checks each solution's backward error, and leaves NaN for LAPACK
    to fill in where that is above round-off.

    Attributes:
        has_outputs: Whether it computes the outputs, which it does if none is quadratic.
    """

    def __init__(self, parts: Parts, solve: Callable[..., int]) -> None:
        system, self._solve = parts.system, solve
        self.has_outputs = not any(output.quadratic.thetas for output in parts.outputs.values())
        outputs = list(parts.outputs.values()) if self.has_outputs else []
        self._lifts, self._outputs = len(system.lifting), len(outputs)

        thetas = [*system.operator.thetas, *system.load.thetas, *system.lifting]
        terms, spans = [np.empty((0, 1 + system.operator.terms.shape[-1]))], [0]
        for output in outputs:
            thetas += [*output.constant.thetas, *output.linear.thetas]
            terms.append(np.outer(output.constant.terms, np.eye(1, terms[0].shape[1])))
            terms.append(np.pad(output.linear.terms, ((0, 0), (1, 0))))
            spans.append(sum(map(len, terms)))
        program = compile_program(thetas, parts.parameters.symbols)

        residual = Residual(np.empty((0, 0)), np.empty(0, dtype=bool))
        if isinstance(parts.estimator, Indicator):
            residual = parts.estimator.residual
        used = (residual.terms != 0) * np.arange(1, len(residual.is_pressure) + 1)
        extents = np.maximum.accumulate(used.max(axis=1, initial=0))
        rows = system.operator.terms.swapaxes(0, 1)
        nonzero = rows.any(axis=2)  # a pressure's row has no viscous terms
        last = nonzero.shape[1] - 1 - nonzero[:, ::-1].argmax(axis=1)
        active = np.column_stack([nonzero.argmax(axis=1), last])
        numbers = rows, system.load.terms, np.vstack(terms), residual.terms
        indices = active, spans, extents, residual.is_pressure != 0
        self._model = Struct(
            *(len(system.operator.thetas), len(system.load.thetas), self._lifts),
            *(len(system.is_pressure), self._outputs, len(residual.is_pressure), program),
            *[np.asarray(array, float) for array in numbers],
            *[np.asarray(array, np.int64) for array in indices],
        )
        stable = np.flatnonzero(system.is_stable).tolist()
        self._counts: dict[int | None, int] = {n: int(system.levels[n]) for n in stable}
        if system.size in self._counts:
            self._counts[None] = self._counts[system.size]
        least = self._lifts + self._outputs
        self._rows = [c_double * (least + more) for more in range(len(system.is_pressure) + 3)]

    def single(self, point: np.ndarray, n: int | None, estimate: bool) -> Any:
        """The row of one point, as a C array; None if this size or point needs more care.

        It touches no numpy array, since each use of one costs a tenth of the solve.
        """
        count = self._counts.get(n) if n is None or type(n) is int else None
        if count is None:
            return None
        row = self._rows[count + 2 * estimate]()
        failed = self._solve(self._model.address, count, estimate, 1, point.tobytes(), row)
        return None if failed else row

    def __call__(self, points: np.ndarray, count: int, estimate: bool) -> tuple[np.ndarray, int]:
        """Rows of coordinates, outputs and, if asked, residual norms; and how many are NaN."""
        points = np.ascontiguousarray(points)
        width = self._lifts + count + self._outputs + 2 * estimate
        results = np.empty((*points.shape[:-1], width))
        if points.ndim == 1 or (threads := min(_threads(), len(points) // _SHARE)) < 2:
            return results, self._run(count, estimate, points, results)
        with ThreadPoolExecutor(threads) as pool:
            shares = (np.array_split(array, threads) for array in (points, results))
            return results, sum(pool.map(partial(self._run, count, estimate), *shares))

    def _run(self, count: int, estimate: bool, points: np.ndarray, results: np.ndarray) -> int:
        rows = len(points) if points.ndim == 2 else 1
        return self._solve(
            self._model.address, count, estimate, rows, address(points), address(results)
        )


def find_kernel(parts: Parts) -> Kernel | None:
    """The kernel of a model, if kernels are built and the model's operations are among theirs."""
    kernels, system = library(), parts.system
    if kernels is None or type(system) is not ReducedSystem or not system.operator.thetas:
        return None
    stacks = [s for o in parts.outputs.values() for s in (o.constant, o.linear)]
    thetas = [t for stack in (system.operator, system.load, *stacks) for t in stack.thetas]
    known = can_compile([*thetas, *system.lifting], parts.parameters.symbols)
    return Kernel(parts, kernels.reduced_solve) if known and _fits(parts) else None


def _fits(parts: Parts) -> bool:
    """Whether the arrays have the shapes that C takes for granted. They may come from a file."""
    operators, _, columns = parts.system.operator.terms.shape
    rows = len(parts.system.load.thetas) + columns * operators
    estimator = parts.estimator
    if isinstance(estimator, Indicator) and estimator.residual.terms.shape[:-1] != (rows,):
        return False
    shapes = {
        (o.constant.terms.shape[1:], o.linear.terms.shape[1:]) for o in parts.outputs.values()
    }
    return shapes <= {((), (columns,))}


def _threads() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(limit) if limit.isdigit() else available or 1
