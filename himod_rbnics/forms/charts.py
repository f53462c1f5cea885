"""The pull-back: what the leaves of a physical form are in reference coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import ufl

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import COORDINATES, ONE, XI, ZERO, Expr, add, constant
from himod_rbnics.errors import FormError
from himod_rbnics.forms.terminals import Known
from himod_rbnics.reference.domain import Boundary
from himod_rbnics.reference.maps import Map

#: A zero that is not simplified. As Dirichlet data, it marks a component along a slanted end.
TANGENTIAL_ZERO = Expr("abs", (ZERO,))


class EndDatum(Known):
    """A function that has a meaning on the inlet and the outlet only."""

    def __init__(
        self, name: str, dimension: int, trees: Sequence[Expr], shape: tuple[int, ...] = ()
    ) -> None:
        super().__init__(dimension, trees, shape)
        self.name = name


class Chart:
    """The meaning of UFL's leaves and derivatives. This base knows no geometry."""

    def leaf(self, node: Any, component: tuple[int, ...], boundary: Boundary | None) -> Expr:
        """One component of a terminal, inside the domain or on a boundary."""
        if hasattr(node, "trees"):
            return node.trees[np.ravel_multi_index(component, node.ufl_shape) if component else 0]
        raise unsupported(node)

    def derivative(self, expr: Expr, direction: int) -> Expr:
        """The derivative by a physical coordinate."""
        return differentiate(expr, COORDINATES[direction])

    def measure(self, boundary: Boundary | None) -> Expr:
        """The physical volume or area for each unit of the reference one."""
        return ONE


class PullBack(Chart):
    """The chart of a geometry's map."""

    def __init__(self, mapping: Map) -> None:
        self.map = mapping

    def leaf(self, node: Any, component: tuple[int, ...], boundary: Boundary | None) -> Expr:
        if isinstance(node, ufl.SpatialCoordinate):
            return self.map.position[component[0]]
        if isinstance(node, ufl.FacetNormal):
            if boundary is None:
                raise FormError("The normal self.n exists on boundaries only, not under dx.")
            return self.area_vector(boundary)[component[0]] / self.measure(boundary)
        if isinstance(node, EndDatum):
            if boundary is None or not boundary.is_end:
                raise FormError(f"{node.name}() is for the inlet and the outlet only.")
            tree = super().leaf(node, component, boundary)
            return substitute([tree], {XI: constant(boundary.value)})[0]
        return super().leaf(node, component, boundary)

    def derivative(self, expr: Expr, direction: int) -> Expr:
        pairs = zip(self.map.cofactors[direction], COORDINATES, strict=False)
        return add(c / self.map.determinant * differentiate(expr, r) for c, r in pairs)

    def measure(self, boundary: Boundary | None) -> Expr:
        if boundary is None:
            return self.map.determinant
        parts = [part for part in self.area_vector(boundary) if part is not ZERO]
        if self.map.is_straight and len(parts) == 1:
            # No square root, which would hide that the area is affine in the parameters.
            return parts[0] * add(self._reference_normal(boundary))
        return add(part**2 for part in parts) ** 0.5

    def area_vector(self, boundary: Boundary) -> tuple[Expr, ...]:
        """The outward normal times the measure, by Nanson's formula."""
        return _area_vector(self.map, boundary, self._reference_normal(boundary))

    def _reference_normal(self, boundary: Boundary) -> tuple[Expr, ...]:
        if boundary.is_end:
            return ONE if boundary.value else -ONE, *[ZERO] * self.map.section.dimension
        return self.map.wall_normal(boundary.name)


@lru_cache(16)
def _area_vector(mapping: Map, boundary: Boundary, normal: tuple[Expr, ...]) -> tuple[Expr, ...]:
    area = tuple(add(map(Expr.__mul__, row, normal)) for row in mapping.cofactors)
    if not boundary.is_end:
        return area
    # An end's size and direction are then plainly functions of the parameters alone.
    return substitute(area, {XI: constant(boundary.value)})


def unsupported(node: Any) -> FormError:
    """The error for a UFL operator or terminal that has no meaning here."""
    name = type(node).__name__
    hint = " The length of a cell is self.h." if name.startswith(("Cell", "Max", "Min")) else ""
    return FormError(f"The UFL operator {name} is not supported, in: {node!s:.200}.{hint}")
