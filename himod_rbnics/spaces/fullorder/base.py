"""What spaces and fields need from a mesh, whether it is built in or a user's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any

import basix.ufl
import numpy as np

from himod_rbnics.reference.domain import Boundary
from himod_rbnics.reference.shapes import Shape

CELL_TYPES = {2: ("triangle", "quadrilateral"), 3: ("hexahedron", "tetrahedron")}


@cache
def lagrange(cell_type: str, degree: int) -> Any:
    """The scalar basix element of a degree, which at 0 is discontinuous."""
    return basix.ufl.element("Lagrange" if degree else "DG", cell_type, degree).basix_element


class MappedMesh(ABC):
    """A dolfinx mesh that knows where its points lie in the reference domain.

    Attributes:
        cell_type: The name of its cells.
        degree: That of the states on it.
        cells: The nodes (cell, i) of each cell.
        vertices: The ends of the cells along the fiber, in [0, 1].
        across: The number of cells along each axis of the section.
    """

    cell_type: str
    degree: int
    cells: np.ndarray
    vertices: np.ndarray
    across: tuple[int, ...]

    @property
    @abstractmethod
    def mesh(self) -> Any:
        """The dolfinx mesh, at the shape that it was last moved to."""

    @property
    @abstractmethod
    def element(self) -> Any:
        """The scalar basix element of its geometry."""

    @abstractmethod
    def nodes(self, shape: Shape) -> np.ndarray:
        """The physical nodes."""

    @abstractmethod
    def moved_to(self, shape: Shape) -> Any:
        """The dolfinx mesh, with its nodes on the shape."""

    @abstractmethod
    def reference_points(self, local: np.ndarray) -> np.ndarray:
        """The reference coordinates (cells, points, dimension) of the same points in each cell."""

    @abstractmethod
    def section_area(self, end: Boundary | None) -> float:
        """The area that its cells give the reference section: at an end, or else on average."""

    @abstractmethod
    def candidates(self, shape: Shape, points: np.ndarray) -> np.ndarray:
        """The cells (n, few) that may hold physical points, the most likely one first."""

    @abstractmethod
    def for_neighbours(self, reference: np.ndarray) -> np.ndarray:
        """Reference points (n, dimension), in coordinates in which a node's neighbour is near."""

    @abstractmethod
    def tag_boundaries(self, boundaries: Sequence[Boundary]) -> Any:
        """The boundary facets as MeshTags, with the tags of the boundaries that they lie on."""
