"""Meshes of segments, triangles or tetrahedra in a tree's reference coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np

from himod_rbnics.reference.tree.shape import TreeShape

_BISECTIONS = 14
_REFINEMENTS = 8
_PEAKS = 0.003  # the share of a mesh that may lie beyond each end of a usual range

#: Whether each of some reference points (n, dimension) meets a condition.
Test = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Simplices:
    """A mesh in which neighbours share whole faces, as they still do after it is cut or refined.

    Attributes:
        shape: The tree.
        nodes: The reference points (n, dimension), with xi first.
        cells: The corners of each cell.
        is_wall: Whether the mesh lies on the wall, onto which its new nodes are then moved.
    """

    shape: TreeShape
    nodes: np.ndarray
    cells: np.ndarray
    is_wall: bool = False

    @property
    def xi(self) -> np.ndarray:
        """The places (n,) of the nodes along the fiber."""
        return self.nodes[:, 0]

    @property
    def eta(self) -> np.ndarray:
        """Their places (n, 1, section dimension) across it: each has a section to itself."""
        return self.nodes[:, None, 1:]

    @cached_property
    def points(self) -> np.ndarray:
        """The physical points (n, dimension)."""
        return self.position(self.nodes)

    @property
    def weights(self) -> np.ndarray:
        """The length, area or volume (n,) that each node stands for."""
        sides = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        corners = self.cells.shape[1]
        sizes = np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2)).clip(0)) / factorial(corners)
        return np.bincount(self.cells.ravel(), np.repeat(sizes, corners), len(self.nodes))

    def usual_range(self, values: np.ndarray) -> np.ndarray:
        """The least and the largest of values (..., n), less the peaks in the junctions.

        Pressure and shear are infinite where two walls meet, and would take a whole colour scale.
        """
        rows = values.reshape(-1, len(self.nodes))
        is_plain, weights, limits = ~self.shape.map.is_in_junction(self.xi), self.weights, []
        for signed in (-rows.min(axis=0), rows.max(axis=0)):
            order = np.argsort(signed)
            usual = np.interp(1 - _PEAKS, np.cumsum(weights[order]) / weights.sum(), signed[order])
            limits.append(signed[is_plain].max(initial=usual))
        return np.array([-limits[0], limits[1]])

    def position(self, nodes: np.ndarray) -> np.ndarray:
        """The physical points of any reference points (n, dimension)."""
        return self.shape.position(nodes[:, 0], nodes[:, 1:])

    def without(self, is_hidden: Test) -> Simplices:
        """The mesh less a region. Cells that reach into it are cut along its border."""
        hidden = is_hidden(self.nodes)
        corners = hidden[self.cells]
        is_cut = corners.any(axis=1) & ~corners.all(axis=1)
        edges = self._edges(self.cells[is_cut])
        edges = edges[hidden[edges].sum(axis=1) == 1]
        mesh = self
        if len(edges):
            outer, inner = np.where(hidden[edges[:, 0]], edges.T[::-1], edges.T)
            mesh = self._split(is_cut, edges, self._border(outer, inner, is_hidden))
            hidden = np.pad(hidden, (0, len(edges)))
        return mesh.only(~hidden[mesh.cells].any(axis=1))

    def refined(self, is_near: Test, size_at: Callable[[np.ndarray], np.ndarray]) -> Simplices:
        """The mesh with no edge near something that is longer than the size at its middle."""
        mesh = self
        for _ in range(_REFINEMENTS):
            is_asked = is_near(mesh.nodes)[mesh.cells].any(axis=1)
            edges = mesh._edges(mesh.cells[is_asked])
            edges = edges[is_near(mesh.nodes)[edges].any(axis=1)]
            ends = mesh.points[edges]
            lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
            order = np.argsort(lengths)
            edges = edges[order[(lengths > size_at(ends.mean(axis=1)))[order]]]
            if not len(edges):
                break
            mesh = mesh._split(is_asked, edges, mesh._between(edges[:, 0], edges[:, 1], 0.5))
        return mesh

    def only(self, is_kept: np.ndarray) -> Simplices:
        """Some of the cells, with the nodes that they use."""
        cells = self.cells[is_kept]
        is_used = np.bincount(cells.ravel(), minlength=len(self.nodes)) > 0
        return replace(self, nodes=self.nodes[is_used], cells=(np.cumsum(is_used) - 1)[cells])

    def _border(self, outer: np.ndarray, inner: np.ndarray, is_hidden: Test) -> np.ndarray:
        """The points just before a region, on the way from nodes outside it to nodes inside."""
        shares = np.zeros(len(outer))
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            shares += step * ~is_hidden(self._between(outer, inner, shares + step))
        return self._between(outer, inner, shares)

    def _between(
        self, one: np.ndarray, other: np.ndarray, shares: float | np.ndarray
    ) -> np.ndarray:
        start = self.nodes[one]
        nodes = start + np.reshape(shares, (-1, 1)) * (self.nodes[other] - start)
        if self.is_wall:
            gauge = self.shape.map.section.gauge(nodes[:, 1:])
            nodes[:, 1:] *= (self.shape.rim(nodes[:, 0]) / gauge.clip(1e-300))[:, None]
        return nodes

    def _split(self, is_affected: np.ndarray, edges: np.ndarray, new: np.ndarray) -> Simplices:
        """The mesh with a new node on each of some edges, which only the affected cells have.

        A cell is bisected at the last of its edges in the list, and its parts likewise. Two cells
        therefore divide their common face in the same way.
        """
        count, keys = len(self.nodes), _keys(edges)
        order, pairs = np.argsort(keys), _pairs(self.cells)
        done, cells = [self.cells[~is_affected]], self.cells[is_affected]
        while len(cells):
            own = _keys(cells[:, pairs])
            found = order[np.searchsorted(keys, own, sorter=order).clip(max=len(keys) - 1)]
            numbers = np.where(keys[found] == own, found, -1)
            is_whole = numbers.max(axis=1) < 0
            done.append(cells[is_whole])
            parts, numbers = np.array([cells[~is_whole]] * 2), numbers[~is_whole]
            replaced = pairs[numbers.argmax(axis=1)].T[..., None]
            np.put_along_axis(parts, replaced, count + numbers.max(axis=1)[:, None], axis=2)
            cells = np.concatenate(parts)
        return replace(self, nodes=np.concatenate([self.nodes, new]), cells=np.concatenate(done))

    def _edges(self, cells: np.ndarray) -> np.ndarray:
        """The distinct edges (e, 2) of some cells."""
        return np.column_stack(np.divmod(np.unique(_keys(cells[:, _pairs(cells)])), 2**32))


def _pairs(cells: np.ndarray) -> np.ndarray:
    return np.array(list(combinations(range(cells.shape[1]), 2)))


def _keys(edges: np.ndarray) -> np.ndarray:
    """One number for each edge (..., 2), whichever end comes first."""
    one, other = edges[..., 0].astype(np.int64), edges[..., 1].astype(np.int64)
    return np.minimum(one, other) * 2**32 + np.maximum(one, other)
