"""The wall of a tree, its inside, and a cut along its axes.

Each is a mesh of the section that is swept along all tubes, less what other tubes hide. Its
fineness is a number of rings: a pipe has six times as many points around it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import Delaunay, KDTree

from himod_rbnics.output.tree.simplices import Simplices
from himod_rbnics.reference.tree.shape import TreeShape, divide

_RINGS = {2: (16, 12, 8, 6, 4), 3: (8, 6, 5, 4, 3, 2)}  # by dimension, from the finest
_STRETCH = 2.5  # of the cells along a tube, outside the junctions
# Where two walls coincide, the earlier tube keeps its own. In radii, these exceed round-off.
_BEFORE, _AFTER = 1e-7, -1e-9

#: A range of xi, and one in another tube that may hide it.
_Pair = tuple[tuple[float, float], tuple[float, float]]


def wall_mesh(shape: TreeShape, points: int = 80_000) -> Simplices:
    """The exposed wall, with its normals outwards and with about so many points at most."""
    rings, xi = _fineness(shape, points, lambda rings: len(_rim(shape, rings)[0]))
    eta, cells = _rim(shape, rings)
    mesh = _refined(_sweep(shape, xi, eta, cells, is_wall=True), rings)
    return _exposed(mesh, _BEFORE, _AFTER)


def volume_mesh(shape: TreeShape, points: int) -> Simplices:
    """The inside. What lies in two tubes belongs to the earlier one."""
    rings, xi = _fineness(shape, points, lambda rings: len(_section(shape, rings)[0]))
    mesh = _sweep(shape, xi, *_section(shape, rings))
    if shape.map.dimension == 2:
        mesh = _refined(mesh, rings)
    # A later tube reaches in as far as the flat faces of its host do, so that no gap is left.
    return _exposed(mesh, np.cos(_angle(rings) / 2) - 1, None)


def cut_mesh(shape: TreeShape, towards: np.ndarray, points: int = 60_000) -> Simplices:
    """The strips through the axes of pipes that face a viewer in some direction (3,).

    They overlap in the junctions. Cut at the wall of its host, a strip would leave a gap.
    """
    rings, xi = _fineness(shape, points, lambda rings: 3 * rings + 1)
    depths = towards @ shape.jacobian(xi, np.zeros(2))[..., 1:]
    across = np.column_stack([depths[:, 1], -depths[:, 0]]) + 1e-150
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    line, cells = _line(3 * rings)
    return _sweep(shape, xi, line * across[:, None], cells)


def stations(shape: TreeShape, step: float) -> np.ndarray:
    """Ascending xi, a step apart in radii in the junctions, and by that angle in the caps."""
    mapping = shape.map
    limits = np.union1d(
        [(s.start, s.first, s.last, s.end) for s in mapping.spans], mapping.junctions
    )
    parts = np.column_stack([limits[:-1], limits[1:]])
    middles = parts.mean(axis=1)
    parts = parts[~mapping.is_in_gap(middles) & (shape.profiles(middles)[1] == 0)]
    xi = np.linspace(parts[:, 0], parts[:, 1], 129, axis=1)
    middles = (xi[:, 1:] + xi[:, :-1]) / 2
    radius, _, slope, _ = shape.profiles(middles)
    lengths = (
        1 / np.where(mapping.is_in_junction(middles), 1, _STRETCH) / shape.radius_in_xi(middles)
    )
    inner = divide(xi, (lengths + np.abs(slope) / radius) * np.diff(xi) / step)
    overhangs = np.sin(np.linspace(0, np.pi / 2, round(np.pi / 2 / step) + 1))
    caps = [
        (base, tip) for s in mapping.spans for base, tip in ((s.first, s.start), (s.last, s.end))
    ]
    return np.union1d(inner, [np.interp(overhangs, [0, 1], cap) for cap in caps])


def _angle(rings: int) -> float:
    """That between two neighbours on the rim."""
    return np.pi / (3 * rings)


def _fineness(
    shape: TreeShape, points: int, in_section: Callable[[int], int]
) -> tuple[int, np.ndarray]:
    """The most rings that keep within a number of points, or else the fewest; and the stations."""
    for rings in _RINGS[shape.map.dimension]:
        xi = stations(shape, _angle(rings))
        if len(xi) * in_section(rings) <= points:
            break
    return rings, xi


def _line(pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """The points (y, 1) and the segments of [-1, 1]."""
    return np.linspace(-1, 1, pieces + 1)[:, None], np.arange(pieces)[:, None] + [0, 1]


def _circle(count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _rim(shape: TreeShape, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the cells of a section's boundary."""
    if shape.map.dimension == 2:
        return shape.map.half_width * _line(1)[0], np.array([[0], [1]])
    return _circle(6 * rings), _line(6 * rings)[1] % (6 * rings)


def _section(shape: TreeShape, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the cells of a section."""
    if shape.map.dimension == 2:
        line, cells = _line(2 * rings)
        return shape.map.half_width * line, cells
    # A polynomial can change fastest near the wall, and the boundary layer lies there.
    shares = np.linspace(0, 1, rings + 1)
    radii = (shares + np.sin(np.pi / 2 * shares)) / 2
    eta = np.concatenate([radius * _circle(6 * k or 1) for k, radius in enumerate(radii)])
    return eta, Delaunay(eta).simplices


def _sweep(
    shape: TreeShape, xi: np.ndarray, eta: np.ndarray, cells: np.ndarray, is_wall: bool = False
) -> Simplices:
    """The mesh between copies of a section's mesh. Its points eta may differ for each xi."""
    count, cells = eta.shape[-2], np.sort(cells, axis=1).astype(np.int64)
    # A prism is divided by the order of its corners, so that its neighbours agree with it.
    layer = np.concatenate(
        [np.hstack([cells[:, : k + 1], cells[:, k:] + count]) for k in range(cells.shape[1])]
    )
    if eta.ndim == 2:
        layer = _oriented(layer, eta, is_wall)
    (starts,) = np.nonzero(~shape.map.is_in_gap((xi[1:] + xi[:-1]) / 2))
    tips = [tip for s in shape.map.spans for tip in {s.start, s.end} - {s.first, s.last}]
    is_tip = np.isin(xi, tips)
    numbers = count * np.arange(len(xi))[:, None] + np.outer(~is_tip, np.arange(count))
    corners = numbers.ravel()[count * starts[:, None, None] + layer].reshape(-1, layer.shape[1])
    across = (shape.rim(xi) * ~is_tip)[:, None, None] * eta
    nodes = np.column_stack([np.repeat(xi, count), across.reshape(-1, eta.shape[-1])])
    is_whole = np.diff(np.sort(corners, axis=1), axis=1).all(axis=1)
    return Simplices(shape, nodes, corners, is_wall).only(is_whole)


def _oriented(layer: np.ndarray, eta: np.ndarray, is_wall: bool) -> np.ndarray:
    """The cells between two sections, with positive volumes or with outward normals."""
    corners = np.column_stack([np.repeat([0, 1], len(eta)), np.tile(eta, (2, 1))])[layer]
    sides = corners[:, 1:] - corners[:, :1]
    if is_wall:
        outwards = corners.mean(axis=1, keepdims=True) * (np.arange(corners.shape[-1]) > 0)
        sides = np.concatenate([outwards, sides], axis=1)
    swapped = layer[:, [1, 0, *range(2, layer.shape[1])]]
    return np.where(np.linalg.det(sides)[:, None] > 0, layer, swapped)


def _refined(mesh: Simplices, rings: int) -> Simplices:
    """The mesh with cells around the mouth of a thin tube that are as small as that tube's."""
    shape = mesh.shape
    xi = shape.stations[shape.map.is_in_junction(shape.stations)]
    if not len(xi):
        return mesh
    centers = KDTree(shape.position(xi, np.zeros(shape.map.section.dimension)))
    radii = shape.profiles(xi)[0]

    def size_at(points: np.ndarray) -> np.ndarray:
        distances, nearest = centers.query(points)
        return 2.2 * _angle(rings) * radii[nearest] + (distances - radii[nearest]).clip(0)

    def is_near(nodes: np.ndarray) -> np.ndarray:
        limits = np.add(shape.map.junctions, [1e-12, -1e-12]).ravel()
        return np.searchsorted(limits, nodes[:, 0]) % 2 == 1

    return mesh.refined(is_near, size_at)


def _exposed(mesh: Simplices, before: float, after: float | None) -> Simplices:
    """The mesh less what lies in other tubes.

    Args:
        mesh: The whole tubes.
        before: The excess below which a point is hidden by an earlier tube.
        after: That for a later tube, or None if those hide nothing.
    """
    contacts = [sorted((contact.one, contact.other)) for contact in mesh.shape.map.contacts]
    groups = [(before, [(later, earlier) for earlier, later in contacts])]
    if after is not None:
        groups.append((after, [(earlier, later) for earlier, later in contacts]))
    for excess, pairs in groups:
        for layer in _layers(pairs):
            mesh = mesh.without(partial(_is_hidden, mesh.shape, layer, excess))
    return mesh


def _layers(pairs: list[_Pair]) -> list[list[_Pair]]:
    """Groups of pairs whose first ranges are apart.

    A cell is then cut by one tube at a time, which keeps the corners where three walls meet.
    """
    layers: list[list[_Pair]] = []
    for pair in sorted(pairs):
        free = [layer for layer in layers if layer[-1][0][1] < pair[0][0]]
        if free:
            free[0].append(pair)
        else:
            layers.append([pair])
    return layers


def _is_hidden(
    shape: TreeShape, pairs: list[_Pair], excess: float, nodes: np.ndarray
) -> np.ndarray:
    xi = nodes[:, 0]
    lower, upper = np.transpose([own for own, _ in pairs])
    owners = np.searchsorted(lower, xi, side="right") - 1
    (rows,) = np.nonzero((owners >= 0) & (xi <= upper[owners]))
    is_hidden = np.zeros(len(xi), dtype=bool)
    if len(rows):
        owners = owners[rows]
        queries = [(np.flatnonzero(owners == k), pairs[k][1]) for k in np.unique(owners)]
        found = shape.find(shape.position(xi[rows], nodes[rows, 1:]), queries)
        is_hidden[rows[found.point[found.excess < excess]]] = True
    return is_hidden
