"""Solves of a nonlinear model with fewer basis vectors, where its own size has no solution.

A Galerkin projection can have folds that the truth has not. They lie elsewhere for each size.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.online.system import ReducedSystem
from himod_rbnics.stepping.newton import NoConvergence


def solve_shrinking(
    system: ReducedSystem, values: Values, batch: tuple[int, ...], most: Any, least: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the solution of the largest size that has one.

    Args:
        system: The model.
        values: The parameters.
        batch: Their shape.
        most: The size to try first, for all points or for each.
        least: The size to give up below.

    Returns:
        The coordinates, padded with zeros to the full size, and the sizes (*batch).
    """
    sizes = np.broadcast_to(most, batch).flatten()
    flat = {leaf: np.broadcast_to(value, batch).ravel() for leaf, value in values.items()}
    steps = () if system.times is None else (len(system.times),)
    coordinates = np.zeros((len(sizes), *steps, len(system.lifting) + system.dimensions[-1]))
    is_open = np.ones(len(sizes), dtype=bool)
    while is_open.any():
        n = int(sizes[is_open].max())
        rows = np.flatnonzero(is_open & (sizes == n))
        chosen = {leaf: x[rows] for leaf, x in flat.items()}
        try:
            state = system.solve(chosen, rows.shape, n) if batch else system.solve(values, (), n)
        except NoConvergence as error:
            smaller = [size for size in range(least, n) if system.is_stable[size]]
            if not smaller:
                raise
            sizes[rows[error.failed.ravel()] if error.failed.any() else rows] = smaller[-1]
        else:
            coordinates[rows, ..., : state.coordinates.shape[-1]] = state.coordinates
            is_open[rows] = False
    return coordinates.reshape(*batch, *coordinates.shape[1:]), sizes.reshape(batch)
