"""A user's dolfinx mesh and the names of its facets, read into plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from himod_rbnics.errors import DiscretizationError
from himod_rbnics.spaces.fullorder.base import CELL_TYPES


class Facets(NamedTuple):
    """The facets on the boundary of a mesh.

    Attributes:
        cell: The cell (f,) of each.
        local: Its number (f,) in that cell.
        corners: Its vertices (f, corners, dimension).
        centers: Its middle (f, dimension).
        normals: Its mean outward unit normal (f, dimension).
        areas: Its area (f,), or in the plane its length.
    """

    cell: np.ndarray
    local: np.ndarray
    corners: np.ndarray
    centers: np.ndarray
    normals: np.ndarray
    areas: np.ndarray


@dataclass(frozen=True, eq=False)
class MeshArrays:
    """A mesh that can be pickled, and that its owner cannot move.

    Attributes:
        nodes: Their coordinates (node, dimension).
        cells: The nodes (cell, i) of each cell.
        degree: That of the cells' shape.
        variant: The name of basix's spacing of the nodes in a cell.
        is_exterior: Whether each facet (cell, local) lies on the boundary.
    """

    nodes: np.ndarray
    cells: np.ndarray
    cell_type: str
    degree: int
    variant: str
    is_exterior: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "element"}

    @cached_property
    def element(self) -> Any:
        """The scalar basix element of the cells' shape."""
        return self._ufl_element(None).basix_element

    def to_dolfinx(self) -> Any:
        """A mesh of one process. It has an order of cells of its own, the same at each call."""
        domain = ufl.Mesh(self._ufl_element(self.nodes.shape[1:]))
        return dolfinx.mesh.create_mesh(MPI.COMM_SELF, self.cells, domain, self.nodes)

    def points(self, local: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """The images (cells, points, dimension) of the same points in each cell."""
        return self.element.tabulate(0, local)[0, :, :, 0] @ self.nodes[self.cells[cells]]

    def jacobians(self, local: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """The derivatives (cells, points, local, physical) there."""
        slopes = self.element.tabulate(1, local)[1:, :, :, 0].swapaxes(0, 1)
        return slopes @ self.nodes[self.cells[cells]][:, None]

    def facets(self) -> Facets:
        """The boundary."""
        sides = map(self._side, range(self.is_exterior.shape[1]))
        return Facets(*map(np.concatenate, zip(*sides, strict=True)))

    def _side(self, local: int) -> Facets:
        """The facets that have one number in their cells."""
        kind, dimension = self.element.cell_type, self.nodes.shape[1]
        (cells,) = np.nonzero(self.is_exterior[:, local])
        corners = basix.geometry(kind)[basix.topology(kind)[dimension - 1][local]]
        edges = corners[1:dimension] - corners[0]
        facet_kind = basix.cell.subentity_types(kind)[dimension - 1][local]
        on_facet, weights = basix.make_quadrature(facet_kind, 2 * self.degree + 2)
        jacobians = self.jacobians(corners[0] + on_facet @ edges, cells)
        # Nanson's formula: n da = |det J| J^-T N dA.
        outward = basix.cell.facet_outward_normals(kind)[local]
        weights = weights * np.sqrt(np.linalg.det(edges @ edges.T))
        sizes = np.abs(np.linalg.det(jacobians)) * weights
        parts = sizes[..., None] * (np.linalg.inv(jacobians) @ outward)
        normals = parts.sum(axis=1)
        return Facets(
            cells,
            np.full(len(cells), local),
            self.points(corners, cells),
            self.points(corners.mean(axis=0, keepdims=True), cells)[:, 0],
            normals / np.linalg.norm(normals, axis=1, keepdims=True),
            np.linalg.norm(parts, axis=2).sum(axis=1),
        )

    def _ufl_element(self, shape: tuple[int, ...] | None) -> Any:
        variant = basix.LagrangeVariant[self.variant]
        return basix.ufl.element("Lagrange", self.cell_type, self.degree, variant, shape=shape)


def read_mesh(
    mesh: Any, facets: Any, names: Any, dimension: int
) -> tuple[MeshArrays, dict[str, np.ndarray] | None]:
    """A user's mesh; and if its facets are named, which ones (cell, local) have each name.

    Args:
        mesh: A dolfinx mesh, or the `MeshData` of `dolfinx.io.gmsh`.
        facets: MeshTags or None.
        names: The tag or the tags of each boundary, or None.
        dimension: That of the geometry.
    """
    if hasattr(mesh, "physical_groups"):
        groups = mesh.physical_groups.items()
        own = {name: tag for name, (size, tag) in groups if size == dimension - 1}
        names = (own or None) if names is None else names
        facets = mesh.facet_tags if facets is None and names is not None else facets
        mesh = mesh.mesh
    arrays = _read_arrays(mesh, dimension)
    if facets is None and names is None:
        return arrays, None
    if not isinstance(facets, dolfinx.mesh.MeshTags) or not isinstance(names, Mapping):
        raise DiscretizationError(
            'Give facets= as dolfinx MeshTags together with names= as a dict like {"inlet": 1}. '
            "Or give neither, to have the boundaries found from the geometry."
        )
    is_own = facets.topology.index_map(0) is mesh.topology.index_map(0)
    if facets.dim != dimension - 1 or not is_own:
        raise DiscretizationError("facets must be the MeshTags of the facets of this very mesh.")
    table = facets_of_cells(mesh)
    return arrays, {
        name: np.isin(table, facets.indices[np.isin(facets.values, _read_tags(name, tags))])
        for name, tags in names.items()
    }


def facets_of_cells(mesh: Any) -> np.ndarray:
    """The facets (cell, local) of a dolfinx mesh."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    links = topology.connectivity(topology.dim, topology.dim - 1)
    return links.array.reshape(links.num_nodes, -1)


def _read_arrays(mesh: Any, dimension: int) -> MeshArrays:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise DiscretizationError(
            f"mesh must be a dolfinx mesh, or what dolfinx.io.gmsh returns, not {mesh!r:.80}."
        )
    if mesh.comm.size != 1:
        raise DiscretizationError("Each process needs the whole mesh: make it on MPI.COMM_SELF.")
    cell_type, x = mesh.topology.cell_name(), np.array(mesh.geometry.x, dtype=float)
    if cell_type not in CELL_TYPES[dimension]:
        raise DiscretizationError(
            f"A {dimension}D geometry takes cells of the types {CELL_TYPES[dimension]}, and the "
            f"mesh has the type {cell_type!r}."
        )
    if not len(x) or not np.isfinite(x).all():
        raise DiscretizationError("The mesh is empty, or has a node that is NaN or infinite.")
    if np.abs(x[:, dimension:]).max(initial=0) > 1e-9 * np.ptp(x, axis=0).max():
        raise DiscretizationError("The mesh of a 2D geometry must lie in the plane z = 0.")
    table, shape = facets_of_cells(mesh), mesh.geometry.cmaps[0]
    return MeshArrays(
        x[:, :dimension].copy(),
        mesh.geometry.dofmaps[0].astype(np.int64),
        cell_type,
        shape.degree,
        basix.LagrangeVariant(shape.variant).name,
        np.isin(table, dolfinx.mesh.exterior_facet_indices(mesh.topology)),
    )


def _read_tags(name: Any, tags: Any) -> list[Any]:
    listed = list(tags) if isinstance(tags, tuple | list | set | range | np.ndarray) else [tags]
    if not all(isinstance(tag, Integral) for tag in listed):
        raise DiscretizationError(
            f"names must give {name!r} a whole number, or several, not {tags!r:.80}."
        )
    return listed
