"""What a greedy search measures at all of its training points.

Each survey gives arrays with a row for each point. It uses the online kernel where that applies.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from himod_rbnics.online.batches import Unsolved, map_states
from himod_rbnics.online.estimator import Indicator, Residual
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.marshalling import LARGEST, comparing_kernel, solving_kernel
from himod_rbnics.online.system import ReducedSystem, State
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.stepping.newton import NoConvergence

_CHUNK = 2**14  # points in one call of a kernel
_NEGLIGIBLE = 1e-300

Rows = list[np.ndarray]


def survey_estimates(
    parameters: ParameterSpace,
    system: ReducedSystem,
    residual: Residual,
    estimate: Callable[[State], np.ndarray],
    points: np.ndarray,
) -> Rows:
    """The estimate at the full size, and the residual relative to its terms."""

    def measure(state: State) -> Rows:
        norm, size = (
            state.peak(f(state)).sum(axis=-1) for f in (residual.norms, residual.magnitude)
        )
        return [estimate(state).sum(axis=-1), norm / (size + _NEGLIGIBLE)]

    def by_numpy(points: np.ndarray) -> Rows:
        return map_states(measure, parameters, system, points, system.size)

    dimension = int(system.dimensions[-1])
    if type(estimate) is not Indicator or dimension > LARGEST:
        return by_numpy(points)
    if not (kernel := solving_kernel(parameters, system, (), residual)):
        return by_numpy(points)

    def by_kernel(points: np.ndarray) -> tuple[Rows, list[int]]:
        norm, size, declined = kernel.residuals(points, dimension)
        factor = estimate.factor(parameters.values(points))
        return [norm / factor, norm / (size + _NEGLIGIBLE)], declined

    return _in_chunks(by_kernel, by_numpy, points)


def survey_gaps(
    parameters: ParameterSpace, lookahead: Lookahead, smaller: int, points: np.ndarray
) -> Rows:
    """The norms of the solution of full size, and the three arrays of its `Gap` to a smaller."""
    system = lookahead.system

    def measure(state: State) -> Rows:
        gap = lookahead.compare(system.solve_near(state, smaller), state)
        return [lookahead.norms(state, state.coordinates), *gap]

    def by_numpy(points: np.ndarray) -> Rows:
        try:
            return map_states(measure, parameters, system, points, system.size)
        except (NoConvergence, np.linalg.LinAlgError):
            map_states(lambda _: [], parameters, system, points, smaller)  # which names the point
            raise

    dimensions = system.dimensions[[-1, smaller]].tolist()
    if dimensions[0] > LARGEST or not (kernel := comparing_kernel(parameters, lookahead)):
        return by_numpy(points)

    def by_kernel(points: np.ndarray) -> tuple[Rows, list[int]]:
        (z, *gap), declined = kernel.gaps(points, *dimensions)
        solution = State(parameters.values(points), np.empty(0), np.empty(0), z)
        return [lookahead.norms(solution, z), *gap], declined

    return _in_chunks(by_kernel, by_numpy, points)


def survey_or_blame(
    survey: Callable[[np.ndarray], Rows], shapes: list[tuple[int, ...]], points: np.ndarray
) -> Rows:
    """A survey whose rows have given shapes. A point with no reduced solution alone gets inf."""
    try:
        return survey(points)
    except Unsolved as error:
        blame = np.where((points == error.point).all(axis=1), np.inf, 0)
        return [np.multiply.outer(blame, np.ones(shape)) for shape in shapes]


def _in_chunks(
    by_kernel: Callable[[np.ndarray], tuple[Rows, list[int]]],
    by_numpy: Callable[[np.ndarray], Rows],
    points: np.ndarray,
) -> Rows:
    """The kernel's rows, with numpy's in the place of those that it declines."""
    pieces = []
    for start in range(0, len(points), _CHUNK):
        chunk = points[start : start + _CHUNK]
        arrays, declined = by_kernel(chunk)
        if declined:
            for array, redone in zip(arrays, by_numpy(chunk[declined]), strict=True):
                array[declined] = redone
        pieces.append([array.copy() for array in arrays])  # a view would keep all of its table
    return [np.concatenate(arrays) for arrays in zip(*pieces, strict=True)]
