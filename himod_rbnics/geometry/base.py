"""What all geometries share."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.errors import GeometryError
from himod_rbnics.reference.degeneracy import check_shape
from himod_rbnics.reference.domain import Domain
from himod_rbnics.reference.maps import Map


class Geometry:
    """A domain that is swept out by a section moving along a fiber.

    Args:
        mapping: The map from the reference domain.
        sizes: The trees that must stay positive, by name.
        offsets: The other trees that describe the shape, by name.
    """

    def __init__(
        self, mapping: Map, sizes: Mapping[str, Expr], offsets: Mapping[str, Expr]
    ) -> None:
        self._map = mapping
        self._sizes, self._curves = dict(sizes), {**sizes, **offsets}
        if not self._map.parameters:
            check_shape(self._domain, {})

    @property
    def dimension(self) -> int:
        """The dimension of the physical space."""
        return self._map.dimension

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names that `ds` and `dirichlet` take."""
        return tuple(self._domain.groups)

    @property
    def length(self) -> float:
        """The length of the fiber, unless it depends on the parameters."""
        if self._map.length.kinds:
            raise GeometryError(f"The length is not a number here, but {self._map.length}.")
        return self._map.length.data

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a size such as `pipe.radius = 2`, which the map would know nothing of."""
        is_built = "_map" in vars(self) and type(self).__module__.startswith("himod_rbnics.")
        if is_built and name in inspect.signature(type(self)).parameters:
            raise GeometryError(
                f"A geometry cannot be changed. Make a new {type(self).__name__} with that {name}."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shape = f", shaped by {', '.join(self._map.parameters)}" if self._map.parameters else ""
        return f"<{type(self).__name__} of length {self._map.length}{shape}>"

    @cached_property
    def _domain(self) -> Domain:
        return Domain.of_tube(self._map, self._sizes, self._curves)


def domain_of(geometry: Geometry) -> Domain:
    """What the rest of the package sees of a geometry."""
    return geometry._domain
