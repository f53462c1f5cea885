"""The cells along the fiber, from what users give for them."""

from __future__ import annotations

from typing import Any

import dolfinx
import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.errors import DiscretizationError, whole_number


def count_cells(cells: Any) -> int:
    """The number of cells along the fiber, without making them."""
    if np.isscalar(cells) or cells is None:
        return whole_number(cells, "The number of cells", 1, DiscretizationError)
    return len(_coordinates(cells)) - 1


def read_vertices(cells: Any, length: Expr) -> np.ndarray:
    """The vertices in [0, 1] of a count of cells, an array of positions or a 1D dolfinx mesh."""
    if np.isscalar(cells):
        return np.linspace(0, 1, count_cells(cells) + 1)
    positions = _coordinates(cells)
    # A length that depends on the parameters stretches the user's cells.
    end = length.data if length.op == "constant" else positions[-1]
    if not (np.diff(positions) > 0).all():
        raise DiscretizationError("The vertices of the fiber must increase, with none repeated.")
    if not np.allclose(positions[[0, -1]], [0, end], rtol=0, atol=1e-9 * end):
        raise DiscretizationError(
            f"The fiber runs from 0 to {end:g}, but its vertices run from {positions[0]:g} to "
            f"{positions[-1]:g}."
        )
    return np.concatenate([[0], positions[1:-1] / end, [1]])


def _coordinates(cells: Any) -> np.ndarray:
    if isinstance(cells, dolfinx.mesh.Mesh):
        return _mesh_vertices(cells)
    try:
        positions = np.array(cells, dtype=float)
    except (TypeError, ValueError):
        positions = np.array([])
    if positions.ndim != 1 or len(positions) < 2 or not np.isfinite(positions).all():
        raise DiscretizationError(
            f"cells must be a count, the vertices or a 1D dolfinx mesh, not {cells!r:.80}."
        )
    return positions


def _mesh_vertices(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    if mesh.topology.dim != 1 or mesh.comm.size != 1 or mesh.geometry.x[:, 1:].any():
        raise DiscretizationError(
            "A fiber must be an interval mesh along the first axis, on one process."
        )
    x, cells = mesh.geometry.x[:, 0], mesh.geometry.dofmaps[0][:, :2]
    cells = np.take_along_axis(cells, x[cells].argsort(axis=1), axis=1)
    left, right = cells[x[cells[:, 0]].argsort()].T
    if (apart := left[1:] != right[:-1]).any():
        where = x[right[apart.argmax()]]
        raise DiscretizationError(f"The cells of a fiber must form one chain, unlike at {where:g}.")
    return x[np.append(left, right[-1])]
