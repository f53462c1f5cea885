"""Reduced solves at one point or at many, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from himod_rbnics.errors import SolverError, warn
from himod_rbnics.online.shrinking import solve_shrinking
from himod_rbnics.online.system import ReducedSystem, State
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.stepping.newton import NoConvergence

_CHUNK = 2**19  # numbers in the largest array of a part of a batch


class Unsolved(SolverError):
    """A reduced system has no solution at `point`."""

    def __init__(self, message: str, point: np.ndarray) -> None:
        super().__init__(message)
        self.point = point

    def __reduce__(self) -> tuple:
        return Unsolved, (str(self), self.point)  # or a process pool would hang on it


def map_states(
    function: Callable[[State], list[np.ndarray]],
    parameters: ParameterSpace,
    system: ReducedSystem,
    points: np.ndarray,
    n: int,
    solve: Callable[..., State] | None = None,
) -> list[np.ndarray]:
    """Solve at one point or at a batch, and join the arrays that `function` makes of the states.

    `solve` takes the place of `solve_at`.
    """
    solve = solve or solve_at
    if points.ndim == 1:
        return function(solve(parameters, system, points, n))
    step = max(16, _CHUNK // system.footprint)
    starts = range(0, max(1, len(points)), step)
    results = [function(solve(parameters, system, points[i : i + step], n)) for i in starts]
    return [np.concatenate(pieces) for pieces in zip(*results, strict=True)]


def solve_at(
    parameters: ParameterSpace, system: ReducedSystem, points: np.ndarray, n: int
) -> State:
    """The solutions of size n, or an error that names a point at which there is none."""
    try:
        state = system.solve(parameters.values(points), points.shape[:-1], n)
        if np.isfinite(state.coordinates).all():
            return state
    except NoConvergence as error:
        point = np.atleast_2d(points)[np.argmax(error.failed)]
        where = f"the reduced model of size {n}, at {parameters.describe(point)}"
        raise Unsolved(f"{error} This was in {where}.", point) from None
    except np.linalg.LinAlgError:
        pass
    if points.ndim == 2:  # halve the batch until one point is left
        for half in np.array_split(points, 2) if len(points) > 1 else points:
            solve_at(parameters, system, half, n)
        points = points[0]
    where = parameters.describe(points)
    raise Unsolved(f"The reduced system is singular or not finite at {where}.", points)


def solve_at_most(
    parameters: ParameterSpace, system: ReducedSystem, points: np.ndarray, n: int
) -> State:
    """As `solve_at`. Where Newton's method fails in the range, down to half the size stands in."""
    try:
        return solve_at(parameters, system, points, n)
    except Unsolved as unsolved:
        values, batch = parameters.values(points), points.shape[:-1]
        if system.times is not None:
            raise
        try:
            coordinates, sizes = solve_shrinking(system, values, batch, n, (n + 1) // 2)
        except (NoConvergence, np.linalg.LinAlgError):
            raise unsolved from None
        shrunk = points[sizes < n]
        if not (np.isfinite(coordinates).all() and parameters.contains(shrunk).all()):
            raise
    if len(shrunk):
        more = f" and at {len(shrunk) - 1} more points" if len(shrunk) > 1 else ""
        warn(
            f"Newton's method found no solution of size {n} at {parameters.describe(shrunk[0])}"
            f"{more}, so a smaller size answers, down to {sizes.min()}. Check estimate_error(), "
            "and train on more points nearby."
        )
    weights = system.operator.weights(values, batch), system.load.weights(values, batch)
    return State(values, *weights, coordinates)
