"""The HiMod discretization, as users choose it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import basix
import numpy as np

from himod_rbnics.discretization import (
    Discretization,
    count_cells,
    read_vertices,
    require_memory,
)
from himod_rbnics.errors import DiscretizationError, whole_number
from himod_rbnics.fields.modal import Fiber
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.geometry.base import Geometry
from himod_rbnics.himod.space import ModalSpace, Recipe
from himod_rbnics.modes.basis import Basis
from himod_rbnics.modes.educated import Educated
from himod_rbnics.modes.polynomial import Polynomial

MAX_MODES = 500  # on one axis of the section


class HiMod(Discretization):
    """Lagrange elements along the fiber, times a few modes across it.

    Args:
        geometry: The domain.
        cells: The cells of the fiber: their number, their vertices, or a 1D dolfinx mesh.
        degree: The degree along the fiber. A pressure has one less.
        modes: The number of modes of each component that meet its homogeneous wall conditions.
            It may be an array with one entry for each cell.
        basis: "polynomial", or `Educated(...)` for the eigenfunctions of the section.
        pressure_modes: The number of pressure modes. The default is stable: see docs/flow.md.

    Raises:
        DiscretizationError: An argument is invalid, or the matrices would not fit in memory.
    """

    def __init__(
        self,
        geometry: Geometry,
        cells: Any = 64,
        degree: int = 2,
        modes: Any = 8,
        basis: str | Basis = "polynomial",
        pressure_modes: Any = None,
    ) -> None:
        super().__init__(geometry, degree)
        self.basis = _read_basis(basis)
        self.basis.check(geometry._map.section)
        self.modes, self.pressure_modes = modes, pressure_modes
        self.cells = count_cells(cells)
        self._require_memory(1)
        self._counts = [self._read_counts(modes, "modes")]
        self._require_memory(math.prod(self._counts[0].max(axis=0).tolist()))
        if pressure_modes is None:
            stable = np.vectorize(self.basis.pressure_count)
            distinct, places = np.unique(self._counts[0], return_inverse=True)
            self._counts.append(stable(distinct)[places].reshape(self._counts[0].shape))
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
        from himod_rbnics.himod.fiber import create_fiber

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
            f"modes={modes}, basis={self.basis!r})"
        )

    def _space(self, formulation: Formulation) -> ModalSpace:
        recipes = [Recipe(self._elements(self.degree), self.basis, self._counts[0])]
        if len(formulation.variables) > 1:
            fiber = self._elements(self._pressure_degree())
            recipes.append(Recipe(fiber, self.basis.for_pressure(), self._counts[1]))
        pairs = zip(formulation.variables, recipes, strict=True)
        self._require_memory(sum(len(v.components) * math.prod(r.largest) for v, r in pairs))
        return ModalSpace(formulation, recipes)

    def _elements(self, degree: int) -> Fiber:
        # The element that dolfinx gives ("Lagrange", degree) on the fiber.
        element = basix.create_element(
            basix.ElementFamily.P, basix.CellType.interval, degree, basix.LagrangeVariant.gll_warped
        )
        return Fiber(self._vertices, np.sort(element.points[:, 0]))

    def _read_counts(self, modes: Any, name: str) -> np.ndarray:
        """The counts (c, counts) of each cell. A duct has two counts, any other section one."""
        width = self.geometry._map.section.dimension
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
        require_memory(3 * 8 * unknowns * band, f"A HiMod space of {unknowns:,} unknowns")


def _read_basis(basis: Any) -> Basis:
    if isinstance(basis, Basis):
        return basis
    if isinstance(basis, str) and basis in ("polynomial", "educated"):
        return Polynomial() if basis == "polynomial" else Educated()
    raise DiscretizationError(f'basis must be "polynomial" or hm.Educated(...), not {basis!r}.')
