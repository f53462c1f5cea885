"""The default estimate of a model's error, from a solution with a few more basis vectors.

The distance d = |u_L - u_n| to that larger solution is known exactly. What remains, the error of
u_L, is its residual r_L over a stability factor. The step from u_n to u_L has just measured such a
factor, along a typical error: it has removed the residual r_n - r_L by moving the distance d. So

    |u - u_n|  ~  d + 2 d |r_L| / |r_n - r_L|,

which has the unit of u however the equation is scaled. It is an indicator, not a bound.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.system import ReducedSystem, Stack, State, resized
from himod_rbnics.stepping.newton import NoConvergence

#: Shares of the residual's terms: less than the first is round-off, more than the second is not.
ROUND_OFF, SIGNIFICANT = 1e-15, 1e-9
#: What the remaining error is multiplied by. It lies where the problem tends to be less stable.
MARGIN = 2.0


def reach(n: int) -> int:
    """The size to compare a solution of size n with: a quarter more, or four more from n = 3."""
    return n + max(min(n + 1, 4), -(-n // 4))


class Gap(NamedTuple):
    """What two solutions of different sizes tell. Norms are (*batch, 2): states and multipliers.

    Attributes:
        distance: The norms of their difference.
        rest: The estimated error of the larger one. It is infinite if the further basis vectors
            have no effect on a residual that is still there.
        residual: Its residual (*batch), relative to the terms that it is the sum of.
    """

    distance: np.ndarray
    rest: np.ndarray
    residual: np.ndarray


@dataclass(frozen=True, eq=False)
class Lookahead:
    """The estimate of the error itself, for a model with no stability factor.

    Attributes:
        system: The model's system, with the further sizes that the offline stage has found.
        residual: Its residual, with the constraints scaled to the unit of the other equations.
        metric: The inner products (q, coordinates, coordinates) of the vectors, on each shape.
    """

    system: ReducedSystem
    residual: Residual
    metric: Stack

    certified = False

    def __call__(self, state: State) -> np.ndarray:
        """The estimate (*batch, 2) in its two parts."""
        dimension = state.coordinates.shape[-1] - len(self.system.lifting)
        n = int(np.searchsorted(self.system.dimensions, dimension))
        estimate = np.full((*state.untimed()[1], 2), np.inf)
        for rival in self.rivals(n):  # each serves the points that those before it were blind to
            with suppress(NoConvergence, np.linalg.LinAlgError):
                estimate = np.where(
                    np.isfinite(estimate), estimate, self._estimate(state, n, rival)
                )
            if np.isfinite(estimate).all():
                break
        return np.where(np.isnan(estimate), np.inf, estimate)

    def rivals(self, n: int) -> list[int]:
        """The sizes to compare n with, the best first. If no larger one serves, a smaller does."""
        stable = self._stable_sizes
        return [
            *[size for size in stable if size >= reach(n)][:1],
            *(size for size in stable[::-1] if n < size < reach(n)),
            *(size for size in stable[::-1] if size < n and 5 * size <= 4 * n),
        ]

    def compare(self, smaller: State, larger: State) -> Gap:
        """The gap between two solutions at the same parameters. In time, at the worst step."""
        z = larger.coordinates
        distance = self.norms(larger, z - resized(smaller.coordinates, z.shape[-1]))
        before, after = self.residual.vectors(smaller), self.residual.vectors(larger)
        lengths = np.linalg.norm(np.stack([after, before - after], axis=-2), axis=-1)
        lengths = np.concatenate([lengths, self.residual.magnitude(larger)], axis=-1)
        left, removed, magnitude = np.split(larger.total(lengths), 3, axis=-1)
        magnitude = magnitude + 1e-280
        rest = MARGIN * distance * (left / np.maximum(removed, ROUND_OFF * magnitude))
        is_blind = (removed <= ROUND_OFF * magnitude) & (left > SIGNIFICANT * magnitude)
        return Gap(distance, np.where(is_blind, np.inf, rest), (left / magnitude)[..., 0])

    def norms(self, state: State, z: np.ndarray) -> np.ndarray:
        """The norms (*batch, 2) of coordinates, on the shape of a state and at its worst step."""
        width = z.shape[-1]
        images = np.tensordot(z, self.metric.terms[:, :width, :width], (-1, -1))
        image = (self.metric.weights(state.values, state.batch)[..., None, :] @ images)[..., 0, :]
        return state.peak(np.sqrt(np.abs((z * image) @ self._roles[:width])))

    def _estimate(self, state: State, n: int, rival: int) -> np.ndarray:
        other = self.system.solve_near(state, rival)
        if rival < n:
            return self.compare(other, state).rest
        gap = self.compare(state, other)
        return gap.distance + gap.rest

    @cached_property
    def _stable_sizes(self) -> list[int]:
        return np.flatnonzero(self.system.is_stable).tolist()

    @cached_property
    def _roles(self) -> np.ndarray:
        is_multiplier = np.pad(self.system.is_multiplier, (len(self.system.lifting), 0))
        return np.column_stack([~is_multiplier, is_multiplier]).astype(float)
