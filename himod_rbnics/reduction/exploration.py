"""Points that find the hard places of a parameter range or of a domain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reference.domain import Boundary, region_axes
from himod_rbnics.reference.sections import Section, product_grid

_MAX_CORNERS = 256
_STARTS = 50_000  # of a search for a minimum


def explore(space: ParameterSpace, count: int, seed: int = 0) -> np.ndarray:
    """Seeded points, followed by the corners, for what has to hold on the whole range.

    Uniform points would rarely come near an edge, or near the low end of a range that spans
    decades. So each coordinate is by turns uniform, log-uniform, or at one end of its range.
    """
    if not len(space):
        return np.zeros((1, 0))
    random = np.random.default_rng([seed, count])
    unit, kind = random.random((2, count, len(space)))
    unit = np.where(kind < 0.15, unit.round(), unit)
    positive = space.lower > 0
    lower, upper = np.where(positive, [space.lower, space.upper], 1.0)
    uniform = space.lower + unit * (space.upper - space.lower)
    points = np.where(positive & (kind > 0.7), lower * (upper / lower) ** unit, uniform)
    return np.concatenate([points.clip(space.lower, space.upper), corners(space)])


def corners(space: ParameterSpace) -> np.ndarray:
    """The corners of the range, or a seeded choice of them if there are many."""
    if not len(space):
        return np.zeros((1, 0))
    if 2 ** len(space) <= _MAX_CORNERS:
        return product_grid(list(np.transpose([space.lower, space.upper])))
    upper = np.random.default_rng(0).random((_MAX_CORNERS, len(space))) < 0.5
    return np.where(upper, space.upper, space.lower)


def lowest(function: Callable[[np.ndarray], np.ndarray], dimension: int) -> np.ndarray:
    """Where in the unit cube a function of points (n, dimension) is least, or NaN.

    The lowest points of a large sample each zoom in on a minimum.
    """
    random = np.random.default_rng(0)
    points = (1.2 * random.random((_STARTS, dimension)) - 0.1).clip(0, 1)

    def values(points: np.ndarray) -> np.ndarray:
        found = function(points.reshape(-1, dimension)).reshape(points.shape[:-1])
        return np.where(np.isnan(found), -np.inf, found)

    best = points[np.argsort(values(points))[:16]]
    for radius in 0.1 * 0.8 ** np.arange(110):
        steps = random.normal(0, radius, (len(best), 64, dimension))
        steps[:, 0] = 0
        points = (best[:, None] + steps).clip(0, 1)
        best = points[np.arange(len(best)), values(points).argmin(axis=1)]
    return best[values(best).argmin()]


def spread_positions(
    section: Section, boundary: Boundary | None, count: int, skip: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread xi (n,) and eta (n, dimension), on a boundary or, for None, in the domain."""
    from scipy.stats import qmc  # which takes longer to import than a small offline stage

    unit = qmc.Halton(1 + section.dimension, scramble=False).random(skip + count)[skip:]
    axes = region_axes(boundary, np.array([0.0, 1.0]), section)
    lower, upper = np.array([axis.breaks[[0, -1]] for axis in axes]).T
    points = lower + unit * (upper - lower)
    return points[:, 0], section.place(points[:, 1:])[0]
