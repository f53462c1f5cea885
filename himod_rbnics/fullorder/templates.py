"""Meshes of straight cells on the unit cube, and how they are bent onto a reference section."""

from __future__ import annotations

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from himod_rbnics.fields.disc import Disc
from himod_rbnics.fields.sections import Section

_CORE = 0.5  # the half-width of the square in the middle of a disc


def create_template(section: Section, counts: tuple[int, ...], cell_type: str) -> Any:
    """A dolfinx mesh of the unit square or cube with these cells along and across."""
    if not _has_ring(section, counts[1], cell_type):
        create = dolfinx.mesh.create_unit_cube if counts[2:] else dolfinx.mesh.create_unit_square
        return create(MPI.COMM_SELF, *counts, dolfinx.mesh.CellType[cell_type])
    points, faces = _butterfly(counts[1])
    if cell_type == "hexahedron":
        cells = np.hstack([faces, faces + len(points)])
    else:
        # Prisms that are cut in the order of their vertices' numbers match on their sides.
        faces = np.sort(faces[:, [[0, 1, 3], [0, 2, 3]]].reshape(-1, 3), axis=1)
        prisms = np.hstack([faces, faces + len(points)])
        cells = prisms[:, [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]]].reshape(-1, 4)
    cells = np.concatenate(cells + len(points) * np.arange(counts[0])[:, None, None])
    along = np.repeat(np.linspace(0, 1, counts[0] + 1), len(points))
    nodes = np.column_stack([along, np.tile((points + 1) / 2, (counts[0] + 1, 1))])
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(3,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), domain, nodes)


def onto_section(section: Section, square: np.ndarray, across: int, cell_type: str) -> np.ndarray:
    """The points eta for the coordinates (n, dimension) across a template."""
    if not isinstance(section, Disc):
        return square - 0.5
    points = 2 * square - 1
    if not _has_ring(section, across, cell_type):
        return points * np.sqrt(1 - points[:, ::-1] ** 2 / 2)
    shell = np.abs(points).max(axis=1, keepdims=True).clip(_CORE)
    rim = points / shell
    circle = np.sin(np.pi / 4 * rim)
    # On a side of the square, one coordinate gives the angle, and the other is +-1.
    circle = np.where(np.abs(rim) > 1 - 1e-12, rim * np.cos(np.pi / 4 * rim[:, ::-1]), circle)
    blend = (shell - _CORE) / (1 - _CORE)
    return (1 - blend) * _CORE * rim + blend * circle


def _has_ring(section: Section, across: int, cell_type: str) -> bool:
    """One or two hexahedra across are too few for a ring: their square is rounded as a whole."""
    return isinstance(section, Disc) and (across > 2 or cell_type == "tetrahedron")


def _butterfly(across: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and quadrilaterals of [-1, 1]^2 as a core with four trapezoids around it."""
    layers = max(1, across // 4)
    side = np.linspace(-1, 1, max(1, across - 2 * layers) + 1)
    core = _CORE * (side[:, None] + 1j * side)
    trapezoid = np.linspace(_CORE, 1, layers + 1)[:, None] * (1 + 1j * side)
    blocks = [core, *(trapezoid * turn for turn in (1, 1j, -1, -1j))]
    corners = np.vstack(
        [
            np.stack([b[:-1, :-1], b[1:, :-1], b[:-1, 1:], b[1:, 1:]], -1).reshape(-1, 4)
            for b in blocks
        ]
    )
    _, first, faces = np.unique(corners.round(9), return_index=True, return_inverse=True)
    points = corners.ravel()[first]
    return np.column_stack([points.real, points.imag]), faces.reshape(-1, 4)
