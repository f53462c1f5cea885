"""What the rest of the package needs from a discretization."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from himod_rbnics.algebra.calculus import substitute
from himod_rbnics.algebra.expressions import COORDINATES, XI, ZERO, Expr, add, interpolate
from himod_rbnics.algebra.programs import Values
from himod_rbnics.algebra.splines import Spline
from himod_rbnics.errors import DiscretizationError, whole_number
from himod_rbnics.fields.field import Field
from himod_rbnics.forms.formulation import Dirichlet, Formulation
from himod_rbnics.forms.terms import Form, Terms
from himod_rbnics.geometry.base import Geometry
from himod_rbnics.linalg.solver import SolverKind

MAX_DEGREE = 20

#: Gives a form's number, vector or sparse matrix, from the parameters and the solution it reads.
Assemble = Callable[[Values, np.ndarray | None], Any]


class Space(ABC):
    """The unknowns of one problem on one discretization.

    Attributes:
        blocks: The unknowns of each variable.
        fixed: Whether Dirichlet data fix each unknown.
        layout: Turns vectors into fields.
    """

    solver: SolverKind
    #: Whether solves combine operators that were assembled once, or assemble each time.
    precomputes: ClassVar[bool]

    blocks: dict[str, np.ndarray]
    fixed: np.ndarray
    layout: Callable[[np.ndarray, Values], dict[str, Field]]

    @abstractmethod
    def tabulate(self, form: Form) -> Terms:
        """The coefficients of a form, in the symbols that `assembler` understands."""

    @abstractmethod
    def assembler(self, terms: Terms, arity: int) -> Assemble:
        """The assembly of coefficients."""

    @abstractmethod
    def boundary_values(self, data: Dirichlet, values: Values) -> np.ndarray:
        """The vector that has the data on the fixed unknowns. Data that are left out are zero."""

    @abstractmethod
    def unit_pressure(self) -> np.ndarray:
        """The vector of the pressure 1."""

    def compile(self, form: Form) -> Assemble:
        """The assembly of a whole form."""
        return self.assembler(self.tabulate(form), form.arity)


class Discretization(ABC):
    """A geometry with a choice of cells and degrees.

    Attributes:
        geometry: The domain.
        degree: The degree of the finite elements. A pressure has one less.
    """

    def __init__(self, geometry: Geometry, degree: int) -> None:
        if not isinstance(geometry, Geometry):
            raise DiscretizationError(f"Expected a geometry such as hm.Channel, not {geometry!r}.")
        self.geometry = geometry
        self.degree = whole_number(degree, "degree", 1, DiscretizationError)
        if self.degree > MAX_DEGREE:
            raise DiscretizationError(f"The degree can be at most {MAX_DEGREE}, not {degree}.")
        self._vertices = np.array([0.0, 1.0])

    @abstractmethod
    def _space(self, formulation: Formulation) -> Space:
        """The unknowns of a problem."""

    @property
    def _cell_length(self) -> Expr:
        steps = np.diff(self._vertices)
        # A number where it can be, so that a coefficient made from it and mu stays affine.
        is_uniform = np.ptp(steps) < 1e-12
        size = (
            steps.mean() if is_uniform else interpolate(Spline(self._vertices, steps[:, None]), XI)
        )
        mapping = self.geometry._map
        if mapping.is_straight:
            return mapping.length * size
        on_axis = dict.fromkeys(COORDINATES[1:], ZERO)
        velocity = substitute([row[0] for row in mapping.jacobian], on_axis)
        return add(part**2 for part in velocity) ** 0.5 * size

    def _pressure_degree(self) -> int:
        if self.degree < 2:
            raise DiscretizationError("Flow needs degree=2 or more, for Taylor-Hood elements.")
        return self.degree - 1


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
    if hasattr(cells, "topology"):
        if cells.topology.dim != 1 or cells.comm.size != 1 or cells.geometry.x[:, 1:].any():
            raise DiscretizationError(
                "A fiber must be an interval mesh along the first axis, on one process."
            )
        return np.sort(cells.geometry.x[np.unique(cells.geometry.dofmaps[0][:, :2]), 0])
    try:
        positions = np.array(cells, dtype=float)
    except (TypeError, ValueError):
        positions = np.array([])
    if positions.ndim != 1 or len(positions) < 2 or not np.isfinite(positions).all():
        raise DiscretizationError(
            f"cells must be a count, the vertices or a 1D dolfinx mesh, not {cells!r:.80}."
        )
    return positions


def require_memory(size: float, what: str) -> None:
    """Refuse work that needs an estimated `size` in bytes, if the machine has less."""
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        available = min(available, int(limit))
    if size > available:
        raise DiscretizationError(
            f"{what} would need about {size / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:,.0f} GB. Use fewer cells or modes, or a lower degree."
        )


def data_of(data: Mapping[tuple[str, int], Expr], component: int) -> dict[str, Expr]:
    """The Dirichlet data of one component, by boundary."""
    return {boundary: tree for (boundary, index), tree in data.items() if index == component}
