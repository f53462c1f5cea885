"""The domain of a problem: a map, and the named parts of its boundary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import COORDINATES, XI, ZERO, Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import FormError
from himod_rbnics.reference.disc import Disc
from himod_rbnics.reference.lesions import Lesion
from himod_rbnics.reference.maps import Map
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.reference.sections import Section
from himod_rbnics.reference.shapes import Shape

_ENDS = {"inlet": (0, 0.0), "outlet": (0, 1.0)}


class Boundary(NamedTuple):
    """The face of the reference domain on which one axis is held at one value.

    Attributes:
        name: What users call it.
        tag: Its number in UFL's measures and in mesh tags.
        axis: 0 for the fiber, which makes it an end; 1 + a for the axis a of the section.
        value: Where that axis is held.
    """

    name: str
    tag: int
    axis: int
    value: float

    @property
    def is_end(self) -> bool:
        """Whether it is a whole section, and not a wall."""
        return self.axis == 0

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Domain:
    """A section that is swept along a fiber.

    Attributes:
        map: The map from the reference domain.
        boundaries: The disjoint parts of the boundary.
        sizes: The trees that must stay positive, by name.
        curves: Those and the other trees that describe the shape, none of which may jump.
        lesions: The narrowings and stents that the map and the sizes have in them.
    """

    map: Map
    boundaries: tuple[Boundary, ...]
    sizes: Mapping[str, Expr]
    curves: Mapping[str, Expr]
    lesions: tuple[Lesion, ...] = field(default=(), kw_only=True)

    @classmethod
    def of_tube(cls, mapping: Map, sizes: Mapping[str, Expr], curves: Mapping[str, Expr]) -> Domain:
        """The domain that has an inlet, an outlet and the walls of its section."""
        walls = {name: (1 + axis, value) for name, (axis, value) in mapping.section.walls.items()}
        faces = enumerate((_ENDS | walls).items(), start=1)
        boundaries = tuple(Boundary(name, tag, *face) for tag, (name, face) in faces)
        return cls(mapping, boundaries, sizes, curves)

    def shape(self, values: Values) -> Shape:
        """The domain at some parameters."""
        return Shape(self.map, values)

    @property
    def dimension(self) -> int:
        """The dimension of the physical space."""
        return self.map.dimension

    @property
    def ends(self) -> tuple[Boundary, ...]:
        """The boundaries at which the fiber ends."""
        return tuple(boundary for boundary in self.boundaries if boundary.is_end)

    @property
    def inlet(self) -> Boundary:
        """The end at which the fiber starts."""
        return self.ends[0]

    @property
    def outlets(self) -> tuple[Boundary, ...]:
        """The other ends."""
        return self.ends[1:]

    @property
    def walls(self) -> tuple[Boundary, ...]:
        """The boundaries along the fiber."""
        return tuple(boundary for boundary in self.boundaries if not boundary.is_end)

    @cached_property
    def groups(self) -> dict[str, tuple[Boundary, ...]]:
        """The boundaries that each name stands for."""
        return {boundary.name: (boundary,) for boundary in self.boundaries} | {"wall": self.walls}

    def named(self, name: Any) -> tuple[Boundary, ...]:
        """The boundaries that a user's name stands for."""
        if not isinstance(name, str) or name not in self.groups:
            valid = ", ".join(self.groups)
            raise FormError(f"Unknown boundary {name!r}. The boundaries are: {valid}.")
        return self.groups[name]

    @property
    def is_axisymmetric(self) -> bool:
        """Whether it is a straight pipe of circular sections around a fixed center."""
        rows = self.map.jacobian
        if not (isinstance(self.map.section, Disc) and self.map.is_straight):
            return False
        drift = substitute([rows[1][0], rows[2][0]], dict.fromkeys(COORDINATES[1:], ZERO))
        return rows[1][1] is rows[2][2] and all(x is ZERO for x in (*drift, rows[1][2]))

    @cached_property
    def curve_programs(self) -> dict[str, Program]:
        """The value and the slope of each curve."""
        return {name: Program([f, differentiate(f, XI)]) for name, f in self.curves.items()}


def region_axes(boundary: Boundary | None, vertices: np.ndarray, section: Section) -> list[Axis]:
    """The axes whose product is a boundary, or for None the interior. The fiber's is first."""
    axes = [Axis(vertices), *section.axes]
    if boundary:
        axes[boundary.axis] = Axis(np.array([boundary.value]))
    return axes
