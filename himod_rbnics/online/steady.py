"""The steady solutions of a batch of small nonlinear systems, each on its own course.

A Galerkin projection has solutions that its truth has not, and the right one need not be stable.
So it is told by its distance: it is the one beside the known solutions of the truth.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from himod_rbnics.stepping.newton import ROUND_OFF, TOLERANCE, relative_size

#: A function of the indices (m,) of some points, and of their coordinates (m, coordinates).
AtRows = Callable[[np.ndarray, np.ndarray], np.ndarray]

_NEWTON_STEPS, _TIME_STEPS = 40, 80
_LEAST_DAMPING = 2.0**-9
_SETTLED = 1e-3  # a relative change, below which the steps in pseudo-time become infinite


@np.errstate(all="ignore")  # a trial step may overflow, and is then shortened
def solve_steady(
    residual: AtRows,
    jacobian: AtRows,
    starts: np.ndarray,
    is_multiplier: np.ndarray,
    reach: Any = np.inf,
) -> np.ndarray:
    """The solutions (points, coordinates), with NaN at the points where none is found.

    Newton's method runs from each start in turn, and then pseudo-time from the first.

    Args:
        residual: The equations (m, unknowns). The unknowns are the last coordinates, and any
            before them keep the values of the starts.
        jacobian: Their derivatives (m, unknowns, coordinates).
        starts: The guesses (starts, points, coordinates), the best first.
        is_multiplier: For each coordinate, whether it belongs to a multiplier.
        reach: How far the states may lie from the first start, for all points or for each, unless
            Newton's method has come straight from there.
    """
    iterate = partial(_iterate, residual, jacobian, is_multiplier)
    best, reach = starts[0], np.broadcast_to(reach, starts.shape[1])
    solutions = iterate(np.arange(len(best)), best)
    for start, leash in [*((start, None) for start in starts[1:]), (best, 2 * reach)]:
        if not len(rows := np.flatnonzero(np.isnan(solutions).any(axis=1))):
            break
        z = iterate(rows, start[rows], leash)
        is_near = _norms(z - best[rows], is_multiplier)[:, 0] <= reach[rows]
        solutions[rows[is_near]] = z[is_near]
    return solutions


def _iterate(
    residual: AtRows,
    jacobian: AtRows,
    is_multiplier: np.ndarray,
    rows: np.ndarray,
    z: np.ndarray,
    leash: np.ndarray | None = None,
) -> np.ndarray:
    """The ends of the steps (rate M + J) dz = -damping r from z, or NaN where they have none.

    A step counts if the next one with its matrix would be shorter. Otherwise Newton's method,
    which has no rate, lowers its damping, and pseudo-time raises its rate. The basis is
    orthonormal, so M is the identity on the states. A `leash` (points,) asks for pseudo-time, and
    is the distance from the start at which that gives up.
    """
    norms = partial(_norms, is_multiplier=is_multiplier)
    ends, places, r = np.full(z.shape, np.nan), np.arange(len(z)), residual(rows, z)
    fixed = z.shape[-1] - r.shape[-1]
    mass, guessed = 1.0 * ~is_multiplier[fixed:], norms(z)
    damping, rate, start, in_time = np.ones(len(z)), np.zeros(len(z)), z, leash is not None
    for count in range(_TIME_STEPS if in_time else _NEWTON_STEPS):
        matrix = jacobian(rows[places], z)[..., fixed:]
        if in_time:
            if not count:
                rate = np.abs(np.diagonal(matrix, axis1=1, axis2=2)) @ mass / mass.sum()
            matrix = matrix + rate[:, None, None] * np.diag(mass)
        step = _correction(matrix, r, fixed)
        trial = z - damping[:, None] * step
        following = residual(rows[places], trial)
        missed = _correction(matrix, following - rate[:, None] * mass * step[:, fixed:], fixed)

        lengths, left, scale = norms(step), norms(missed), (norms(z), guessed[places])
        size = relative_size(lengths, *scale)
        is_good = (left <= (1 - damping[:, None] / 2) * lengths).any(axis=-1)
        has_converged = (rate == 0) & (relative_size(left, *scale) <= TOLERANCE) & is_good
        has_stalled = (rate == 0) & (size <= ROUND_OFF) & ~is_good
        ends[places[has_converged]] = (trial - missed)[has_converged]
        ends[places[has_stalled]] = z[has_stalled]

        z, r = np.where(is_good[:, None], trial, z), np.where(is_good[:, None], following, r)
        shorter = np.where(rate > 0, 1, damping / 4)
        damping = np.where(is_good, np.minimum(1, 2 * damping), shorter)
        rate = np.where(size < _SETTLED, 0, np.where(is_good, rate / 2, 4 * rate))
        goes_on = ~(has_converged | has_stalled) & (damping >= _LEAST_DAMPING) & np.isfinite(size)
        if leash is not None:
            goes_on &= norms(z - start[places])[:, 0] <= leash[rows[places]]
        if not goes_on.any():
            break
        places, z, r, damping, rate = (x[goes_on] for x in (places, z, r, damping, rate))
    return ends


def _correction(matrices: np.ndarray, vectors: np.ndarray, fixed: int) -> np.ndarray:
    """The solutions of linear systems, after `fixed` zeros. A singular system gives NaN."""
    result = np.zeros((len(vectors), fixed + vectors.shape[-1], 1))
    try:
        result[:, fixed:] = np.linalg.solve(matrices, vectors[..., None])
    except np.linalg.LinAlgError:
        is_regular = np.linalg.slogdet(matrices)[0] != 0
        result[is_regular, fixed:] = np.linalg.solve(
            matrices[is_regular], vectors[is_regular, :, None]
        )
        result[~is_regular] = np.nan
    return result[..., 0]


def _norms(z: np.ndarray, is_multiplier: np.ndarray) -> np.ndarray:
    """The norms (..., 2) without the multipliers and with them."""
    return np.sqrt(np.square(z) @ np.column_stack([~is_multiplier, np.ones(len(is_multiplier))]))
