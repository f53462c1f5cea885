"""Quadrature on a tree's junctions. Each tube has its own points, and shares the integrand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from himod_rbnics.reference.quadrature import gauss
from himod_rbnics.reference.tree.shape import TreeShape

# A point of a wall lies so far inside, in levels. Its share of an integrand then tells whether
# another tube hides it, and walls that coincide take a half each.
_DEPTH = 1e-8
_SHORT = 0.55  # radii. A shorter cell has as many points.


class Rule(NamedTuple):
    """Points xi (n, 1) and eta (n, y, section dimension), with reference weights (n, y).

    The weights are those of each tube on its own, and still need `Blend.share`.
    """

    xi: np.ndarray
    eta: np.ndarray
    weights: np.ndarray

    def chunks(self, points: int) -> list[Rule]:
        """The rule in parts of about so many points."""
        count = min(len(self.xi), self.weights.size // points + 1)
        return list(map(Rule, *(np.array_split(array, count) for array in self)))


def rule_sizes(shape: TreeShape, cells: np.ndarray, across: int, along: int) -> tuple[float, int]:
    """The density and the rings for products of functions of these degrees on some cells (c, 2).

    No rule is exact where the wall or the cells of another tube cross a cell. With these, the error
    of the quadrature stays below that of the space.
    """
    length = float(np.median(_lengths(shape, cells)))
    if shape.map.section.dimension == 1:
        return 7.0 * along, int(np.clip(6 / length, 30, 120)) + across
    fineness = max(1, 0.5 / length) ** 0.5
    return 4.0 + 2 * along, round(fineness * (3 + across / 2))


def volume_rule(shape: TreeShape, cells: np.ndarray, density: float, rings: int) -> Rule:
    """A rule for the inside of some cells.

    Args:
        shape: The tree.
        cells: Their ends (c, 2). A cell is a part of a cap, or lies outside the caps.
        density: The sections for each radius of length.
        rings: The points between the axis and the wall.
    """
    xi, along = _sections(shape, cells, density)
    rim, dimension = shape.rim(xi), shape.map.section.dimension
    if dimension == 1:
        points, weights = gauss(2 * rings)
        eta = np.broadcast_to(points[:, None], (len(xi), len(points), 1))
    else:
        # Gauss points in r^2, on rings that are turned against each other.
        squares, areas = gauss(rings)
        angles = _angles(len(xi) * rings, 3 * rings + 2).reshape(len(xi), rings, -1)
        eta = (np.sqrt(squares + 0.5)[:, None, None] * _on_circle(angles)).reshape(len(xi), -1, 2)
        weights = np.repeat(np.pi * areas / angles.shape[-1], angles.shape[-1])
    return Rule(xi, rim[..., None] * eta, along * rim**dimension * weights)


def wall_rule(
    shape: TreeShape, cells: np.ndarray, density: float, around: int, side: float
) -> Rule:
    """A rule for their wall, whose area element is that of `TreeMap.wall_normal`.

    In a pipe it has `around` points on each section; in a channel, the one at eta = `side`.
    """
    xi, along = _sections(shape, cells, density)
    rim = shape.rim(xi)
    inner = np.sqrt((rim**2 - _DEPTH).clip(0))[..., None]
    if shape.map.section.dimension == 1:
        return Rule(xi, side * inner, along / rim)
    weights = np.full(around, 2 * np.pi / around)
    return Rule(xi, inner * _on_circle(_angles(len(xi), around)), along * weights)


def _sections(shape: TreeShape, cells: np.ndarray, density: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points (n, 1) along the cells, and their weights."""
    middles = cells.mean(axis=1)
    _, overhang, _, slope = shape.profiles(middles)
    counts = np.ceil(density * np.maximum(_lengths(shape, cells), _SHORT) - 0.25).astype(int)
    rules = [gauss(count) for count in counts.tolist()]
    local, weights = (np.concatenate([[], *(rule[k] for rule in rules)]) for k in (0, 1))
    owner = np.repeat(np.arange(len(cells)), counts)
    size, middle, slope = np.diff(cells)[owner, 0], middles[owner], slope[owner]
    # A cap is smooth in the angle whose sine is the overhang.
    ends = np.arcsin((overhang[owner] + np.outer([-0.5, 0.5], slope * size)).clip(0, 1))
    angle, in_cap = ends.mean(axis=0) + local * (ends[1] - ends[0]), slope != 0
    steep = np.where(in_cap, slope, 1)
    offsets = np.where(in_cap, (np.sin(angle) - overhang[owner]) / steep, size * local)
    stretch = np.where(in_cap, np.cos(angle) * (ends[1] - ends[0]) / steep, size)
    return (middle + offsets)[:, None], (stretch * weights)[:, None]


def _lengths(shape: TreeShape, cells: np.ndarray) -> np.ndarray:
    """Those of cells (c, 2), in radii."""
    return np.diff(cells)[:, 0] / shape.radius_in_xi(cells.mean(axis=1))


def _angles(circles: int, count: int) -> np.ndarray:
    """Even angles (circles, count). Each circle is turned by the golden share of their step."""
    turns = np.arange(1, circles + 1)[:, None] * (np.sqrt(5) - 1) / 2 % 1
    return 2 * np.pi * (np.arange(count) + turns) / count


def _on_circle(angles: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)
