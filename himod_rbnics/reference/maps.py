"""The map from the reference domain, fiber x section, to the physical one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import (
    ACROSS,
    COORDINATES,
    FIBER,
    ONE,
    PARAMETER,
    XI,
    ZERO,
    Expr,
    add,
    symbol,
    symbols,
)
from himod_rbnics.algebra.programs import Program
from himod_rbnics.algebra.separation import separate
from himod_rbnics.errors import GeometryError
from himod_rbnics.reference.sections import Section

Matrix = tuple[tuple[Expr, ...], ...]


@dataclass(frozen=True)
class Map:
    """Physical coordinates as trees in the reference coordinates and the parameters.

    Its Jacobian determinant is positive. It has to be affine across each section, x = c(xi) +
    A(xi) eta, since locating a point and the check of a bend solve that for eta.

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
        monomials = {key for x in self.position for key in separate(x, ACROSS)}
        if not monomials <= {ONE, *COORDINATES[1 : self.dimension]}:
            raise GeometryError("A map has to be affine in the coordinates across its section.")

    @property
    def dimension(self) -> int:
        """The dimension of the physical space."""
        return len(self.position)

    @property
    def along(self) -> Expr:
        """The fiber coordinate s."""
        return self.length * XI

    def wall_normal(self, wall: str) -> tuple[Expr, ...]:
        """The outward normal of a wall of the reference domain."""
        return ZERO, *self.section.normal(wall)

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
    def programs(self) -> dict[str, Program]:
        """The `quantities`, ready to evaluate."""
        return {name: Program(trees) for name, trees in self.quantities().items()}

    def quantities(self) -> dict[str, list[Expr]]:
        """The position, the Jacobian, its inverse and its determinant."""
        columns = zip(*self.cofactors, strict=True)
        return {
            "position": list(self.position),
            "jacobian": [entry for row in self.jacobian for entry in row],
            "inverse": [entry / self.determinant for column in columns for entry in column],
            "volume": [self.determinant],
        }


def at(xi: np.ndarray, eta: np.ndarray) -> dict[Expr, np.ndarray]:
    """The values of the coordinate symbols at xi (...) and eta (..., section dimension)."""
    return dict(zip(COORDINATES, (xi, *np.moveaxis(eta, -1, 0)), strict=False))
