"""Reduced solves at one point or at many, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from himod_rbnics.errors import SolverError, warn
from himod_rbnics.online.shrinking import solve_shrinking
from himod_rbnics.online.system import ReducedSystem, State
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.stepping.newton import NoConvergence

_CHUNK = 2**19  # numbers in the largest array of a part of a batch


class Unsolved(SolverError):
    """A reduced system has no solution at `point`, and maybe at further points of a batch.

    Attributes:
        failed: For a batch, whether each point has none.
        results: For a batch, what the call would have returned, with NaN at those points.
    """

    def __init__(
        self, message: str, point: np.ndarray, failed: Any = None, results: Any = None
    ) -> None:
        super().__init__(message)
        self.point, self.failed, self.results = point, failed, results

    def __reduce__(self) -> tuple:  # or a process pool would hang on it
        return Unsolved, (str(self), self.point, self.failed, self.results)


def map_states(
    function: Callable[[State], list[np.ndarray]],
    parameters: ParameterSpace,
    system: ReducedSystem,
    points: np.ndarray,
    n: int,
    shrinks: bool = False,
) -> list[np.ndarray]:
    """Solve at one point or at a batch, and join the arrays that `function` makes of the states.

    Args:
        function: Takes the state of a point, or of a batch that may be empty.
        parameters: Their ranges.
        system: The model.
        points: Where it is solved.
        n: The size.
        shrinks: Whether, in the range, down to a third of that size may stand in for it in a
            steady, nonlinear system. Arrays that come out shorter then are padded with zeros.

    Raises:
        Unsolved: Some point has no solution. Its `results` are the arrays.
    """
    if (points.ndim == 1 or not len(points)) and (state := _solve(parameters, system, points, n)):
        return function(state)
    batch, least = np.atleast_2d(points), np.full(len(np.atleast_2d(points)), n)
    if shrinks and system.times is None and _is_nonlinear(system):
        least[parameters.contains(batch)] = (n + 2) // 3
    arrays, sizes = _map_batch(function, parameters, system, batch, n, least)
    if (doubtful := (sizes >= 0) & (sizes < n) & (4 * sizes <= 3 * n)).any():
        warn(
            f"Newton's method found no solution of size {n} at {_name(parameters, batch, doubtful)}"
            f", so a smaller size answers, down to {sizes[doubtful].min()}. Check "
            "estimate_error(), and train on more points nearby."
        )
    if not (failed := sizes < 0).any():
        return arrays if points.ndim == 2 else [array[0] for array in arrays]
    where = _name(parameters, batch, failed)
    if _is_nonlinear(system) and not getattr(system, "is_lagged", False):
        message = f"Newton's method did not converge in the reduced model of size {n}, at {where}."
    else:
        message = f"The reduced system is singular or not finite at {where}."
    if points.ndim == 1:
        raise Unsolved(message, points)
    if not failed.all():
        message += f" That is row {failed.argmax()}. This error's `results` has the other rows."
    raise Unsolved(message, points[failed.argmax()], failed, arrays)


def _solve(
    parameters: ParameterSpace, system: ReducedSystem, points: np.ndarray, n: int
) -> State | None:
    """The solutions of size n, if all points have one."""
    with suppress(NoConvergence, np.linalg.LinAlgError):
        state = system.solve(parameters.values(points), points.shape[:-1], n)
        if np.isfinite(state.coordinates).all():
            return state
    return None


def _map_batch(
    function: Callable[[State], list[np.ndarray]],
    parameters: ParameterSpace,
    system: ReducedSystem,
    points: np.ndarray,
    n: int,
    least: np.ndarray,
) -> tuple[list[np.ndarray], np.ndarray]:
    """The arrays and the size that has answered at each point; NaN and -1 where none has."""
    arrays: list[np.ndarray] = []
    sizes, step = np.full(len(points), -1), max(16, _CHUNK // system.footprint)

    def allocate(pieces: list[np.ndarray]) -> list[np.ndarray]:
        return [np.zeros((len(points), *piece.shape[1:])) for piece in pieces]

    def blank() -> list[np.ndarray]:
        return allocate(function(system.solve(parameters.values(points[:0]), (0,), n)))

    def take(chosen: np.ndarray, most: int, least: Any) -> None:
        for part in np.split(chosen, range(step, len(chosen), step)):
            values, limit = parameters.values(points[part]), least[part]
            for rows, size, state in solve_shrinking(system, values, part.shape, most, limit):
                pieces, sizes[part[rows]] = function(state), size
                arrays[:] = arrays or (allocate(pieces) if size == n else blank())
                for array, piece in zip(arrays, pieces, strict=True):
                    array[part[rows], *map(slice, piece.shape[1:])] = piece

    take(np.arange(len(points)), n, np.full(len(points), n))
    if len(left := np.flatnonzero((sizes < 0) & (least < n))):  # in full chunks of their own
        take(left, n - 1, least)
    arrays = arrays or blank()
    for array in arrays:
        array[sizes < 0] = np.nan
    return arrays, sizes


def _is_nonlinear(system: ReducedSystem) -> bool:
    return bool(getattr(system, "nonlinear", ()))


def _name(parameters: ParameterSpace, points: np.ndarray, chosen: np.ndarray) -> str:
    """The first of some points, and the number of the others."""
    others = np.count_nonzero(chosen) - 1
    more = f" (and at {others:,} more)" if others else ""
    return parameters.describe(points[chosen.argmax()]) + more
