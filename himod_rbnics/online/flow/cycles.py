"""The cycle of a reduced flow that repeats.

Eddies are flushed out within a cycle or two, and capacitors take many to charge. So after each
cycle, the capacitors are moved to where they would end up if the flow had no convection.
"""

from __future__ import annotations

import numpy as np

from himod_rbnics.errors import CycleWarning, warn
from himod_rbnics.online.flow.kinds import Kind
from himod_rbnics.online.flow.stepping import Advance, Stepping, Weights
from himod_rbnics.online.system import times_vectors

_ROUND_OFF = 1e-6  # a state below this share of another is at rest
_CYCLES = 30  # that a model may take, if its truth has fewer


def repeat_cycles(
    stepping: Stepping, weights: Weights, advance: Advance, vectors: np.ndarray, tolerance: float
) -> None:
    """Take cycles from the first two vectors of each point, until one ends where it began."""
    kinds, chosen = stepping.kinds, np.arange(len(vectors))
    (slow,), is_velocity = np.nonzero(kinds == Kind.CAPACITOR), kinds <= Kind.GIVEN
    states = np.column_stack([is_velocity, np.eye(len(kinds))[:, slow]])
    gains = _gains(stepping, weights, slow)
    cycles = max(_CYCLES, len(stepping.scheme.times) // len(stepping.recurrence.times))
    for cycle in range(1, cycles + 1):
        advance(vectors, chosen)
        own = vectors[chosen]
        step, peaks = own[:, -1] - own[:, 1], (np.square(own) @ states).max(axis=1)
        sizes = np.maximum(peaks, _ROUND_OFF**2 * peaks.max(axis=1, keepdims=True) + 1e-300)
        start, rest = own[:, -2:], times_vectors(gains[chosen], step[:, slow])
        start[..., slow] += rest[:, None]
        step[:, slow] += rest
        changes = np.sqrt((np.square(step) @ states / sizes).max(axis=1))
        chosen = chosen[is_open := changes > tolerance]
        if not len(chosen):
            return
        if cycle < cycles:
            vectors[chosen, :2] = start[is_open]
    where = f" at {len(chosen)} of the points" if len(vectors) > 1 else ""
    warn(
        f"The reduced flow does not repeat{where}: the last of {cycles} cycles changed by "
        f"{changes[is_open].max():.1e}. Check estimate_error().",
        CycleWarning,
    )


def _gains(stepping: Stepping, weights: Weights, slow: np.ndarray) -> np.ndarray:
    """P + P^2 + ..., where P (b, slow, slow) is what a cycle leaves of a surplus of charge."""
    (inertia, total), scheme = stepping.matrices(weights, 0), stepping.scheme
    steps, block, identity = len(stepping.recurrence.times), np.ix_(slow, slow), np.eye(len(slow))
    if not len(slow):
        return inertia[:, *block]
    # The vessels follow the capacitors so slowly that their inertia only keeps the matrix regular.
    matrix = total - inertia * (1 - 0.1 / steps)
    matrix[:, *block] = (total - inertia)[:, *block]
    compliance = np.linalg.solve(matrix, np.eye(matrix.shape[-1])[None, :, slow])[:, slow]
    lags = compliance @ inertia[:, *block] / scheme.rate
    left = np.linalg.matrix_power(np.linalg.solve(lags + scheme.step * identity, lags), steps)
    return np.linalg.solve(identity - left, left)
