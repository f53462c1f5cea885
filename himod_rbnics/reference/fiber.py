"""Finite elements along the fiber, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.migrations import Migrated
from himod_rbnics.reference.quadrature import tabulate_legendre


@dataclass(frozen=True, eq=False)
class Fiber(Migrated):
    """Continuous Lagrange elements on [0, 1], copied from a dolfinx function space.

    The cells, and the nodes i of each cell, run from left to right. The nodes' numbers are those
    of the function space, and have no order.

    Attributes:
        vertices: The ends of the cells.
        nodes: Where the nodes (i,) lie in a cell, from 0 to 1.
        cell_nodes: The number (c, i) of each node of each cell.
        shapes: The shape functions, as series (polynomials, i) of `tabulate_legendre`.
    """

    vertices: np.ndarray
    nodes: np.ndarray
    cell_nodes: np.ndarray
    shapes: np.ndarray

    def __post_init__(self) -> None:
        for points in (self.vertices, self.nodes):
            if points.ndim != 1 or len(points) < 2 or not (np.diff(points) > 0).all():
                raise ValueError("the vertices and nodes of a fiber must increase")
        cells, count = len(self.vertices) - 1, len(self.nodes)
        if self.cell_nodes.shape != (cells, count) or self.shapes.shape != (count, count):
            raise ValueError("each cell of a fiber needs a number and a shape for each node")

    @property
    def degree(self) -> int:
        """The polynomial degree."""
        return len(self.nodes) - 1

    @cached_property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.cell_nodes.max()) + 1

    @property
    def points(self) -> np.ndarray:
        """The coordinate of each node."""
        left, right = self.vertices[:-1, None], self.vertices[1:, None]
        return self.by_node(left + (right - left) * self.nodes[1:-1], self.vertices)

    @property
    def places(self) -> np.ndarray:
        """For each node, 2 c if it is the vertex c, and 2 c + 1 if it lies inside the cell c."""
        even = 2 * np.arange(len(self.vertices))
        return self.by_node(even[:-1, None] + 1, even)

    def by_node(self, inner: np.ndarray, at_vertices: np.ndarray) -> np.ndarray:
        """A table (node, ...) from its rows inside the cells (c, i, ...) and at the vertices."""
        table = np.empty((self.size, *at_vertices.shape[1:]), at_vertices.dtype)
        table[self.cell_nodes[:, 1:-1]] = inner
        table[self.cell_nodes[:, 0]] = at_vertices[:-1]
        table[self.cell_nodes[:, -1]] = at_vertices[1:]
        return table

    def node_at(self, xi: float) -> int:
        """The node that is nearest to a point."""
        return int(np.abs(self.points - xi).argmin())

    def locate(self, xi: np.ndarray) -> np.ndarray:
        """The cell that holds each point."""
        return np.searchsorted(self.vertices[1:-1], xi, side="right")

    def tabulate(self, cells: np.ndarray, xi: np.ndarray, order: int = 0) -> np.ndarray:
        """Derivatives (..., i) of the shape functions of `cells` at points inside them."""
        left = self.vertices[cells]
        size = self.vertices[cells + 1] - left
        local = (xi - left) / size - 0.5
        table = tabulate_legendre(self.degree, local, order) @ self.shapes
        if order:
            return table / size[..., None] ** order
        # On a vertex they are exactly 0 and 1, or a penalty there would reach the other nodes.
        return np.rint(table, out=table, where=(np.abs(local) == 0.5)[..., None])

    def evaluate(self, nodal: np.ndarray, xi: np.ndarray, order: int = 0) -> np.ndarray:
        """A derivative (..., k) at xi (...) of the functions with these values (node, k)."""
        cells = self.locate(xi)
        table = self.tabulate(cells, xi, order)
        return np.einsum("...i,...ik->...k", table, nodal[self.cell_nodes[cells]])
