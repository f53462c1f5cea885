"""The fiber as a dolfinx mesh."""

from __future__ import annotations

from mpi4py import MPI  # isort: skip  (it has to be imported before dolfinx)

import basix.ufl
import dolfinx
import numpy as np
import ufl


def create_fiber(positions: np.ndarray) -> dolfinx.mesh.Mesh:
    """The interval mesh with these vertices, on this process alone."""
    cells = np.arange(len(positions) - 1)[:, None] + np.arange(2)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, domain, positions[:, None])
