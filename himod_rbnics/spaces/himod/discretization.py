"""The HiMod discretization, as users choose it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix
import numpy as np

from himod_rbnics.errors import DiscretizationError, whole_number
from himod_rbnics.fields.modal import Fiber
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.geometry.base import Geometry
from himod_rbnics.parallel import world
from himod_rbnics.reference.disc import Disc
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.spaces.discretization import (
    Discretization,
    count_cells,
    read_vertices,
    require_memory,
)
from himod_rbnics.spaces.himod.modes.basis import Basis
from himod_rbnics.spaces.himod.modes.disc import count_of, order_of
from himod_rbnics.spaces.himod.modes.educated import Educated
from himod_rbnics.spaces.himod.modes.polynomial import Polynomial
from himod_rbnics.spaces.himod.space import ModalSpace, Recipe

MAX_MODES = 500  # on one axis of the section


class HiMod(Discretization):
    """Lagrange elements along the fiber, times a few modes across it.

    Args:
        geometry: The domain.
        cells: The cells of the fiber: their number, their vertices, or a 1D dolfinx mesh. By
            default there are 64, and on a long centerline one for each radius of its length.
        degree: The degree along the fiber. A pressure has one less.
        modes: The number of modes of each component that meet its homogeneous wall conditions.
            By default it is 8 in a channel, (5, 5) in a duct and 15 in a pipe, where it is rounded
            up to keep cosines with their sines. It may be an array with one entry for each cell.
        basis: "polynomial", or `Educated(...)` for the eigenfunctions of the section.
        pressure_modes: The number of pressure modes. The default is stable: see docs/flow.md.
        axisymmetric: Whether to use radial modes alone (8 by default), in a straight circular
            pipe. A problem that is not axisymmetric is then refused.

    Raises:
        DiscretizationError: An argument is invalid, or the matrices would not fit in memory.
    """

    def __init__(
        self,
        geometry: Geometry,
        cells: Any = None,
        degree: int = 2,
        modes: Any = None,
        basis: str | Basis = "polynomial",
        pressure_modes: Any = None,
        *,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(geometry, degree)
        self.basis = _read_basis(basis)
        self.basis.check(geometry._map.section)
        self.axisymmetric = bool(axisymmetric)
        if self.axisymmetric and not geometry._is_axisymmetric:
            raise DiscretizationError(
                "axisymmetric=True needs a straight Pipe with one radius and a constant center."
            )
        cells = _default_cells(geometry) if cells is None else cells
        if modes is None:
            modes = 15 if self._by_total_degree else (8, 5)[self._width - 1]
        self.modes, self.pressure_modes = modes, pressure_modes
        self.cells = count_cells(cells)
        self._require_memory(1)
        self._counts = [self._read_counts(modes, "modes")]
        self._require_memory(math.prod(self._counts[0].max(axis=0).tolist()))
        if pressure_modes is None:
            self._counts.append(self._stable_pressure_counts())
        else:
            self._counts.append(self._read_counts(pressure_modes, "pressure_modes"))
        if np.max(self._counts) > MAX_MODES:
            raise DiscretizationError(f"The number of modes can be at most {MAX_MODES}.")
        self._vertices = read_vertices(cells, geometry._map.length)
        if hasattr(cells, "topology"):
            self.fiber = cells

    @cached_property
    def fiber(self) -> Any:
        """The dolfinx interval mesh; on [0, 1] if the length depends on the parameters."""
        from himod_rbnics.spaces.himod.fiber import create_fiber

        return create_fiber(self.vertices)

    @property
    def vertices(self) -> np.ndarray:
        """The ends of the cells; on [0, 1] if the length depends on the parameters."""
        length = self.geometry._map.length
        return self._vertices * (1 if length.kinds else length.data)

    def __repr__(self) -> str:
        least, most = self._counts[0].min(axis=0), self._counts[0].max(axis=0)
        modes = " x ".join(
            f"{a}" if a == b else f"{a} to {b}" for a, b in zip(least, most, strict=True)
        )
        return (
            f"HiMod({self.geometry!r}, cells={self.cells}, degree={self.degree}, "
            f"modes={modes}, basis={self.basis!r}{', axisymmetric=True' * self.axisymmetric})"
        )

    def _space(self, formulation: Formulation) -> ModalSpace:
        recipes = [Recipe(self._elements(self.degree), self.basis, self._counts[0])]
        if len(formulation.variables) > 1:
            fiber = self._elements(self._pressure_degree())
            recipes.append(Recipe(fiber, self.basis.for_pressure(), self._counts[1]))
        pairs = zip(formulation.variables, recipes, strict=True)
        self._require_memory(sum(len(v.components) * math.prod(r.largest) for v, r in pairs))
        return ModalSpace(formulation, recipes, self.axisymmetric)

    def _elements(self, degree: int) -> Fiber:
        # The element that dolfinx gives ("Lagrange", degree) on the fiber.
        element = basix.create_element(
            basix.ElementFamily.P, basix.CellType.interval, degree, basix.LagrangeVariant.gll_warped
        )
        return Fiber(self._vertices, np.sort(element.points[:, 0]))

    @property
    def _width(self) -> int:
        """The number of counts that describe a section's modes: two in a duct, else one."""
        return len(self.geometry._map.section.walls) // 2 or 1

    @property
    def _by_total_degree(self) -> bool:
        return isinstance(self.geometry._map.section, Disc) and not self.axisymmetric

    def _regraded(self, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The counts (c, counts) after a change to the number of degrees across that they span."""
        if self._by_total_degree:
            return count_of(change(order_of(self._counts[0])))
        return change(self._counts[0])

    def _stable_pressure_counts(self) -> np.ndarray:
        counts = self._regraded(np.vectorize(self.basis.pressure_count))
        return np.minimum(counts, self._counts[0]) if self._by_total_degree else counts

    def _read_counts(self, modes: Any, name: str) -> np.ndarray:
        """The counts (c, counts) of each cell."""
        width = self._width
        given = np.array(modes, dtype=object)
        if given.shape == (self.cells,) != (width,):
            given = given[:, None]
        elif given.shape not in ((), (width,), (self.cells, width)):
            kind = "one number" if width == 1 else "a number or a pair"
            raise DiscretizationError(
                f"{name} must be {kind} here, or that for each of the {self.cells} cells, "
                f"not {modes!r:.80}."
            )
        counts = [min(whole_number(n, name, 1, DiscretizationError), 2**31) for n in given.flat]
        return np.broadcast_to(np.reshape(counts, given.shape), (self.cells, width))

    def _require_memory(self, width: int) -> None:
        # The factorized band is three cells wide, and assembly peaks at about three such bands.
        unknowns, band = (self.cells * self.degree + 1) * width, 3 * (self.degree + 1) * width
        ranks = world().size if world() else 1  # which a Distributed solve can spread over
        require_memory(3 * 8 * unknowns * band / ranks, f"A HiMod space of {unknowns:,} unknowns")


def _default_cells(geometry: Geometry) -> int:
    mapping = geometry._map
    if mapping.is_straight or mapping.parameters:
        return 64
    xi, section = np.linspace(0, 1, 1025), mapping.section
    speeds = np.linalg.norm(
        Shape(mapping, {}).jacobian(xi, np.zeros((1, section.dimension))), axis=1
    )
    radii = speeds[:, 1:].mean(axis=1) * section.reach(np.eye(section.dimension)[0])
    return int(np.clip(np.mean(speeds[:, 0] / radii), 64, 512))


def _read_basis(basis: Any) -> Basis:
    if isinstance(basis, Basis):
        return basis
    if isinstance(basis, str) and basis in ("polynomial", "educated"):
        return Polynomial() if basis == "polynomial" else Educated()
    raise DiscretizationError(f'basis must be "polynomial" or hm.Educated(...), not {basis!r}.')
