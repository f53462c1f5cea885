"""The stages of a time scheme as a table, for code that takes them all at once.

The vectors of a run are listed in order: first the given ones, and then the solution of each stage.
A stage solves rate M (u - history) + F(u, t) = 0, and its wind is the guess of `Scheme.march`.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from himod_rbnics.stepping.schemes import Scheme

#: By the order, the weights of the last two steps in the history and in the wind.
_WEIGHTS = {1: ((1.0, 0.0), (1.0, 0.0)), 2: ((4 / 3, -1 / 3), (2.0, -1.0))}


class Recurrence(NamedTuple):
    """Each of k stages reads two earlier vectors.

    Attributes:
        given: The number of vectors before the first stage.
        times: Those (k,) of the stages.
        sources: The numbers (k, 2) of the vectors that each reads.
        weights: Theirs (k, 2, 2) in the history, and in the wind.
        steps: The number of the vector at each time of the run.
    """

    given: int
    times: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    steps: np.ndarray

    def inputs(self, vectors: np.ndarray, stages: int | slice = slice(None)) -> list[np.ndarray]:
        """The histories and the winds (..., k, n) of stages, from all vectors (..., all, n)."""
        both = self.weights[stages] @ vectors[..., self.sources[stages], :]
        return [both[..., 0, :], both[..., 1, :]]


@lru_cache(8)
def from_start(scheme: Scheme) -> Recurrence:
    """A run from one vector at t = 0, as `Scheme.march` makes it."""
    assert not scheme.averages_start
    times = scheme.stage_times
    latest, weights = np.arange(len(times)), np.tile(_WEIGHTS[scheme.order], (len(times), 1, 1))
    sources, steps = np.column_stack([latest, (latest - 1).clip(0)]), np.arange(len(times) + 1)
    if scheme.order == 2:
        weights[0], weights[1], sources[2:3, 1] = _WEIGHTS[1], ((0.5, 0.5), (1, 0)), 0
        steps = np.delete(steps, 1)
    return Recurrence(1, times, sources, weights, steps)


@lru_cache(8)
def last_cycle(scheme: Scheme, count: int) -> Recurrence:
    """The last so many steps, from the two before them. A cycle starts where it ends."""
    stages, weights = np.arange(count), np.tile(_WEIGHTS[scheme.order], (count, 1, 1))
    sources, steps = np.column_stack([stages + 1, stages]), np.append(count - 1, stages) + 2
    return Recurrence(2, scheme.times[-count:], sources, weights, steps)
