"""RBniCS's distributions of training and testing points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from himod_rbnics.errors import ParameterError, whole_number
from himod_rbnics.parameters import ParameterSpace

Box = Sequence[tuple[float, float]]
Points = list[tuple[float, ...]]


class UniformDistribution:
    """Random points, uniform in each range."""

    _sampling = "uniform"

    def sample(self, box: Box, n: int, *, seed: int = 0) -> Points:
        """`n` points in a box, which is a list of ranges."""
        space = ParameterSpace.from_ranges({f"mu_{i}": pair for i, pair in enumerate(box)})
        return list(map(tuple, space.sample(n, self._sampling, seed).tolist()))


class LogUniformDistribution(UniformDistribution):
    """Random points whose logarithms are uniform."""

    _sampling = "log-uniform"


class EquispacedDistribution(UniformDistribution):
    """The smallest regular grid that has at least `n` points."""

    _sampling = "grid"

    def sample(self, box: Box, n: int, *, seed: int = 0) -> Points:
        """A grid in a box, which is a list of ranges."""
        varying = max(1, sum(low < high for low, high in box))
        return super().sample(box, math.ceil(n ** (1 / varying) - 1e-9) ** varying)


def draw(space: ParameterSpace, n: int, sampling: Any, seed: int) -> Points:
    """Points from one distribution, or from a tuple with one for each parameter."""
    n, box = whole_number(n, "The number of points", 1, ParameterError), [*space.ranges.values()]
    sampling = UniformDistribution() if sampling is None else sampling
    each = list(sampling) if isinstance(sampling, tuple | list) else [sampling] * len(box)
    if len(each) != len(box) or not all(
        hasattr(one, "sample") and not isinstance(one, type) for one in each
    ):
        raise ParameterError(
            "sampling must be a distribution such as UniformDistribution(), or a tuple of "
            f"{len(box)} of them, not {sampling!r:.80}."
        )
    # The equispaced parameters share one grid, which comes first since it decides the count.
    on_grid = [isinstance(one, EquispacedDistribution) for one in each]
    groups = [[i for i in range(len(box)) if on_grid[i]]]
    groups += [
        [i for i, one in enumerate(each) if id(one) == key]
        for key in dict.fromkeys(map(id, itertools.compress(each, np.logical_not(on_grid))))
    ]
    columns: dict[int, Any] = {}
    for group in filter(None, groups):
        one = each[group[0]]
        options = {"seed": seed + 2 * group[0]} if isinstance(one, UniformDistribution) else {}
        points = np.array(one.sample([box[i] for i in group], n, **options), dtype=float)
        n, columns = len(points), columns | dict(zip(group, points.T.tolist(), strict=True))
    return list(zip(*[columns[i] for i in range(len(box))], strict=True)) or [()]
