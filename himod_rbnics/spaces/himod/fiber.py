"""The fiber as a dolfinx mesh, and its function spaces as plain arrays."""

from __future__ import annotations

from functools import cache

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from himod_rbnics.reference.fiber import Fiber


def create_fiber(positions: np.ndarray) -> dolfinx.mesh.Mesh:
    """The interval mesh with these vertices, on this process alone."""
    cells = np.arange(len(positions) - 1)[:, None] + np.arange(2)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, _straight_cell(), positions[:, None])


def copy_elements(mesh: dolfinx.mesh.Mesh, degree: int, vertices: np.ndarray) -> Fiber:
    """The Lagrange space of a degree on an interval mesh.

    Args:
        mesh: The mesh, whose cells may come in any order and direction.
        degree: The degree.
        vertices: The mesh's vertices, ascending and scaled to [0, 1].
    """
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    positions, table = space.tabulate_dof_coordinates()[:, 0], space.dofmap.list
    table = np.take_along_axis(table, positions[table].argsort(axis=1), axis=1)
    table = table[positions[table[:, 0]].argsort()]
    # The element is symmetric, so a cell that runs backwards has the same shape functions.
    element = space.element.basix_element
    ascending = element.points[:, 0].argsort()
    shapes = element.coefficient_matrix[ascending].T.copy()
    return Fiber(vertices, element.points[ascending, 0], table, shapes)


@cache
def _straight_cell() -> basix.finite_element.FiniteElement:
    return basix.ufl.element("Lagrange", "interval", 1).basix_element
