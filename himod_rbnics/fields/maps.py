"""The map from the reference domain, fiber x section, to the physical one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.errors import GeometryError
from himod_rbnics.fields.calculus import differentiate, substitute
from himod_rbnics.fields.expressions import (
    COORDINATES,
    FIBER,
    PARAMETER,
    XI,
    Expr,
    add,
    parameter,
    symbol,
    symbols,
)
from himod_rbnics.fields.inversion import Stations
from himod_rbnics.fields.programs import Program, Values
from himod_rbnics.fields.sections import ENDS, Section

Matrix = tuple[tuple[Expr, ...], ...]


@dataclass(frozen=True)
class Map:
    """Physical coordinates as trees in the reference coordinates and the parameters.

    The map is affine across each section, and its Jacobian determinant is positive.

    Attributes:
        section: The reference section.
        length: The length of the fiber: the coordinate along it is s = length * xi.
        position: The physical coordinates.
    """

    section: Section
    length: Expr
    position: tuple[Expr, ...]

    def __post_init__(self) -> None:
        if len(self.position) != self.section.dimension + 1:
            raise ValueError("a map has one coordinate more than its section")

    @property
    def dimension(self) -> int:
        """The dimension of the physical space."""
        return len(self.position)

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the disjoint parts of the boundary."""
        return (*ENDS, *self.section.walls)

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the parameters that the shape depends on."""
        leaves = symbols([self.length, *self.position], PARAMETER)
        return sorted(leaf.data.name.removeprefix("mu.") for leaf in leaves)

    @cached_property
    def is_straight(self) -> bool:
        """Whether the sections are the planes x[0] = s."""
        return self.position[0] is self.length * XI

    @cached_property
    def jacobian(self) -> Matrix:
        """The derivatives [physical][reference]."""
        reference = COORDINATES[: self.dimension]
        return tuple(tuple(differentiate(x, r) for r in reference) for x in self.position)

    @cached_property
    def cofactors(self) -> Matrix:
        """The cofactors [physical][reference] of the Jacobian."""
        j = self.jacobian
        if len(j) == 2:
            return (j[1][1], -j[1][0]), (-j[0][1], j[0][0])
        others = ((1, 2), (2, 0), (0, 1))
        return tuple(
            tuple(j[r][c] * j[s][d] - j[r][d] * j[s][c] for c, d in others) for r, s in others
        )

    @cached_property
    def determinant(self) -> Expr:
        """The determinant of the Jacobian."""
        return add(j[0] * c[0] for j, c in zip(self.jacobian, self.cofactors, strict=True))

    def describe(self, expr: Expr) -> str:
        """A tree for a message, in the fiber coordinate s and the section's coordinates."""
        along = symbol("x[0]" if self.is_straight else "s", FIBER)
        return repr(substitute([expr], {XI: along / self.length})[0])

    @cached_property
    def _programs(self) -> dict[str, Program]:
        columns = zip(*self.cofactors, strict=True)
        return {
            "position": Program(self.position),
            "jacobian": Program(entry for row in self.jacobian for entry in row),
            "inverse": Program(entry / self.determinant for column in columns for entry in column),
            "volume": Program([self.determinant]),
        }


def at(xi: np.ndarray, eta: np.ndarray) -> dict[Expr, np.ndarray]:
    """The values of the coordinate symbols at xi (...) and eta (..., section dimension)."""
    return dict(zip(COORDINATES, (xi, *np.moveaxis(eta, -1, 0)), strict=False))


@dataclass(frozen=True)
class Shape:
    """A map at one value of the parameters.

    Reference points are given as xi (...) and eta (..., section dimension), which broadcast.
    """

    map: Map
    values: Values

    @cached_property
    def length(self) -> float:
        """The length of the fiber."""
        return float(Program([self.map.length])(self.values)[0])

    def evaluate(self, program: Program, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Trees in the coordinates and the parameters, as an array (..., trees)."""
        shape = np.broadcast_shapes(np.shape(xi), eta.shape[:-1])
        return program.stack({**self.values, **at(xi, eta)}, shape)

    def position(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Physical points (..., dimension)."""
        return self.evaluate(self.map._programs["position"], xi, eta)

    def jacobian(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Jacobians (..., physical, reference)."""
        return self._matrices("jacobian", xi, eta)

    def inverse_jacobian(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The inverses (..., reference, physical)."""
        return self._matrices("inverse", xi, eta)

    def volume(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The determinants (...)."""
        return self.evaluate(self.map._programs["volume"], xi, eta)[..., 0]

    def relative_to_section(self, points: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Points (n, dimension) from the centers at xi (n,), in reference units, axial first."""
        on_axis = xi, np.zeros((1, self.map.section.dimension))
        offsets = points - self.position(*on_axis)
        return np.einsum("nab,nb->na", self.inverse_jacobian(*on_axis), offsets)

    def coincides(self, other: Shape) -> bool:
        """Whether both shapes put each reference point in the same place."""
        leaves = map(parameter, self.map.parameters)
        return self.map == other.map and all(self.values[p] == other.values[p] for p in leaves)

    def locate(
        self, points: np.ndarray, tolerance: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The reference coordinates of physical points (n, dimension).

        A point outside by less than `tolerance`, relative to the length or the half-width, is
        moved onto the boundary.

        Raises:
            GeometryError: A point lies farther outside.
        """
        xi, eta = self._invert(points)
        gauge = self.map.section.gauge(eta)
        inside = np.maximum(np.abs(xi - 0.5) - 0.5, gauge - 1) <= tolerance
        if not inside.all():
            first = ", ".join(f"{x:.6g}" for x in points[np.argmin(inside)])
            raise GeometryError(
                f"The point ({first}) lies outside the domain "
                f"({np.count_nonzero(~inside)} of the {len(points)} points do)."
            )
        return xi.clip(0, 1), eta / np.maximum(gauge, 1)[:, None]

    def _matrices(self, name: str, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        entries = self.evaluate(self.map._programs[name], xi, eta)
        return entries.reshape(*entries.shape[:-1], self.map.dimension, self.map.dimension)

    @cached_property
    def _stations(self) -> Stations:
        return Stations(self)

    def _invert(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.map.is_straight:
            xi = points[:, 0] / self.length
            on_axis = xi.clip(0, 1), np.zeros((1, self.map.section.dimension))
            # Not the whole inverse: the slope of a wall may be infinite at a point.
            sections = self.jacobian(*on_axis)[:, 1:, 1:]
            offsets = (points - self.position(*on_axis))[:, 1:, None]
            return xi, np.linalg.solve(sections, offsets)[..., 0]
        xi = self._stations.find(points)
        local = self.relative_to_section(points, xi)
        return xi + local[:, 0], local[:, 1:]
