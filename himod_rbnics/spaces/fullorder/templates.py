"""Meshes of straight cells on the unit cube, and how they are bent onto a reference section."""

from __future__ import annotations

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from himod_rbnics.reference.disc import Disc
from himod_rbnics.reference.sections import Section

_CORE = 0.5  # the half-width of the square in the middle of a disc
_SIXTH = np.exp(1j * np.pi / 3)  # of a turn


def create_template(section: Section, counts: tuple[int, ...], cell_type: str) -> Any:
    """A dolfinx mesh of the unit square or cube with these cells along and across."""
    if not isinstance(section, Disc) or _is_square(counts[1], cell_type):
        create = dolfinx.mesh.create_unit_cube if counts[2:] else dolfinx.mesh.create_unit_square
        return create(MPI.COMM_SELF, *counts, dolfinx.mesh.CellType[cell_type])
    if cell_type == "hexahedron":
        points, faces = _merge(_butterfly(counts[1]))
        cells = np.hstack([faces, faces + len(points)])
    else:
        points, faces = _merge(_hexagon(counts[1]))
        # Prisms that are cut in the order of their vertices' numbers match on their sides.
        prisms = np.hstack([np.sort(faces), np.sort(faces) + len(points)])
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
    if _is_square(across, cell_type):
        return points * np.sqrt(1 - points[:, ::-1] ** 2 / 2)
    # Each sector is turned onto the first, whose outer side is x = apothem.
    sides, start = (4, 0.0) if cell_type == "hexahedron" else (6, np.pi / 6)
    half, z = np.pi / sides, points @ [1, 1j]
    turn = np.exp(1j * (start + 2 * half * np.round((np.angle(z) - start) / (2 * half))))
    x, y = (z / turn).real.clip(1e-300), (z / turn).imag
    shell = x if sides == 4 else x / np.cos(half)
    circle = turn * np.exp(1j * half * (y / x / np.tan(half)).clip(-1, 1))
    blend = ((shell - _CORE) / (1 - _CORE)).clip(0) if sides == 4 else shell**2
    z = z + blend * (circle - z / shell)
    return np.column_stack([z.real, z.imag])


def _is_square(across: int, cell_type: str) -> bool:
    """One or two hexahedra across are too few for a ring: their square is rounded as a whole."""
    return cell_type == "hexahedron" and across < 3


def _butterfly(across: int) -> np.ndarray:
    """The complex corners of quadrilaterals in [-1, 1]^2: a core, and four trapezoids around it."""
    layers = max(1, across // 4)
    side = np.linspace(-1, 1, across - 2 * layers + 1)
    trapezoid = np.linspace(_CORE, 1, layers + 1)[:, None] * (1 + 1j * side)
    blocks = [_CORE * (side[:, None] + 1j * side), *(trapezoid * 1j**k for k in range(4))]
    corners = [np.stack([b[:-1, :-1], b[1:, :-1], b[:-1, 1:], b[1:, 1:]], -1) for b in blocks]
    return np.vstack([block.reshape(-1, 4) for block in corners])


def _hexagon(across: int) -> np.ndarray:
    """The complex corners of equilateral triangles in the unit hexagon, in rings."""
    rings = (across + 1) // 2
    a, b = np.indices((rings, rings))
    lattice = a + b * _SIXTH
    upright = lattice[a + b < rings, None] + [0, 1, _SIXTH]
    inverted = lattice[a + b < rings - 1, None] + [1, _SIXTH, 1 + _SIXTH]
    return np.vstack([part * _SIXTH**k / rings for k in range(6) for part in (upright, inverted)])


def _merge(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points (n, 2), and the faces as their numbers."""
    _, first, faces = np.unique(corners.round(9), return_index=True, return_inverse=True)
    points = corners.ravel()[first]
    return np.column_stack([points.real, points.imag]), faces.reshape(corners.shape)
