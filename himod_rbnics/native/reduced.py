"""The driver of c/reduced.c: the online stage of a steady, linear model."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from ctypes import addressof, c_double, pointer
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.native import structs
from himod_rbnics.native.constants import BOUNDS, ESTIMATES, GAPS, MARGIN
from himod_rbnics.native.loader import library
from himod_rbnics.native.pointers import address, doubles, indices
from himod_rbnics.native.programs import compile_program

_SHARE, _SMALL = 4096, 20  # the fewest points that are worth a thread, up to so many basis vectors


class Comparing(NamedTuple):
    """What a kernel needs in order to compare two sizes.

    Attributes:
        metric: The terms (q, basis, basis) of the inner product; none for an orthonormal basis.
        roles: For each basis vector, which of the two norms it counts for.
        round_off: The share of a residual's terms below which it counts as nothing.
        significant: The share above which it counts for certain.
        margin: The factor of the estimate of the larger size's error.
    """

    metric: np.ndarray
    roles: np.ndarray
    round_off: float
    significant: float
    margin: float


NOT_COMPARING = Comparing(np.empty(0), np.empty(0), 0.0, 0.0, 0.0)


class Proving(NamedTuple):
    """What a kernel needs in order to bound errors. Anchors are their four arrays, or None.

    Attributes:
        floor: For each term of the residual, the round-off (terms, 2) in the two equations.
        beta: The anchors of the inf-sup constant.
        alpha: For a saddle point, those of the coercivity.
        gamma: With `alpha`, the norm of each term of the operator.
        stretch: Those of minus the largest eigenvalue of the inner product, if the shape moves.
        margin: The factor of the bounds.
    """

    floor: np.ndarray
    beta: Sequence[np.ndarray]
    alpha: Sequence[np.ndarray] | None
    gamma: np.ndarray
    stretch: Sequence[np.ndarray] | None
    margin: float


class Proved(NamedTuple):
    """The results of `OnlineKernel.bounds`. All but the first are of the larger size.

    Attributes:
        bounds: Those (..., 2) of the smaller size's errors.
        errors: The bounds (..., 2) of its own, with no stretch and no margin.
        norms: The upper bounds (..., 2) of its residual norms.
        round_off: The part (..., 2) of those that stands for round-off.
    """

    bounds: np.ndarray
    coordinates: np.ndarray
    errors: np.ndarray
    norms: np.ndarray
    round_off: np.ndarray


class OnlineKernel:
    """Sums the terms, solves, and evaluates the outputs and the residual, in one call.

    The coordinates z are the thetas of the liftings, and then the coefficients of the first
    `dimension` basis vectors. The kernel does not pivot. It declines each point at which the
    backward error is above round-off.

    Args:
        operator: The terms (q, basis, liftings + basis).
        load: The terms (q, basis).
        outputs: For each, the terms (q,) of c and (q, liftings + basis) of l, in c + l . z.
        residual: Its terms as rows: those of the load, then for each coordinate the operator's.
        residual_sizes: The norm of each of those rows.
        equations: For each of their columns, which of the two norms it counts for.
        thetas: Those of the operator, the load, the liftings, each output's c and l, and then
            the metric or the stretch.
        symbols: The parameters.
        comparing: `NOT_COMPARING`, unless the kernel is asked for gaps. Bounds need its roles.
        proving: None, unless the kernel is asked for bounds. It has no outputs then.
    """

    def __init__(
        self,
        *,
        operator: np.ndarray,
        load: np.ndarray,
        outputs: Sequence[tuple[np.ndarray, np.ndarray]],
        residual: np.ndarray,
        residual_sizes: np.ndarray,
        equations: np.ndarray,
        thetas: tuple[Expr, ...],
        symbols: tuple[Expr, ...],
        comparing: Comparing,
        proving: Proving | None = None,
    ) -> None:
        operators, size, coordinates = operator.shape
        self._lifts, self._outputs = coordinates - size, len(outputs)
        rows = operator.swapaxes(0, 1)
        is_active = rows.any(axis=2)  # a pressure's row has no viscous terms
        output_terms, spans = _stack_outputs(outputs, coordinates)
        self._model = structs.Model(
            operators=operators,
            loads=len(load),
            lifts=self._lifts,
            size=size,
            outputs=len(outputs),
            columns=len(equations),
            metrics=len(comparing.metric),
            round_off=comparing.round_off,
            significant=comparing.significant,
            margin=comparing.margin,
            program=pointer(compile_program(thetas, symbols)),
            operator=_with_margin(rows),
            load=doubles(load),
            output=doubles(output_terms),
            residual=_with_margin(residual),
            magnitude=doubles(residual_sizes),
            metric=_with_margin(comparing.metric),
            active=indices(np.array([is_active.argmax(axis=1), _lengths(is_active) - 1]).T),
            spans=indices(spans),
            extents=indices(np.maximum.accumulate(_lengths(residual != 0))),
            equation=indices(equations),
            role=indices(comparing.roles),
            proof=proving and pointer(_proof(proving)),
        )
        self._solve, self._compare = library().reduced_solve, library().reduced_compare
        self._bound = library().reduced_bound
        self._address, self._row_types = addressof(self._model), _RowTypes()

    # A single point gets a row of ctypes, since each use of a numpy array costs a tenth of a solve.

    def solve_one(self, point: np.ndarray, dimension: int) -> tuple[np.ndarray, list[float]] | None:
        """The coordinates and the outputs at a point, unless it is declined."""
        split = self._lifts + dimension
        row = self._row_types[split + self._outputs]()
        if self._solve(self._address, dimension, False, 1, point.tobytes(), row):
            return None
        return np.frombuffer(row, float, split), row[split:]

    def residual_of_one(self, point: np.ndarray, dimension: int) -> float | None:
        """The sum of the residual's two norms at a point, unless it is declined."""
        row = self._row_types[self._lifts + dimension + self._outputs + ESTIMATES]()
        if self._solve(self._address, dimension, True, 1, point.tobytes(), row):
            return None
        return row[-2] + row[-1]

    def gap_of_one(self, point: np.ndarray, dimension: int, smaller: int) -> list[float] | None:
        """The two distances between two sizes and the two rests, unless the point is declined."""
        row = self._row_types[self._lifts + dimension + self._outputs + GAPS]()
        if self._compare(self._address, dimension, smaller, 1, point.tobytes(), row):
            return None
        return row[-GAPS:-1]

    def bounds_of_one(self, point: np.ndarray, dimension: int, smaller: int) -> list[float] | None:
        """The two error bounds of the smaller size, unless the point is declined."""
        row = self._row_types[self._lifts + dimension + BOUNDS]()
        if self._bound(self._address, dimension, smaller, 1, point.tobytes(), row):
            return None
        return row[-BOUNDS : 2 - BOUNDS]

    def solve(self, points: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The coordinates (points, z), the outputs (outputs, points), and the declined points."""
        rows, declined = self._tabulate(self._solve, points, dimension, False, extra=0)
        split = self._lifts + dimension
        return rows[:, :split], rows.T[split:], declined

    def residuals(
        self, points: np.ndarray, dimension: int
    ) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The sums of the residual's two norms and of its terms' norms, and the declined points."""
        rows, declined = self._tabulate(self._solve, points, dimension, True, extra=ESTIMATES)
        return rows[:, -2] + rows[:, -1], rows[:, -3], declined

    def gaps(
        self, points: np.ndarray, dimension: int, smaller: int
    ) -> tuple[list[np.ndarray], list[int]]:
        """The larger size's coordinates, the three arrays of a `Gap`, and the declined points."""
        rows, declined = self._tabulate(self._compare, points, dimension, smaller, extra=GAPS)
        gaps = rows[:, -GAPS:]
        return [rows[:, : self._lifts + dimension], gaps[:, :2], gaps[:, 2:4], gaps[:, 4]], declined

    def bounds(self, points: np.ndarray, dimension: int, smaller: int) -> Proved:
        """The bounds at a point or at a batch. All is NaN at a point that is declined."""
        rows, _ = self._tabulate(self._bound, np.atleast_2d(points), dimension, smaller, BOUNDS)
        rows, start = rows if points.ndim == 2 else rows[0], self._lifts + dimension
        bounds, *pairs = (rows[..., k : k + 2] for k in range(start, start + BOUNDS, 2))
        return Proved(bounds, rows[..., :start], *pairs)

    def _tabulate(
        self, entry: Callable[..., int], points: np.ndarray, dimension: int, option: int, extra: int
    ) -> tuple[np.ndarray, list[int]]:
        """The row that an entry point of the kernel gives for each point, and which are NaN."""
        points = np.ascontiguousarray(points)
        width = self._lifts + dimension + self._outputs + extra
        rows = np.empty((len(points), width))

        def fill(points: np.ndarray, rows: np.ndarray) -> int:
            count = len(points)
            return entry(self._address, dimension, option, count, address(points), address(rows))

        threads = _threads(len(points), dimension)
        if threads < 2:
            failures = fill(points, rows)
        else:
            shares = np.array_split(points, threads), np.array_split(rows, threads)
            with ThreadPoolExecutor(threads) as pool:
                failures = sum(pool.map(fill, *shares))
        if failures and width:
            return rows, np.flatnonzero(np.isnan(rows[:, -1])).tolist()
        return rows, []


class _RowTypes(dict[int, Any]):
    """The type `double[width]` for each width. ctypes itself keeps none that is not in use."""

    def __missing__(self, width: int) -> Any:
        return self.setdefault(width, c_double * width)


def _stack_outputs(
    outputs: Sequence[tuple[np.ndarray, np.ndarray]], coordinates: int
) -> tuple[np.ndarray, list[int]]:
    """All terms as rows that multiply (1, z), and where the rows of each output start and end."""
    spans = [0]
    for constant, linear in outputs:
        spans.append(spans[-1] + len(constant) + len(linear))
    terms = np.zeros((spans[-1], 1 + coordinates))
    for (constant, linear), start in zip(outputs, spans, strict=False):
        middle = start + len(constant)
        terms[start:middle, 0] = constant
        terms[middle : middle + len(linear), 1:] = linear
    return terms, spans


def _proof(proving: Proving) -> structs.Proof:
    def anchors(arrays: Sequence[np.ndarray] | None) -> Any:
        return arrays and pointer(structs.Anchors(*arrays[0].shape, *map(doubles, arrays)))

    return structs.Proof(
        margin=proving.margin,
        alpha=anchors(proving.alpha),
        beta=anchors(proving.beta),
        stretch=anchors(proving.stretch),
        gamma=doubles(proving.gamma),
        floor=doubles(proving.floor),
    )


def _with_margin(array: np.ndarray) -> Any:
    return doubles(np.append(array, np.zeros(MARGIN)))


def _lengths(table: np.ndarray) -> np.ndarray:
    """The length of each row without its trailing False."""
    if not table.size:
        return np.zeros(len(table))
    return np.where(table.any(axis=1), table.shape[1] - table[:, ::-1].argmax(axis=1), 0)


def _threads(points: int, dimension: int) -> int:
    """How many threads share a batch."""
    shares = min(points, points * max(dimension, _SMALL) ** 2 // (_SHARE * _SMALL**2))
    if shares < 2:
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(shares, int(limit) if limit.isdigit() else cores or 1)
