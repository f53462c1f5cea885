"""Solves of a batch in which some points have no solution, or have one at a smaller size only.

A Galerkin projection can have folds that the truth has not. They lie elsewhere for each size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.online.system import ReducedSystem, State, resized
from himod_rbnics.stepping.newton import NoConvergence


def solve_shrinking(
    system: ReducedSystem, values: Values, batch: tuple[int, ...], most: Any, least: Any = 0
) -> Iterator[tuple[np.ndarray, int, State]]:
    """At each point, the solution of the largest stable size that has one, if any has.

    Args:
        system: The model.
        values: The parameters.
        batch: Their shape. A single point counts as a batch of one.
        most: The size to try first, for all points or for each.
        least: The size to give up below, likewise.

    Yields:
        The indices of some points, a size, and their solutions of that size.
    """
    most, least = (np.broadcast_to(size, batch).ravel() for size in (most, least))
    values, is_open = flattened(values, batch), np.ones(len(most), dtype=bool)
    for n in range(most.max(initial=-1), least.min(initial=system.size) - 1, -1):
        if system.is_stable[n]:
            wanted = np.flatnonzero(is_open & (least <= n) & (n <= most))
            for rows, state in _solve_some(system, values, wanted, n):
                is_open[rows] = False
                yield rows, n, state


def largest_solutions(system: ReducedSystem, state: State, most: Any) -> tuple[State, np.ndarray]:
    """At the parameters of a state, the largest solutions up to the size `most`, and their sizes.

    They have the width of the whole system, and are zero where there is none.
    """
    (values, batch), width = state.untimed(), system.width(system.size)
    sizes = np.zeros(math.prod(batch), dtype=int)
    z = np.zeros((len(sizes), *state.batch[len(batch) :], width))
    for rows, n, found in solve_shrinking(system, values, batch, most):
        z[rows], sizes[rows] = resized(found.coordinates, width), n
    return state._replace(coordinates=z.reshape(*state.batch, width)), sizes.reshape(batch)


def flattened(values: Values, batch: tuple[int, ...]) -> Values:
    """The values of a point or of a batch, each as an array (points,)."""
    return {leaf: np.broadcast_to(value, batch).ravel() for leaf, value in values.items()}


def taken(values: Values, rows: np.ndarray) -> Values:
    """Some points of such values."""
    return {leaf: value[rows] for leaf, value in values.items()}


def _solve_some(
    system: ReducedSystem, values: Values, rows: np.ndarray, n: int
) -> Iterator[tuple[np.ndarray, State]]:
    """Those of the rows that have a solution of size n, in groups."""
    groups = [rows]
    while groups:
        if not len(rows := groups.pop()):
            continue
        try:
            state = system.solve(taken(values, rows), rows.shape, n)
        except (NoConvergence, np.linalg.LinAlgError) as error:
            if isinstance(error, NoConvergence) and error.failed.any():
                groups.append(rows[~error.failed.ravel()])
            elif len(rows) > 1:  # the error does not say where
                groups += np.array_split(rows, 2)
            continue
        is_solved = np.isfinite(state.coordinates).reshape(len(rows), -1).all(axis=1)
        if is_solved.all():
            yield rows, state
        elif system.times is not None:
            groups.append(rows[is_solved])
        elif is_solved.any():
            weights = state.operator_weights[is_solved], state.load_weights[is_solved]
            rows = rows[is_solved]
            yield rows, State(taken(values, rows), *weights, state.coordinates[is_solved])
