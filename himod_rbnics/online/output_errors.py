"""The indicator of the error of each output, for a model that is nonlinear or unsteady.

An output s_n is compared with s_L, that of the largest size of a larger system:

    estimate^2 = (s_n - s_L)^2 + (c g)^2 + floor^2.

g is the root mean square of the differences of s_L from a few sizes below L. The factor c turns it
into the error of s_L, and the floor is what no basis removes, such as the error of a quadrature.
Both are measured against the truth.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from himod_rbnics.algebra.derived import Derived
from himod_rbnics.online.shrinking import largest_solutions
from himod_rbnics.online.system import Output, ReducedSystem, State, output_values
from himod_rbnics.parameters import ParameterSpace

_SMALLER = 3  # sizes that make up g
_STRIDES = 20  # they lie this many steps to the whole size, since a single vector may do nothing
_OUTSIDE = 2.0  # sizes of an output that are added for each width of a range outside it


@dataclass(frozen=True, eq=False)
class OutputErrors:
    """Estimates the errors of outputs in their own units, and in time at the worst step.

    Attributes:
        system: The model's system, with any further sizes.
        outputs: Its plain outputs.
        fits: For each output, its c, its floor and its usual size.
    """

    parameters: ParameterSpace
    system: ReducedSystem
    outputs: dict[str, Output]
    derived: Derived
    fits: dict[str, np.ndarray]

    def __call__(self, state: State, name: str) -> np.ndarray:
        """The estimate (*batch) for one output."""
        return self.each(state, [name])[0]

    def each(self, state: State, names: Sequence[str]) -> list[np.ndarray]:
        """The estimates of several outputs, for the price of one."""
        (values, batch), estimates = state.untimed(), []
        own, (best, spreads) = self.values(state), self.compare(state, self.system.size)
        for name in names:
            factor, floor, usual = self.fits[name]
            distance = worst_difference(own[name], best[name], batch)
            inside = np.hypot(np.hypot(distance, factor * spreads[name] if factor else 0.0), floor)
            size = np.maximum(usual, largest_value(own[name], batch))
            estimates.append(inside + _OUTSIDE * size * self._outside(values))
        return estimates

    def values(self, state: State) -> dict[str, np.ndarray]:
        """All outputs of a solution of any size."""
        return output_values(self.outputs, self.derived, state, self.system.times)

    def compare(self, state: State, size: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """The s_L and the g of each output, at the parameters of a state and for L = size.

        Sizes that have no solution at a point are passed over there.
        """
        (largest, sizes), batch = largest_solutions(self.system, state, size), state.untimed()[1]
        best, stride = self.values(largest), max(1, size // _STRIDES)
        squares: dict[str, Any] = dict.fromkeys(best, 0.0)
        for _ in range(_SMALLER):
            smaller, sizes = largest_solutions(self.system, state, np.maximum(sizes - stride, 0))
            for name, value in self.values(smaller).items():
                # A ratio is 0 / 0 at the size 0. It then counts as 0, as the plain outputs do.
                known = np.where(np.isfinite(value) | ~np.isfinite(best[name]), value, 0)
                squares[name] += worst_difference(known, best[name], batch) ** 2
        return best, {name: np.sqrt(total / _SMALLER) for name, total in squares.items()}

    def _outside(self, values: Any) -> Any:
        """The distance from the range, in its widths. A range of one value has that width."""
        space, squares = self.parameters, 0.0
        for leaf, lower, upper in zip(space.symbols, space.lower, space.upper, strict=True):
            excess = values[leaf] - np.clip(values[leaf], lower, upper)
            squares += (excess / (upper - lower or abs(upper) or 1)) ** 2
        return np.sqrt(squares)


def worst_difference(a: Any, b: Any, batch: tuple[int, ...]) -> np.ndarray:
    """|a - b| (*batch), of curves at the worst step.

    Where neither is finite, as a ratio of two pressures at rest, there is no difference.
    """
    with np.errstate(invalid="ignore"):
        gaps = np.where(np.isfinite(a) & np.isfinite(b), np.abs(a - b), np.inf)
    gaps = np.where(np.isfinite(a) | np.isfinite(b), gaps, 0)
    return gaps.max(axis=tuple(range(len(batch), gaps.ndim)))


def largest_value(a: Any, batch: tuple[int, ...]) -> np.ndarray:
    """|a| (*batch), of curves at the largest step. What is not finite counts as 0."""
    return worst_difference(np.where(np.isfinite(a), a, 0), 0.0, batch)
